"""Make a copy of a video's packets play as they did in their file, and check that it does."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import av
from av.container import OutputContainer
from av.video.frame import PictureType

from bgsep.video.files.container import Container
from bgsep.video.files.traits import Traits

_KEPT_TAGS = ("avc3", "dvh1", "apco", "apcs", "apcn", "apch", "ap4h", "ap4x")
_HEVC_PARAMETER_SETS = (32, 33, 34)
_HVCC_HEAD_BYTES = 23
_UNSET_COLOURS = (2, 2, 2, False)


class CannotCopy(Exception):
    """The file's packets do not match the frames that were decoded, or a copy would not play right."""


def muxer_options(traits: Traits) -> dict[str, str]:
    # Left to itself, FFmpeg drops colours that are only partly stated, and the tags of 360 and 3D video.
    colours = "+write_colr" if traits.colours != _UNSET_COLOURS else ""
    return {"movflags": f"+faststart{colours}", "strict": "unofficial"}


def add_copy(
    output: OutputContainer, container: Container, traits: Traits, headers: bytes | None, keeps_headers: bool
) -> tuple[av.VideoStream, list[str]]:
    """A stream for the video's packets, and any warnings."""
    video, warnings = container.video, []
    copy = output.add_stream_from_template(video, opaque=True)
    codec, tag = copy.codec_context, video.codec_context.codec_tag
    copy.time_base, codec.extradata = video.time_base, headers
    # A template brings only what the codec says, and not what the container does.
    if video.sample_aspect_ratio:
        codec.sample_aspect_ratio = traits.pixel_aspect
    if tag in _KEPT_TAGS:
        codec.codec_tag = tag
    elif codec.name == "hevc" and keeps_headers:
        codec.codec_tag = "hvc1"
    elif codec.name == "hevc":
        warnings.append(
            "The input changes its HEVC headers midway, so a clip is tagged hev1, which Apple's "
            "players refuse."
        )
    return copy, warnings


def changes_headers(container: Container, packet: "av.Packet[Any]", headers: bytes | None) -> bool:
    """Whether a packet of HEVC has parameter sets that the headers lack. The tag hvc1 forbids that."""
    if container.video.codec_context.name != "hevc":
        return False
    if not headers or len(headers) <= _HVCC_HEAD_BYTES:
        return True
    if packet.has_sidedata("new_extradata") and bytes(packet.get_sidedata("new_extradata")) != headers:
        return True
    units = _units(bytes(packet), headers)
    return any(
        unit[0] >> 1 in _HEVC_PARAMETER_SETS and unit.rstrip(b"\0") not in headers for unit in units if unit
    )


def _units(data: bytes, headers: bytes) -> Iterator[bytes]:
    """A packet's units have a start code each if the headers do, and otherwise a length."""
    if re.match(b"\0\0\0?\1", headers):
        yield from data.split(b"\0\0\1")[1:]
        return
    width, place = (headers[_HVCC_HEAD_BYTES - 2] & 3) + 1, 0
    while place < len(data):
        start = place + width
        place = start + int.from_bytes(data[place:start])
        yield data[start:place]


def check_copy(path: Path, traits: Traits) -> list[str]:
    """Raise `CannotCopy` if encoding would do better. Returns warnings of what neither way keeps."""
    with av.open(str(path), "r", "mp4", container_options={"ignore_editlist": "1"}) as file:
        copy = Container(file, file.streams.video[0])
        decoder = copy.video.codec_context
        decoder.thread_count = 1
        packets = (packet for packet in copy.packets() if packet.stream.index == copy.video.index)
        # The second packet may hold the other field.
        frames = [frame for packet in (*islice(packets, 2), None) for frame in decoder.decode(packet)]
        # With a gradual refresh, a "key frame" only begins to repaint the picture.
        if not frames or frames[0].is_corrupt or frames[0].pict_type not in (PictureType.I, PictureType.NONE):
            raise CannotCopy("its key frames are not whole pictures")
        found = Traits.of(copy, frames[0])
    if lost := traits.lost_in(found):
        raise CannotCopy(f"a copy would lose {lost}")
    return [
        f"The input's {name} is not carried over to the clips, so they play flat."
        for name in traits.projections
        if name not in found.projections
    ]
