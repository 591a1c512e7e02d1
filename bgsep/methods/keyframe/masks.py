"""From graded cells to whole objects, and from those to a mask of pixels."""

import math
from collections.abc import Callable
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.kernels.host import blobs, pixels
from bgsep.methods.keyframe import tuning


def grow(mask: Image, radius: int) -> Image:
    return cast(Image, cv2.dilate(mask, np.ones((2 * radius + 1,) * 2, np.uint8)))


def find_objects(grades: Image, scale: int) -> Image:
    """The weak blobs that hold a seed, closed and filled. They are generous: they steer the learning."""
    seeded = blobs.seeded(grades, math.ceil(tuning.SPECK_PIXELS / scale**2), tuning.OUTLINE_SHARE)
    return blobs.closed(seeded, tuning.CLOSING)


def cut_out(
    frame: Image, objects: Image, grades: Image, detail: Image, scale: int, min_area: int
) -> tuple[Image, Callable[[Image], None]]:
    """The objects' mask without shadows, real holes and fringes; and a call that draws them on a picture."""
    cells = blobs.upright(objects, grades, min_area / scale**2, *tuning.SHADOW)
    mask = np.zeros(frame.shape[:2], np.uint8)
    runs = pixels.to_pixels(cells, tuning.TRIM_DEPTH, grades, detail, scale, mask)
    packed = pixels.pack(frame.reshape(*mask.shape, -1), runs)
    return mask, lambda picture: pixels.unpack(packed, runs, mask, picture.reshape(*mask.shape, -1))
