"""Where a plate may not show the ground, and how to tell a user.

Against true ground, whatever differs has its outline in the frame. Against someone who stood there throughout
and only swayed, the outline is as much in the plate. A thing that never moved at all leaves no such trace.
"""

from collections.abc import Sequence
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image

_LEAST_SHARE = 5e-4  # of the picture. A smaller place is a leaf or a glint.
_THINNEST, _NEAR = 1 / 200, 1 / 30  # of its longer side
_MOST_NAMED = 4

Rectangle = tuple[int, int, int, int]
"""Left, top, right and bottom, as `--zone` takes them."""


def rectangles_of(mask: Image) -> list[Rectangle]:
    """Around the parts of a mask that matter, from the largest. Specks and hairlines are left out."""
    thinnest, near = (2 * round(share * max(mask.shape) / 2) + 1 for share in (_THINNEST, _NEAR))
    square = np.ones((max(thinnest, 3),) * 2, np.uint8)
    solid = cast(Image, cv2.morphologyEx(mask, cv2.MORPH_OPEN, square, borderValue=0))
    count, labels = cv2.connectedComponents(cv2.dilate(solid, np.ones((near, near), np.uint8)))
    areas, rectangles = np.bincount(labels[solid > 0], minlength=count), []
    for label in np.argsort(-areas)[: np.count_nonzero(areas > _LEAST_SHARE * mask.size)]:
        left, top, width, height = cv2.boundingRect(solid * (labels == label))
        rectangles.append((left, top, left + width, top + height))
    return rectangles


def in_words(rectangles: Sequence[Rectangle]) -> str:
    """Such as "the rectangles 10,20,50,90 and 200,0,240,40"."""
    names = [",".join(map(str, each)) for each in rectangles[:_MOST_NAMED]]
    if more := len(rectangles) - len(names):
        names.append(f"{more} smaller")
    if len(names) == 1:
        return f"the rectangle {names[0]}"
    return f"the rectangles {'; '.join(names[:-1])} and {names[-1]}"
