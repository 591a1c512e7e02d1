"""The cheap test of whether a picture has changed, which reads each of its bytes once."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.jit import Bytes, Bytes2, Floats2, f32, inlined, kernel, leaf

Sums: TypeAlias = Annotated[NDArray[np.int16], 2]

BLOCK = 4  # bytes to a side; the sums of four columns then fill a word
TILE = 16  # blocks to a side

# A codec leaves most blocks as they were and a few quite changed, so noise is the usual largest change.
_NOISE_FACTOR, _RISE, _FALL = 1.5, 0.3, 0.01


@leaf
def _sum_blocks(plane: Bytes, top: int, width: int, columns: NDArray[np.uint16]) -> None:
    """The last rows are repeated to fill their blocks."""
    last = len(plane) - 1
    a, b, c, d = plane[top], plane[min(top + 1, last)], plane[min(top + 2, last)], plane[min(top + 3, last)]
    for x in range(width):
        columns[x] = np.uint16(a[x]) + np.uint16(b[x]) + np.uint16(c[x]) + np.uint16(d[x])


@inlined
def _folded(word: np.uint64) -> np.int16:
    word += word >> np.uint64(32)
    return np.int16((word + (word >> np.uint64(16))) & np.uint64(0xFFFF))


@leaf
def _compare_row(
    words: NDArray[np.uint64], sums: NDArray[np.int16], before: NDArray[np.int16], largest: NDArray[np.int16]
) -> None:
    for x in range(len(sums)):
        sums[x] = level = _folded(words[x])
        largest[x] = max(largest[x], np.int16(abs(np.int16(level - before[x]))))


@kernel
def count_changed_tiles(
    plane: Bytes2, width: int, before: Sums, least: float, most: float, noise: Floats2, sums: Sums
) -> int:
    """The tiles in which some block's mean differs from before by more than the tile's noise explains.

    Args:
        plane: bytes, of which `width` in each row are the picture.
        before: the `sums` of an earlier picture.
        least, most: the levels within which a tile's threshold is kept.
        noise: in levels, for each tile. It learns from this change.
        sums: written; the sum of each block.
    """
    rows, blocks = sums.shape
    columns, gaps = np.zeros(BLOCK * blocks, np.uint16), np.zeros(TILE * noise.shape[1], np.int16)
    words, changed = columns.view(np.uint64), 0
    for y in range(rows):
        _sum_blocks(plane, BLOCK * y, width, columns)
        _compare_row(words, sums[y], before[y], gaps)
        if y % TILE < TILE - 1 and y < rows - 1:
            continue
        for tile in range(noise.shape[1]):
            largest, usual = 0.0, noise[y // TILE, tile]
            for x in range(tile * TILE, (tile + 1) * TILE):
                largest, gaps[x] = max(largest, gaps[x] / BLOCK**2), 0
            changed += largest > min(least + _NOISE_FACTOR * usual, most)
            if largest < most:
                noise[y // TILE, tile] += f32((_RISE if largest > usual else _FALL) * (largest - usual))
    return changed
