"""Join the pieces of a layer into one video or one folder of pictures, without encoding anything again."""

import os
import shutil
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from bgsep.errors import OutputError
from bgsep.files import replacing, writing
from bgsep.video.files.sound import Sound
from bgsep.video.writing import sinks
from bgsep.video.writing.sound import SoundWriter
from bgsep.video.writing.timeline import Timeline, ticks_per_second


class Piece(NamedTuple):
    """The first frames of what a sink wrote."""

    path: Path
    frames: int


def frames_within(path: Path, size: int) -> int:
    """How many frames lie whole in the first bytes of a video, whatever a kill has left after those."""
    count = 0
    with suppress(OSError, av.FFmpegError, IndexError), _open(path) as file:
        size = min(size, path.stat().st_size)
        for packet in file.demux(video=0):
            if not packet.size or packet.is_corrupt or (packet.pos or 0) + packet.size > size:
                break
            count += 1
    return count


def join_pictures(folder: Path, pieces: Sequence[Piece], count: int) -> None:
    """The pieces stay whole, in case this is killed. Links take no room, where the disk has them."""
    pictures = (piece.path / f"{number + 1:06}.png" for piece in pieces for number in range(piece.frames))
    with writing(folder):
        folder.mkdir(exist_ok=True)
        for number, picture in enumerate(islice(pictures, count), start=1):
            (target := folder / f"{number:06}.png").unlink(missing_ok=True)
            try:
                os.link(picture, target)
            except OSError:
                shutil.copyfile(picture, target)


def join_videos(
    path: Path,
    pieces: Sequence[Piece],
    times_s: Sequence[float],
    fps: float,
    sound: Sound | None,
    tags: dict[str, str],
) -> list[str]:
    """Write a frame for each of the times, and return any warnings."""
    ticks = ticks_per_second(fps)
    time_base, frame_ticks, count = Fraction(1, ticks), round(ticks / fps), 0
    options = {"movflags": "+faststart", **sinks.clock_options(ticks)}
    with writing(path, av.FFmpegError), replacing(path.absolute()) as draft, ExitStack() as files:
        joined = files.enter_context(av.open(str(draft), "w", path.suffix[1:], options=options))
        joined.metadata.update(tags)
        with _open(pieces[0].path) as first:
            stream = joined.add_stream_from_template(video := first.streams.video[0])
            stream.time_base, stream.codec_context.codec_tag = time_base, video.codec_context.codec_tag
        writer = files.enter_context(closing(SoundWriter(sound, joined))) if sound else None
        timeline = Timeline(fps, writer)
        for time_s, packet in zip(times_s, files.enter_context(closing(_packets(pieces))), strict=False):
            pts, count = timeline.pts(time_s), count + 1
            packet.stream, packet.time_base = stream, time_base
            packet.pts, packet.dts, packet.duration = pts, pts, frame_ticks
            joined.mux(packet)
            if writer:
                writer.write_until((pts + frame_ticks) / ticks)
        if count < len(times_s):
            raise OutputError(f"Cannot write {path}: its pieces hold only {count} of {len(times_s)} frames.")
        if writer:
            writer.finish()
    return timeline.warnings + (writer.warnings if writer else [])


def _open(path: Path) -> InputContainer:
    return av.open(str(path.absolute()), "r", "mp4")


def _packets(pieces: Sequence[Piece]) -> "Generator[av.Packet[Any], None, None]":
    """A sink's frames are stored in the order in which they are shown, so a piece can end at any."""
    headers = None
    packet: av.Packet[Any]
    for piece in pieces:
        with _open(piece.path) as file:
            codec = file.streams.video[0].codec_context
            for packet in islice((each for each in file.demux(video=0) if each.size), piece.frames):
                # Workers may have different encoders, and an MP4 holds only the headers of the first.
                if headers and codec.extradata and codec.extradata != headers and codec.name == "h264":
                    packet = av.Packet(b"".join(_parameter_sets(codec.extradata)) + bytes(packet))
                    packet.is_keyframe = True
                headers = codec.extradata
                yield packet


def _parameter_sets(headers: bytes) -> Iterator[bytes]:
    """The sets of sequence and of picture parameters in an avcC box, each as a packet would hold it."""
    place = 5
    for count_bits in (0x1F, 0xFF):
        count, place = headers[place] & count_bits, place + 1
        for _ in range(count):
            size = int.from_bytes(headers[place : place + 2])
            yield size.to_bytes(4) + headers[place + 2 : place + 2 + size]
            place += 2 + size
