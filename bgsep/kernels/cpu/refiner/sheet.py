"""How a sheet of tiles lies in memory, and which of its rows are used."""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.jit import Floats, f32, helper, leaf

Places: TypeAlias = Annotated[NDArray[np.int32], 3]
Indices: TypeAlias = NDArray[np.int64]

LANES = 16  # channels in one vector


def aligned(height: int, width: int, channels: int) -> Floats:
    padded = np.empty(height * width * channels + LANES, f32)
    skip = -padded.__array_interface__["data"][0] // 4 % LANES
    return padded[skip : skip - LANES].reshape(height, width, channels)


@helper
def used_rows(places: Places, side: int) -> Indices:
    """Each row of each run of used tiles, as y, left and right in a layer with `side` values to a tile."""
    found, count = np.empty((places.size // 6 * side + 1, 3), np.int64), 0
    for row in range(len(places)):
        left = 0
        for column in range(1, places.shape[1]):
            if places[row, column, 2] and not places[row, column - 1, 2]:
                left = column
            elif places[row, column - 1, 2] and not places[row, column, 2]:
                for y in range(row * side, (row + 1) * side):
                    found[count, 0], found[count, 1], found[count, 2] = y, left * side, column * side
                    count += 1
    return found[:count]


@leaf
def clear_around(rows: Indices, out: Floats) -> None:
    """Zero the empty values that the next layer reads."""
    flat, width, channels = out.reshape(-1), out.shape[1], out.shape[2]
    for i in range(len(rows)):
        y, left, right = rows[i, 0], rows[i, 1], rows[i, 2]
        is_after = i > 0 and rows[i - 1, 0] == y - 1 and rows[i - 1, 1] == left and rows[i - 1, 2] == right
        is_before = (
            i + 1 < len(rows)
            and rows[i + 1, 0] == y + 1
            and rows[i + 1, 1] == left
            and rows[i + 1, 2] == right
        )
        for row, first, last in (
            (y, left - 1, left),
            (y, right, right + 1),
            (y - 1, left - 1, left - 1 if is_after else right + 1),
            (y + 1, left - 1, left - 1 if is_before else right + 1),
        ):
            part = flat[(row * width + first) * channels : (row * width + last) * channels]
            for j in range(len(part)):
                part[j] = 0
