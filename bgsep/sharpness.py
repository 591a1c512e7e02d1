"""How sharp a picture is, whatever it shows and however it is lit. It reads only a few thousand places."""

import math
from functools import lru_cache
from typing import Any, NamedTuple, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image

Sharpness: TypeAlias = NDArray[np.float32]
"""The strongest fine detail, across and down; and below, its ratio to the strongest coarse detail."""

_BLURRED = 0.72  # Frames of one sharp recording differ by up to a fifth.
_SAMPLES, _FEWEST_SAMPLES = 2500, 100
_FINE, _COARSE = 1, 6  # how far to each side a place is compared with
_STRONGEST = 25  # One place in so many counts, as the rest are plain and show only noise.


class Detail(NamedTuple):
    """How far some places stand out from their neighbours: two rows for across, and two for down."""

    fine: NDArray[np.float32]
    coarse: NDArray[np.float32]

    @classmethod
    def of(cls, luma: NDArray[Any], unused: Image | None = None) -> Self:
        """The places that `unused` masks, and those beside them, are left out."""
        places = _places(*luma.shape)
        levels = luma.take(places).astype(np.float32, copy=False)
        detail = 2 * levels[0] - levels[1:5] - levels[5:]
        if unused is not None and cv2.countNonZero(unused):
            detail = detail[:, ~unused.take(places[[3, 4, 7, 8]]).any(axis=0)]
        return cls(detail[:2], detail[2:])

    def sharpness(self) -> Sharpness:
        if (count := self.fine.shape[1]) < _FEWEST_SAMPLES:
            return np.ones((2, 2), np.float32)
        first = count - count // _STRONGEST
        fine, coarse = np.partition(np.abs(self), first, axis=2)[..., first:].mean(axis=2) + 1
        return np.stack([fine, fine / coarse])

    def is_like(self, other: Self) -> bool:
        """Whether the two pictures have their coarse detail in the same places."""
        ours, theirs = self.coarse.ravel(), other.coarse.ravel()
        return bool(ours @ theirs > 0.5 * np.linalg.norm(ours) * np.linalg.norm(theirs))


@lru_cache(8)
def _places(height: int, width: int) -> NDArray[np.intp]:
    """A row of the places, then four of their neighbours to one side, and four of those to the other."""
    step = max(math.isqrt(height * width // _SAMPLES), 1) | 1
    rows, columns = (np.arange(_COARSE, side - _COARSE, step) for side in (height, width))
    offsets = np.outer([_FINE, _COARSE], [1, width]).ravel()
    return np.asarray(np.r_[0, offsets, -offsets][:, None] + (rows[:, None] * width + columns).ravel())


def is_blurred(sharpness: Sharpness, usual: Sharpness) -> bool:
    """A dimmer light lowers only the first row, and a bold thing only the second. A turn blurs one column."""
    return bool((sharpness < _BLURRED * usual).all(axis=0).any())
