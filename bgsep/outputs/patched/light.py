"""The light of the moment: how the frame differs from the background around a hole, carried across it."""

from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.outputs.patched.holes import Floats

DARK = 24.0
"""Is added to levels before their ratio is taken, as near black a ratio is all noise."""

_STRAY_RATIO = 0.1  # A cell this far from the light around it shows something else, and hardly counts.
_FINE_CELLS, _BROAD_CELLS = 3, 32  # over which the two gains are taken


class Light:
    """The gain of each channel from a background to its frame, both on the grid and raised by `DARK`."""

    def __init__(self, frame: Floats, background: Floats, ground: Image) -> None:
        """`ground` marks the cells that seem to be open. Shadows may still be among them."""
        self._size = ground.shape[::-1]
        ratios = self._coarse(frame, _FINE_CELLS) / self._coarse(background, _FINE_CELLS)
        weights = self._weights(ground)
        some = ratios[weights > 0][:: 1 + weights.size // 2000]
        usual = np.median(some, axis=0) if len(some) else np.ones(3, np.float32)
        broad = cv2.blur(self._coarse(_weighted(ratios - usual, weights), _BROAD_CELLS), (3, 3))
        self._broad = cv2.resize(usual + broad[..., :3] / (broad[..., 3:] + 0.05), weights.shape[::-1])
        self._rest = cast(Floats, ratios - self._broad)

    def broad_gain(self) -> Floats:
        """It is too smooth to follow a shadow."""
        return cast(Floats, cv2.resize(self._broad, self._size))

    def gain_across(self, ground: Image) -> Floats:
        """The gain that makes the background meet the frame all around the holes in `ground`."""
        rest = _filled(_weighted(self._rest, self._weights(ground)))[..., :3]
        return cast(Floats, cv2.resize(self._broad + rest, self._size))

    def _weights(self, ground: Image) -> Floats:
        return (self._coarse(ground.astype(np.float32), _FINE_CELLS) > 254).astype(np.float32)

    def _coarse(self, picture: Floats, cells: int) -> Floats:
        size = [-(-side // cells) for side in self._size]
        return cast(Floats, cv2.resize(picture, size, interpolation=cv2.INTER_AREA))


def _weighted(ratios: Floats, weights: Floats) -> Floats:
    """Three channels that are multiplied by their weight, and that weight."""
    strays = cv2.transform(ratios * ratios, np.full((1, 3), 1 / (3 * _STRAY_RATIO**2)))
    weights = cast(Floats, weights / (1 + strays * strays))
    return cast(Floats, cv2.merge([*(plane * weights for plane in cv2.split(ratios)), weights]))


def _filled(weighted: Floats) -> Floats:
    """Push and pull: what a cell lacks in weight comes from a picture of half the size."""
    height, width = weighted.shape[:2]
    if max(height, width) == 1:
        return weighted
    half = cast(Floats, cv2.pyrDown(weighted))
    half /= np.maximum(half[..., 3:], 0.5)
    coarse = cv2.pyrUp(_filled(half), dstsize=(width, height))
    return cast(Floats, weighted + (1 - weighted[..., 3:]) * coarse)
