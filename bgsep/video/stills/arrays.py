"""A NumPy array file as a `Stack`. It is memory-mapped a block at a time, and never unpickled."""

import math
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from bgsep.errors import InputError
from bgsep.video.colour import DeepImage
from bgsep.video.files.container import vanished
from bgsep.video.source import Size, check_size
from bgsep.video.stills.stack import Pictures, Stack, as_picture

_CHANNELS = (1, 3, 4)
# Where time is not the slowest axis, each frame is spread over the whole file, so many are read in one sweep.
_BLOCK_BYTES = 64 * 2**20


class ArrayStack(Stack):
    """The frames of a .npy file, whose colours are taken to be in R, G, B order."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        stored_shape, self._is_fortran, self._dtype, self._offset = _read_header(path)
        if self._dtype.kind not in "buif":
            held = "Python objects, which bgsep never unpickles" if self._dtype.hasobject else self._dtype
            raise InputError(f"{path} holds {held}; save the frames as one array of real numbers.")
        if not (layout := _layout(stored_shape)):
            raise InputError(
                f"{path} holds an array of shape {stored_shape}, which bgsep does not support; save it as "
                "frames x height x width, or with a last axis of 3 colours."
            )
        self._shape, self._axes = layout
        promised, height, width, channels = (self._shape[axis] for axis in self._axes)
        self.size = Size(width, height)
        check_size(self.size, path)
        self._frame_bytes = height * width * channels * self._dtype.itemsize
        self._is_spread = self._is_fortran or self._axes[0] != 0
        self.count = min(promised, (path.stat().st_size - self._offset) // self._frame_bytes)
        if self.count < promised:
            if self._is_spread or not self.count:
                raise InputError(f"{path} is cut short, and holds no whole frame.")
            self._shape = (self.count, *self._shape[1:])
            self.warn_if_short_of(promised)
        if len(stored_shape) == 3 and _aspect(promised, height) <= 2 < _aspect(height, width):
            self.warnings.append(
                f"{path} was read as {promised} frames of {self.size}. "
                "If time is its last axis, make it the first."
            )

    def pictures(self, indices: Sequence[int]) -> Pictures:
        length = max(1, _BLOCK_BYTES // self._frame_bytes) if self._is_spread else 1
        start, block = 0, np.empty(0)
        for index in indices:
            if not start <= index < start + len(block):
                start, block = index, self._block(index, length)
            yield as_picture(block[index - start])

    def _block(self, start: int, length: int) -> DeepImage:
        """Copy frames out of a new map, so that those already read do not stay in memory."""
        try:
            mapped = np.memmap(
                self.path, self._dtype, "r", self._offset, self._shape, "F" if self._is_fortran else "C"
            )
        except (OSError, ValueError):
            raise vanished(self.path) from None
        return np.array(mapped.transpose(self._axes)[start : start + length])


def _read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """The shape, whether the order is Fortran's, the type, and where the samples start."""
    npy = np.lib.format
    with path.open("rb") as file:
        try:
            read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            return *read(file), file.tell()
        except (ValueError, SyntaxError, TokenError):
            raise InputError(f"Cannot read {path}: its NumPy header is damaged or cut short.") from None


def _layout(shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The shape as four axes, and which of them are time, height, width and colour."""
    if any(side < 1 for side in shape):
        return None
    if len(shape) > 4 and math.prod(shape[:-4]) == 1:  # a batch of one clip
        shape = shape[-4:]
    match shape:
        case (_, _):
            return (1, *shape, 1), (0, 1, 2, 3)
        case (_, _, last):
            return ((1, *shape) if last in _CHANNELS else (*shape, 1)), (0, 1, 2, 3)
        case (_, _, _, last) if last in _CHANNELS:
            return shape, (0, 1, 2, 3)
        case (_, second, _, last) if second in _CHANNELS and last > max(_CHANNELS):
            return shape, (0, 2, 3, 1)
        case (first, _, third, last) if first in (1, 3) and min(third, last) > max(_CHANNELS):
            return shape, (1, 2, 3, 0)
    return None


def _aspect(first: int, second: int) -> float:
    return max(first, second) / min(first, second)
