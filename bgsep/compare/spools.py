"""Scratch files, in which one method's pass leaves pictures for a later pass.

Neither spool works in the background, as that would disturb the timing of the next frame.
"""

import struct
import zlib
from collections.abc import Generator
from itertools import chain
from typing import IO, cast

import av
import cv2
import numpy as np

from bgsep.images import Image, to_bgr
from bgsep.video.source import Size, scaled_to

_LARGEST = Size(400, 300)
_ENLARGED_WIDTH = 160
_LENGTH = struct.Struct("<Q")
_PANEL_ENCODING = {"preset": "superfast", "crf": "18"}


def panel_size(frame: Size) -> Size:
    """The frame's shape, with the even sides that H.264 needs. Only tiny frames are enlarged."""
    scale = min(
        _LARGEST.width / frame.width, _LARGEST.height / frame.height, max(1, _ENLARGED_WIDTH / frame.width)
    )
    return Size(*(2 * max(1, round(side * scale / 2)) for side in frame))


def panel(image: Image) -> Image:
    return to_bgr(scaled_to(panel_size(Size.of(image)), image))


class ReferenceSpool:
    """Keeps the full gradient's backgrounds (as luma) and masks without loss, to score the others against.

    Little changes from frame to frame, so it compresses the differences.
    """

    def __init__(self, file: IO[bytes], size: Size) -> None:
        self._file = file
        self._previous: Image = np.zeros((2, size.height, size.width), np.uint8)
        self.is_empty = True

    def write(self, luma: Image, mask: Image) -> None:
        planes = np.stack([luma, mask])
        packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
        _write_record(self._file, packer.compress((planes - self._previous).data) + packer.flush())
        self._previous, self.is_empty = planes, False

    def read(self) -> Generator[tuple[Image, Image], None, None]:
        planes = np.zeros_like(self._previous)
        for record in _read_records(self._file):
            planes = planes + np.frombuffer(zlib.decompress(record), np.uint8).reshape(planes.shape)
            yield planes[0], planes[1]


class PanelSpool:
    """Keeps one method's small BGR pictures for the side-by-side video, as H.264. Their sides are even."""

    def __init__(self, file: IO[bytes], size: Size) -> None:
        self._file = file
        self._encoder = av.CodecContext.create("libx264", "w")
        self._encoder.width, self._encoder.height = size
        self._encoder.pix_fmt = "yuv420p"
        self._encoder.options = dict(_PANEL_ENCODING)
        self._encoder.thread_count = 1  # or it would go on encoding while the next frame is timed

    def write(self, image: Image) -> None:
        planes = cast(Image, cv2.cvtColor(image, cv2.COLOR_BGR2YUV_I420))
        self._encode(av.VideoFrame.from_numpy_buffer(planes, "yuv420p"))

    def finish(self) -> None:
        self._encode(None)
        del self._encoder

    def read(self) -> Generator[Image, None, None]:
        decoder = av.CodecContext.create("h264", "r")
        decoder.thread_count = 1
        for packet in chain(map(av.Packet, _read_records(self._file)), [None]):
            for frame in decoder.decode(packet):
                yield cast(Image, cv2.cvtColor(frame.to_ndarray(), cv2.COLOR_YUV2BGR_I420))

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._encoder.encode(frame):
            _write_record(self._file, bytes(packet))


def _write_record(file: IO[bytes], data: bytes) -> None:
    file.write(_LENGTH.pack(len(data)) + data)


def _read_records(file: IO[bytes]) -> Generator[bytes, None, None]:
    file.seek(0)
    while length := file.read(_LENGTH.size):
        yield file.read(*_LENGTH.unpack(length))
