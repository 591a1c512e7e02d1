"""The first guess at the empty scene: what most frames show at each place."""

from collections.abc import Sequence
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.methods.plate.scene import shrunk

_COMPARED_SIDE = 160
_ALIKE_LEVELS = 8
_FEWEST_ALIKE = 4


def commonest(frames: Sequence[Image]) -> Image:
    """The median, except in busy places, where it is a blend of many things that few frames look like.

    There it is the frame that most others look like.
    """
    picture = median(frames)
    small = [shrunk(each, _COMPARED_SIDE) for each in (picture, *frames)]
    support = np.zeros((len(small), *small[0].shape[:2]), np.uint16)
    for one in range(len(small)):
        for other in range(one + 1, len(small)):
            alike = cv2.blur(distance(small[one], small[other]), (5, 5)) <= _ALIKE_LEVELS
            support[one] += alike
            support[other] += alike
    support[0] = np.maximum(support[0] + support[0] // 2, _FEWEST_ALIKE)  # The median wins a near thing.
    best = support.argmax(0).astype(np.uint8)
    owners = cv2.resize(best, picture.shape[1::-1], interpolation=cv2.INTER_NEAREST)
    for owner in np.unique(best[best > 0]):
        cv2.copyTo(frames[owner - 1], (owners == owner).view(np.uint8), picture)
    return picture


def median(frames: Sequence[Image]) -> Image:
    """Found a bit at a time, which needs no sorting and no copy of the frames. It takes up to 255 of them."""
    found = np.zeros_like(frames[0])
    for bit in reversed(range(8)):
        trial, below = found | np.uint8(1 << bit), np.zeros_like(found)
        for frame in frames:
            below += (frame < trial).view(np.uint8)
        found |= (below <= len(frames) // 2).view(np.uint8) << bit
    return found


def distance(one: Image, other: Image) -> Image:
    """The largest difference among the three channels."""
    blue, green, red = cv2.split(cv2.absdiff(one, other))
    return cast(Image, cv2.max(cv2.max(blue, green), red))
