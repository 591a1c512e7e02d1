"""Writers of frames: a folder of lossless PNG files, or H.264 in an MP4 that browsers play."""

import os
import re
import struct
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Protocol, cast

import av
import cv2

from bgsep.errors import OutputError
from bgsep.files import replacing, writing
from bgsep.images import Image, to_bgr
from bgsep.video.source import Size

FRAGMENTED = {"movflags": "+empty_moov+default_base_moof", "frag_duration": "1000000", "flush_packets": "1"}
"""The muxer's options for a fragment every second."""

_BOX_HEADER = struct.Struct(">I4s")

_TICKS_PER_SECOND = 90_000  # MPEG's clock: the common frame rates are whole numbers of its ticks
_TIME_BASE = Fraction(1, _TICKS_PER_SECOND)

_ENCODER_OPTIONS = {
    # The layers hardly move, so motion search and lookahead buy little. With its three cheapest tools put
    # back, this is as sharp as `veryfast` in two thirds of the time, in larger files.
    "preset": "ultrafast",
    "x264-params": "cabac=1:deblock=1:8x8dct=1",
    "crf": "23",
    "bf": "0",  # with B-frames and a variable rate, the file's duration comes out seconds short
    # OpenCV converts to 4:2:0 ten times as fast as FFmpeg does. It uses the BT.601 matrix and limited
    # range, and takes chroma from the top left pixel. Untagged, a player would assume BT.709 for HD.
    "colorspace": "smpte170m",
    "color_range": "tv",
    "color_primaries": "bt709",
    "color_trc": "bt709",
    "chroma_sample_location": "topleft",
}


class Sink(Protocol):
    """Where frames are written: BGR or grey images of one size. A failure raises `OutputError`."""

    def write(self, image: Image, time_s: float) -> None:
        """Add the next frame. Its time is later than the last one's."""

    def close(self) -> None:
        """Finish, so that everything written can be read."""


class PngSink:
    """A `Sink` that writes 000001.png onward into a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._count = 0
        with writing(folder):
            folder.mkdir(exist_ok=True)

    def write(self, image: Image, time_s: float) -> None:
        self._count += 1
        write_png(self._folder / f"{self._count:06}.png", image)

    def close(self) -> None:
        """Each frame was finished as it came."""


def numbered_pngs(folder: Path) -> list[Path]:
    """The files in `folder` that are named as a `PngSink` names them."""
    files = folder.iterdir() if folder.is_dir() else ()
    return [file for file in files if re.fullmatch(r"([0-9]{6}|[1-9][0-9]{6,})\.png", file.name)]


def write_png(path: Path, image: Image) -> None:
    # Python writes the bytes, as `cv2.imwrite` does not say why it failed.
    encoded, data = cv2.imencode(".png", image)
    if not encoded:
        raise OutputError(f"Cannot encode {path} as PNG.")
    with writing(path):
        try:
            path.write_bytes(data.data)
        except OSError:
            with suppress(OSError):
                path.unlink()  # half a picture cannot be read
            raise


class Mp4Sink:
    """A `Sink` that encodes H.264. Odd sides are padded to even.

    The file is written in one-second fragments, so that it still plays if the process is killed. `close`
    joins them into an ordinary MP4.
    """

    def __init__(self, path: Path, size: Size, fps: float, threads: int | None = None) -> None:
        """If `threads` is set, the encoder uses that many, and works only during `write`."""
        self._path = path
        self._has_frames = self._failed = False
        self.warnings: list[str] = []
        self._frame_ticks = round(_TICKS_PER_SECOND / fps)
        with writing(path, av.FFmpegError):
            # The path is absolute, or FFmpeg would read a colon in the name as a protocol.
            self._container = av.open(str(path.absolute()), "w", "mp4", options=dict(FRAGMENTED))
            rate = Fraction(fps).limit_denominator(10_000)
            self._stream = self._container.add_stream("libx264", rate, options=dict(_ENCODER_OPTIONS))
        self._stream.width, self._stream.height = (side + side % 2 for side in size)
        self._stream.pix_fmt = "yuv420p"
        self._stream.time_base = self._stream.codec_context.time_base = _TIME_BASE
        self._stream.codec_context.thread_type = "SLICE" if threads else "FRAME"
        self._stream.codec_context.thread_count = threads or 0

    def write(self, image: Image, time_s: float) -> None:
        planes = cast(Image, cv2.cvtColor(_padded_to_even(to_bgr(image)), cv2.COLOR_BGR2YUV_I420))
        self.write_planes(planes, time_s)

    def write_planes(self, planes: Image, time_s: float) -> None:
        """Add a frame that is I420 already."""
        frame = av.VideoFrame.from_numpy_buffer(planes, "yuv420p")
        frame.pts, frame.time_base = round(time_s * _TICKS_PER_SECOND), _TIME_BASE
        try:
            with writing(self._path, av.FFmpegError):
                self._encode(frame)
        except OutputError:
            self._failed = True
            raise
        self._has_frames = True

    def close(self) -> None:
        try:
            with writing(self._path, av.FFmpegError), self._container:
                self._encode(None)
        except OutputError:
            with suppress(OSError):
                cut_torn_fragment(self._path)
            if not self._failed:  # otherwise `write` has already raised this error
                raise
        else:
            if self._has_frames:
                self._join()

    def _join(self) -> None:
        try:
            with writing(self._path, av.FFmpegError):
                join_fragments(self._path)
        except OutputError as error:
            self.warnings.append(
                f"{error} It holds every frame, but has no index, so some programs may misjudge its length."
            )

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._frame_ticks  # or the last frame would last no time
            self._container.mux(packet)


def join_fragments(path: Path) -> None:
    """Copy the frames into an MP4 with its length and index up front. A failure leaves `path` as it was."""
    with (
        replacing(path.absolute()) as draft,
        av.open(str(path.absolute()), "r", "mp4") as fragments,
        av.open(str(draft), "w", "mp4", options={"movflags": "+faststart"}) as joined,
    ):
        stream = joined.add_stream_from_template(fragments.streams.video[0])
        stream.time_base = fragments.streams.video[0].time_base
        for packet in fragments.demux():
            if packet.size:  # an empty one marks the end
                packet.stream = stream
                joined.mux(packet)


def cut_torn_fragment(path: Path) -> None:
    """End the file at its last whole fragment, as a decoder would fail on half a frame."""
    with path.open("r+b") as file:
        length, position, whole = file.seek(0, os.SEEK_END), 0, 0
        while position + _BOX_HEADER.size <= length:
            file.seek(position)
            size, kind = _BOX_HEADER.unpack(file.read(_BOX_HEADER.size))
            position += size
            if size < _BOX_HEADER.size or position > length:
                break
            if kind in (b"moov", b"mdat"):
                whole = position
        file.truncate(whole)


def _padded_to_even(image: Image) -> Image:
    width, height = Size.of(image)
    if not (width % 2 or height % 2):
        return image
    return cast(Image, cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE))
