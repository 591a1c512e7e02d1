"""The grain of the moment, borrowed from the frame itself.

A background is a mean of many frames, so a patch of it would be too calm. What open ground has beyond the
background is this frame's own grain, with its size, its colour and its pace. Each block of a patch takes that
from a block of like brightness, and keeps to it, so that grain which a codec holds still is still there too.
"""

import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image
from bgsep.outputs.patched.holes import Floats

BLOCK = 16
"""Pixels, as in a codec's blocks."""

Indices = NDArray[np.intp]

_MOST_DONORS = 400
_CHOICES, _CHOSEN = 7, 2  # Of so many donors, the third calmest. The others may hold edges, or leaves.
_NO_GRAIN = 0.3  # levels, as in black bars and clipped highlights
_RESTLESS = 2.0  # A donor is dropped once it has this many times the usual strength.


class Grain:
    """Gives the blocks of each frame's patches their grain."""

    def __init__(self, height: int, width: int) -> None:
        self._random = np.random.default_rng(0)
        whole = self._random.permutation(np.argwhere(np.ones((height // BLOCK, width // BLOCK))))
        self._rows, self._columns = whole[:_MOST_DONORS].T
        self._donors = np.full((-(-height // BLOCK), -(-width // BLOCK)), -1, np.intp)
        self._turns = self._random.integers(4, size=self._donors.shape)
        self._signs = self._random.choice(np.array([-1, 1], np.float32), self._donors.shape)

    def borrow(
        self, frame: Image, background: Image, is_free: NDArray[np.bool_], wanted: tuple[Indices, Indices]
    ) -> Floats:
        """The grain for the blocks in the `wanted` rows and columns. `is_free` marks those of open ground."""
        if not len(free := np.flatnonzero(is_free[self._rows, self._columns])):
            return np.zeros((len(wanted[0]), BLOCK, BLOCK, 3), np.float32)
        grain = blocks_of(frame, self._rows, self._columns).astype(np.float32)
        grain -= blocks_of(background, self._rows, self._columns)
        grain -= np.einsum("nyxc->nc", grain)[:, None, None] / BLOCK**2
        strengths = np.sqrt(np.einsum("nyxc,nyxc->n", grain, grain) / grain[0].size)

        levels = _levels(background, self._rows[free], self._columns[free])
        order = levels.argsort()
        spread = max(_CHOICES, len(free) // 10)
        middle = np.searchsorted(levels[order], _levels(background, *wanted))[:, None]
        ranks = middle + self._random.integers(-spread, spread, (len(middle), _CHOICES))
        choices = free[order[np.abs(ranks).clip(max=len(free) - 1)]]
        fresh = choices[np.arange(len(choices)), strengths[choices].argsort(1)[:, _CHOSEN]]

        kept = self._donors[wanted]
        is_fit = np.isin(kept, free) & (strengths[kept] <= _RESTLESS * strengths[fresh] + 0.5)
        self._donors[:] = -1
        self._donors[wanted] = donors = np.where(is_fit, kept, fresh)
        # Where all ground of some brightness is textured, its donors have more than grain.
        grainy = strengths[free][strengths[free] > _NO_GRAIN]
        most = np.float32(np.median(grainy) if len(grainy) else _NO_GRAIN)
        grain *= (most / np.maximum(strengths, most))[:, None, None, None]
        limits = 3 * strengths[donors, None, None, None]
        borrowed, turns = grain[donors].clip(-limits, limits), self._turns[wanted]
        for turn in range(1, 4):  # Neighbours may share a donor, and must not look alike.
            borrowed[turns == turn] = np.rot90(borrowed[turns == turn], turn, (1, 2))
        return np.asarray(borrowed * self._signs[wanted][:, None, None, None])


def blocks_of(picture: Image, rows: Indices, columns: Indices) -> Image:
    """A copy of some whole blocks."""
    height, width = (side // BLOCK for side in picture.shape[:2])
    return picture[: height * BLOCK, : width * BLOCK].reshape(height, BLOCK, width, BLOCK, 3)[
        rows, :, columns
    ]


def _levels(picture: Image, rows: Indices, columns: Indices) -> Floats:
    y, x = (
        np.minimum(index * BLOCK + BLOCK // 2, side - 1)
        for index, side in zip((rows, columns), picture.shape, strict=False)
    )
    return np.asarray(picture[y, x].sum(1, np.float32))
