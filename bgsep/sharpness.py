"""How sharp a picture is, whatever it shows and however it is lit. It reads only a few thousand places."""

import math
from typing import Any, NamedTuple, Self, TypeAlias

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
        step, (height, width) = max(math.isqrt(luma.size // _SAMPLES), 1) | 1, luma.shape

        def at(picture: NDArray[Any], down: int, across: int) -> NDArray[Any]:
            rows = slice(_COARSE + down, max(height - _COARSE, _COARSE) + down, step)
            return picture[rows, _COARSE + across : max(width - _COARSE, _COARSE) + across : step].ravel()

        middle, sides = 2 * at(luma, 0, 0).astype(np.float32), ((0, 1), (1, 0))
        fine, coarse = (
            np.stack([middle - at(luma, y * far, x * far) - at(luma, -y * far, -x * far) for y, x in sides])
            for far in (_FINE, _COARSE)
        )
        if unused is None or not unused.any():
            return cls(fine, coarse)
        is_used = ~np.any([at(unused, y * far, x * far) for y, x in sides for far in (-_COARSE, _COARSE)], 0)
        return cls(fine[:, is_used], coarse[:, is_used])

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


def is_blurred(sharpness: Sharpness, usual: Sharpness) -> bool:
    """A dimmer light lowers only the first row, and a bold thing only the second. A turn blurs one column."""
    return bool((sharpness < _BLURRED * usual).all(axis=0).any())
