"""From graded cells to whole objects, and from those to a mask of pixels."""

from functools import cache
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.kernels.evidence import STRONG, WEAK
from bgsep.separation.keyframe import tuning


@cache
def _square(radius: int) -> Image:
    return np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)


def grow(mask: Image, radius: int) -> Image:
    return cast(Image, cv2.dilate(mask, _square(radius)))


def wear(mask: Image, radius: int) -> Image:
    return cast(Image, cv2.erode(mask, _square(radius)))


def close(mask: Image) -> Image:
    """Bridge small gaps, and fill holes."""
    mask = wear(grow(mask, tuning.CLOSING), tuning.CLOSING)
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cast(Image, cv2.drawContours(mask, outlines, -1, 255, cv2.FILLED))


def find_objects(grades: Image) -> Image:
    """The weak blobs that hold strong cells, closed and filled: 255 on objects."""
    weak = cast(Image, cv2.medianBlur(grades & WEAK, 5))
    seeds, _ = cv2.findContours(weak & (grades >= STRONG), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    for seed in seeds:
        x, y = seed[0, 0].tolist()
        if weak[y, x] == WEAK:
            cv2.floodFill(weak, None, (x, y), 255, flags=8)
    objects = cv2.threshold(weak, WEAK, 255, cv2.THRESH_BINARY)[1]
    return close(cast(Image, objects))


def trim(objects: Image, difference: Image) -> Image:
    """The objects at full size, less the pixels at their rim that differ far less than their neighbours."""
    coarse = cast(Image, cv2.resize(difference, objects.shape[::-1], interpolation=cv2.INTER_AREA))
    needed = cast(Image, cv2.convertScaleAbs(grow(coarse, tuning.TRIM_DEPTH), alpha=tuning.TRIM_SHARE))
    needed = (needed & ~wear(objects, tuning.TRIM_DEPTH)) | ~objects
    spread = cv2.resize(needed, difference.shape[::-1], interpolation=cv2.INTER_NEAREST)
    return cast(Image, cv2.medianBlur(cv2.compare(difference, spread, cv2.CMP_GE), 3))
