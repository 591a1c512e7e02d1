"""From graded cells to whole objects, and from those to a mask of pixels."""

import math
from collections.abc import Callable
from functools import cache
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.kernels import blobs
from bgsep.separation.keyframe import tuning
from bgsep.separation.keyframe.layout import Layout


@cache
def _square(radius: int) -> Image:
    return np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)


def grow(mask: Image, radius: int) -> Image:
    return cast(Image, cv2.dilate(mask, _square(radius)))


def wear(mask: Image, radius: int) -> Image:
    return cast(Image, cv2.erode(mask, _square(radius)))


def close(mask: Image) -> Image:
    """Bridge small gaps, and fill holes."""
    # Nothing lies beyond the picture, or a thing near its edge would be joined to the edge.
    closed = mask | cast(
        Image, cv2.morphologyEx(mask, cv2.MORPH_CLOSE, _square(tuning.CLOSING), borderValue=0)
    )
    blobs.fill_holes(closed)
    return closed


def find_objects(grades: Image, scale: int) -> Image:
    """The weak blobs that hold a seed, closed and filled. They are generous: they steer the learning."""
    return close(blobs.seeded(grades, math.ceil(tuning.SPECK_PIXELS / scale**2), tuning.OUTLINE_SHARE))


class Cutter:
    """Cuts objects out of the frame, without their shadows, real holes and fringes."""

    def __init__(self, layout: Layout, min_area: int) -> None:
        self._scale, self._smallest = layout.scale, min_area / layout.scale**2
        self._votes = np.zeros((layout.height + 2, layout.width + 2), np.uint8)

    def cut(
        self, objects: Image, grades: Image, detail: Image, frame: Image
    ) -> tuple[Image, Callable[[Image], None]]:
        """The mask, and a call that draws the frame's pixels under it on a picture."""
        cells = blobs.upright(objects, grades, self._smallest, *tuning.SHADOW)
        mask = np.zeros(frame.shape[:2], np.uint8)
        runs = blobs.to_pixels(
            cells, wear(cells, tuning.TRIM_DEPTH), grades, detail, self._scale, self._votes, mask
        )
        packed = blobs.pack(frame.reshape(*mask.shape, -1), runs)
        return mask, lambda picture: blobs.unpack(packed, runs, mask, picture.reshape(*mask.shape, -1))
