"""The type of an 8-bit picture, conversion between grey and BGR, and PSNR."""

import math
import weakref
from typing import TypeAlias, cast

import cv2
import numpy as np
from numpy.typing import NDArray

Image: TypeAlias = NDArray[np.uint8]
"""Height x width x 3 in B, G, R order, or height x width for grey pictures and masks."""

MAX_PSNR_DB = 100.0
"""The PSNR of identical pictures. JSON cannot hold infinity, and it would swamp a mean."""


def to_luma(image: Image) -> Image:
    return image if image.ndim == 2 else cast(Image, cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))


def to_bgr(image: Image) -> Image:
    return image if image.ndim == 3 else cast(Image, cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))


def swap_red_and_blue(image: Image) -> Image:
    """From BGR to RGB or back, with or without alpha. A grey picture is returned as it is."""
    if image.ndim == 2:
        return image
    return cast(Image, cv2.cvtColor(image, cv2.COLOR_BGR2RGB if image.shape[2] == 3 else cv2.COLOR_BGRA2RGBA))


def luma_psnr(first: Image, second: Image, white: int = 255) -> float:
    """Peak signal-to-noise ratio of the two pictures' luma, in dB. `white` is its height above black."""
    a, b = to_luma(first), to_luma(second)
    mean_square = cv2.norm(a, b, cv2.NORM_L2SQR) / a.size
    return min(MAX_PSNR_DB, 10 * math.log10(white**2 / mean_square)) if mean_square else MAX_PSNR_DB


_counted: "tuple[weakref.ref[Image], int] | None" = None


def count_set(mask: Image) -> int:
    """The pixels that are not 0. Idle frames share a read-only mask, which is counted only once."""
    global _counted
    if (last := _counted) and last[0]() is mask:
        return last[1]
    count = cv2.countNonZero(mask)
    if not mask.flags.writeable:
        _counted = weakref.ref(mask), count
    return count
