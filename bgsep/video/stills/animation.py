"""Animated WebP and PNG as stacks.

Their chunks are walked here, because the decoders tell a frame's duration only by decoding it, and make one
up where the file has none.
"""

import io
import struct
from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np
import PIL.Image
import PIL.ImageSequence

from bgsep.video.colour import DeepImage
from bgsep.video.source import Size, check_size
from bgsep.video.stills.stack import Pictures, Stack, as_picture

_PNG_FIRST_CHUNK, _WEBP_FIRST_CHUNK = 8, 12


class _Animation(Stack):
    """Each frame is drawn over the one before, so decoding always starts at the first."""

    def pictures(self, indices: Sequence[int]) -> Pictures:
        with closing(self._decoded()) as decoded:
            numbered = enumerate(decoded)
            for index in indices:
                samples = next((samples for number, samples in numbered if number == index), None)
                yield None if samples is None else as_picture(samples)

    @abstractmethod
    def _decoded(self) -> Generator[DeepImage, None, None]:
        """Yield each frame in grey or RGB, up to the first that fails."""


class AnimatedPng(_Animation):
    """An APNG file. Its count is 0 if it is a plain PNG."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        promised, steps_s, self._bits = 0, [], 8
        with path.open("rb") as file, suppress(struct.error):
            for kind, head in _png_chunks(file):
                if kind == b"IHDR":
                    width, height, self._bits = struct.unpack_from(">IIB", head)
                    check_size(Size(width, height), path)
                elif kind == b"acTL":
                    (promised,) = struct.unpack_from(">I", head)
                elif kind == b"fcTL":
                    ticks, ticks_per_second = struct.unpack_from(">HH", head, 20)
                    steps_s.append(ticks / (ticks_per_second or 100))
                elif kind == b"IDAT" and not promised:
                    break
        self.count, self.steps_s = len(steps_s), steps_s
        self.warn_if_short_of(promised)

    def _decoded(self) -> Generator[DeepImage, None, None]:
        # Pillow would lose 16 bits of colour, and FFmpeg fails on fewer than 8.
        return self._decoded_by_ffmpeg() if self._bits >= 8 else self._decoded_by_pillow()

    def _decoded_by_pillow(self) -> Generator[DeepImage, None, None]:
        with suppress(OSError, EOFError, SyntaxError, ValueError), PIL.Image.open(self.path) as animation:
            covers = int(animation.info.get("default_image", False))
            for frame in islice(PIL.ImageSequence.Iterator(animation), covers, None):
                yield np.asarray(frame.convert("RGB"))

    def _decoded_by_ffmpeg(self) -> Generator[DeepImage, None, None]:
        with suppress(av.FFmpegError), av.open(str(self.path.absolute()), format="apng") as file:
            for frame in file.decode(video=0):
                is_grey = frame.format.name.startswith(("gray", "ya"))
                formats = ("gray", "gray16le") if is_grey else ("rgb24", "rgb48le")
                yield frame.to_ndarray(format=formats[frame.format.components[0].bits > 8])


class AnimatedWebp(_Animation):
    """An animated WebP file. Its count is 0 if it is a plain WebP."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        steps_s, self._end = [], 0
        with path.open("rb") as file:
            promised_bytes = 8 + int.from_bytes(file.read(8)[4:], "little")
            for kind, head, end in _webp_chunks(file, min(promised_bytes, path.stat().st_size)):
                if kind == b"VP8X":
                    width, height = (1 + int.from_bytes(head[at : at + 3], "little") for at in (4, 7))
                    check_size(Size(width, height), path)
                elif kind == b"ANMF":
                    steps_s.append(int.from_bytes(head[12:15], "little") / 1000)
                    self._end = end
        self.count, self.steps_s = len(steps_s), steps_s
        if self.count and path.stat().st_size < promised_bytes:
            self.warnings.append(f"{path} is cut short after frame {self.count}.")

    def _decoded(self) -> Generator[DeepImage, None, None]:
        with suppress(OSError, EOFError), PIL.Image.open(self._whole_frames()) as animation:
            for frame in PIL.ImageSequence.Iterator(animation):
                yield np.asarray(frame)

    def _whole_frames(self) -> io.BytesIO:
        """The file up to its last whole frame, as libwebp refuses all of one that is cut short."""
        with self.path.open("rb") as file:
            data = io.BytesIO(file.read(self._end))
        data.seek(4)
        data.write(struct.pack("<I", self._end - 8))
        data.seek(0)
        return data


def _png_chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """Yield the kind and the first bytes of each chunk."""
    start = _PNG_FIRST_CHUNK
    while file.seek(start) and len(head := file.read(8 + 26)) >= 8 and head[4:8] != b"IEND":
        yield head[4:8], head[8:]
        start += 12 + int.from_bytes(head[:4], "big")


def _webp_chunks(file: BinaryIO, stop: int) -> Iterator[tuple[bytes, bytes, int]]:
    """Yield the kind, the first bytes and the end of each chunk that is whole before `stop`."""
    start = _WEBP_FIRST_CHUNK
    while file.seek(start) and len(head := file.read(8 + 16)) >= 8:
        length = int.from_bytes(head[4:8], "little")
        start += 8 + length + length % 2
        if start > stop:
            return
        yield head[:4], head[8:], start
