"""Bring samples of more than 8 bits to 8, by one mapping for a whole input, so that nothing flickers."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image

DeepImage: TypeAlias = NDArray[Any]

SAMPLED_FRAMES = 9
# A picture that uses less of its range than this is a measurement, not one that was exposed to be looked at.
_NARROW_SHARE = 1 / 4
# Room on each side for what is warmer or colder than anything in the sampled frames.
_HEADROOM = 1 / 8


class Band(NamedTuple):
    """The values that become 0 and 255."""

    black: float
    white: float

    def to_8_bits(self, image: DeepImage) -> Image:
        gain = 255 / (self.white - self.black)
        return cast(Image, cv2.addWeighted(image, gain, image, 0, -self.black * gain, dtype=cv2.CV_8U))


def full_band(image: DeepImage) -> Band:
    return Band(0, 1 if image.dtype.kind == "f" else np.iinfo(image.dtype).max)


def band_in_use(samples: Iterable[DeepImage], full: Band, step: float) -> Band | None:
    """The band that the samples fill, or None if `full` suits them. `step` is one count of the sensor."""
    # A flat frame is a closed shutter or a blank lead-in, and says nothing of the scene.
    extremes = [(low, high) for low, high in map(_extremes, samples) if low < high]
    if not extremes:
        return None
    low, high = min(low for low, _ in extremes), max(high for _, high in extremes)
    if full.black <= low and high <= full.white and high - low >= _NARROW_SHARE * full.white:
        return None
    width = max((high - low) * (1 + 2 * _HEADROOM), 255 * step)  # more gain would only enlarge the noise
    black = (low + high - width) / 2
    if low >= 0:
        black = max(black, 0)
    return Band(black, black + width)


def _extremes(image: DeepImage) -> tuple[float, float]:
    values = image.astype(np.float32)
    finite = np.isfinite(values)
    if not finite.any():
        return 0, 0
    values[~finite] = values[finite].min()
    smooth = cv2.medianBlur(values, 3)  # without dead and stuck pixels
    return float(smooth.min()), float(smooth.max())
