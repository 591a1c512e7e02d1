"""Where a frame differs from a guess at the empty scene, and which of the two shows a thing there."""

from collections.abc import Iterator
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image

Places = NDArray[np.intp]
"""Indices into a flattened picture."""

_SEED_MULTIPLE, _SEED_SHARE, _FEWEST_SEEDS = 1.5, 0.2, 6  # So much of a blob is well over its threshold.
_INSIDE, _OUTSIDE, _AROUND = -2, 1, 6  # pixels outward from a blob's rim
_SQUARE = np.ones((3, 3), np.uint8)


class Blobs:
    """The connected parts of a mask. Each array has an entry for each blob, after one for all the rest.

    Attributes:
        is_clear: whether the blob stands out from the noise. Only such blobs are judged.
        share_in_guess: how much of its outline shows in the guess and not in the frame, from 0 to 1.
    """

    def __init__(self, mask: Image, threshold: float, difference: Image, frame: Image, guess: Image) -> None:
        self._mask, self._difference = mask, difference
        self.count, labels = cv2.connectedComponents(mask)
        self._labels = cast(NDArray[np.int32], labels).ravel()
        self._places = np.flatnonzero(mask > 0)
        self._owners = self._labels[self._places]
        is_seed = difference.ravel()[self._places] > _SEED_MULTIPLE * threshold
        seeds, areas = (self.totals(self._places, values) for values in (is_seed, None))
        self.is_clear = seeds >= np.maximum(_FEWEST_SEEDS, _SEED_SHARE * areas)
        places = self.places(self.is_clear)
        self._rim = places[cv2.erode(mask, _SQUARE).ravel()[places] == 0]
        self.share_in_guess = self._share_in_guess(frame.reshape(-1, 3), guess.reshape(-1, 3))

    def places(self, chosen: NDArray[np.bool_]) -> Places:
        return self._places[chosen[self._owners]]

    def totals(self, places: Places, values: NDArray[np.generic] | None) -> NDArray[np.float64]:
        """For each blob, the sum of the values at those of the places that are in it; or their count."""
        return np.bincount(self._labels[places], cast(NDArray[np.float64], values), self.count).astype(float)

    def calm_share(self, levels: float) -> NDArray[np.float64]:
        """How much of the ground around each blob differs by no more than these levels."""
        calm, total = np.zeros((2, self.count))
        for rim, (around,) in self._across_rim(_AROUND):
            calm += self.totals(rim, self._difference.ravel()[around] <= levels)
            total += self.totals(rim, None)
        return calm / np.maximum(total, 1)

    def _share_in_guess(self, frame: Image, guess: Image) -> NDArray[np.float64]:
        votes, weights = np.zeros((2, self.count))
        for rim, (inside, outside) in self._across_rim(_INSIDE, _OUTSIDE):
            ours, theirs = (image[inside] - image[outside].astype(np.float32) for image in (guess, frame))
            # The two steps differ by the thing's own. Projecting on that lets the ground's texture cancel.
            step = ours - theirs
            energy = (step * step).sum(1)
            share = np.clip((ours * step).sum(1) / np.maximum(energy, 1), 0, 1)
            weight = energy**0.25  # A root keeps a few strong edges from deciding.
            votes += self.totals(rim, share * weight)
            weights += self.totals(rim, weight)
        return votes / np.where(weights > 0, weights, np.nan)  # NaN passes no test.

    def _across_rim(self, *reaches: int) -> Iterator[tuple[Places, list[Places]]]:
        """For each of four directions, the rim that faces it, and the places so far outward from that."""
        height, width = self._mask.shape
        y, x = np.divmod(self._rim, width)
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            beside, *reached = (
                np.clip(y + reach * down, 0, height - 1) * width + np.clip(x + reach * right, 0, width - 1)
                for reach in (1, *reaches)
            )
            faces = self._mask.ravel()[beside] == 0
            yield self._rim[faces], [places[faces] for places in reached]
