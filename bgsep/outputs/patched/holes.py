"""The hole that a patch fills: the mask, and all beside it that differs from the background too.

A mask is cut to the thing itself. But a shadow, a reflection or a missed limb that stayed behind would give
the patch away, while ground that is replaced needlessly looks the same as before. So the hole is generous.
All here is on a grid of cells.
"""

from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image

Floats = NDArray[np.float32]

_LEAST_LEVELS, _NOISE_MULTIPLE = 3.0, 3.0  # A difference must exceed these levels, and so many typical ones.
_PLAIN_MULTIPLE = 3.0  # of that threshold: a difference that can only be a thing
_REACH = 1.5  # of a thing's size, which is the root of its area. The threshold rises on the way.
_HOLD_S = 0.5  # for which a thing that the mask has lost is followed by its difference alone
_MARGIN = 2  # cells, for blur and the ringing of a codec
_GAP = 3  # cells. A gap of twice this is closed.


def disc(radius: int) -> Image:
    return cast(Image, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2))


def distance_to(mask: Image) -> Floats:
    return cast(Floats, cv2.distanceTransform(~mask, cv2.DIST_L2, cv2.DIST_MASK_5))


def _mask(is_set: NDArray[np.bool_]) -> Image:
    return is_set * np.uint8(255)


class Holes:
    """Finds each frame's hole. It remembers the last few, so that a gap in the masks makes no flash."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._held_s = np.zeros(shape, np.float32)  # for how much longer each cell counts as masked

    @property
    def is_holding(self) -> bool:
        return bool(self._held_s.any())

    def find(self, mask: Image, difference: Floats, heeded: Image, step_s: float) -> Image:
        """`difference` is in levels, and is known only where `heeded` is set."""
        usual = difference[::3, ::3][(heeded & ~mask)[::3, ::3] > 0]
        threshold = max(_LEAST_LEVELS, _NOISE_MULTIPLE * float(np.median(usual)) if usual.size else 0)
        excess = difference / np.float32(threshold)
        things = self._with_lost_parts(mask, excess > _PLAIN_MULTIPLE, step_s)
        if not things.any():
            return things
        near = _mask(excess > _needed_excess(things))
        hole = _joined_to(things, cast(Image, cv2.morphologyEx(near | things, cv2.MORPH_CLOSE, disc(1))))
        hole = cast(Image, cv2.dilate(hole, disc(_MARGIN + _GAP)))
        return cast(Image, cv2.erode(hole, disc(_GAP)))

    def _with_lost_parts(self, mask: Image, is_plain: NDArray[np.bool_], step_s: float) -> Image:
        held_s = cast(Floats, cv2.dilate(self._held_s, disc(_MARGIN))) - np.float32(step_s)
        held_s = np.where(is_plain, held_s.clip(0), np.float32(0))
        held_s[mask > 0] = _HOLD_S
        self._held_s = held_s
        return _mask(held_s > 0)


def _needed_excess(things: Image) -> Floats:
    """It is 1 beside a thing and rises with the distance, so that water or leaves cannot flood the hole."""
    count, labels, stats, _ = cv2.connectedComponentsWithStats(things)
    needed = np.full(things.shape, np.inf, np.float32)
    for label in range(1, count):
        left, top, width, height, area = stats[label].tolist()
        reach = int(_REACH * area**0.5) + _MARGIN
        box = np.s_[max(top - reach, 0) : top + height + reach, max(left - reach, 0) : left + width + reach]
        share = distance_to(_mask(labels[box] == label)) / reach
        own = np.where(share < 1, 1 + (_PLAIN_MULTIPLE - 1) * share**2, np.inf)
        np.minimum(needed[box], own, out=needed[box])
    return needed


def _joined_to(seeds: Image, mask: Image) -> Image:
    count, labels = cv2.connectedComponents(mask)
    kept = np.zeros(count, np.uint8)
    owners = cast(NDArray[np.int32], labels)
    kept[owners[seeds > 0]] = 255
    return kept.take(owners)
