"""A mask as runs of pixels, the blobs that they form, their measures, and which are pieces of one thing.

After one pass over the mask, all the work is in proportion to the runs, not to the frame.
"""

import math
from typing import NamedTuple, Self

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.kernels.masks.bits import Runs
from bgsep.kernels.masks.shapes import find_blobs, find_neighbours, measure
from bgsep.tracking.geometry import determinant
from bgsep.tracking.records import Flags, Floats, Integers

_ROW = 1 << 20  # More than any width, so that row * _ROW + column sorts pixels in reading order.
_MOST_SIZE_SHARE = 0.1  # of the frame's diagonal


class Shapes(NamedTuple):
    """The measures of some groups of pixels. Those of a group with no area mean nothing."""

    area: Floats
    centre: Floats
    covariance: Floats
    """n x 2 x 2, the covariance of the pixels' places."""
    box: Integers

    @classmethod
    def of(cls, runs: Runs, labels: Integers, count: int) -> Self:
        """Measure the groups 0 to `count` - 1, given each run's label."""
        return cls(*measure(runs, labels, count))


class Blobs:
    """The 8-connected parts of a mask that have at least `least_area` pixels.

    Attributes:
        labels: the blob of each of the `runs`.
        size: the root of each blob's area, up to a limit. It is the length that rules about it are scaled by.
    """

    def __init__(self, mask: Image, least_area: int) -> None:
        mask = np.require(mask if mask.dtype == np.uint8 else mask != 0, np.uint8, ["C", "W"])
        self.runs, self.labels, self.count = find_blobs(mask, least_area)
        self.shapes = Shapes.of(self.runs, self.labels, self.count)
        self.size: Floats = np.minimum(np.sqrt(self.shapes.area), _MOST_SIZE_SHARE * math.hypot(*mask.shape))

    def at(self, points: Floats) -> Integers:
        """The blob under each point, or -1. There must be a blob."""
        places, (rows, starts, stops) = np.rint(points).astype(np.int64), self.runs.T
        x, y = places[..., 0], places[..., 1]
        run = np.searchsorted(rows * _ROW + starts, y * _ROW + x, "right") - 1
        return np.where((rows[run] == y) & (starts[run] <= x) & (x < stops[run]), self.labels[run], -1)


_SOLID, _LEAST_TRIMMED_AREA, _SAMPLED_AREA = 0.85, 200, 1000
_THIN, _TRIMMED_BOX = 0.25, 0.55  # shares of the blob's greatest depth, and of its box


def trimmed(mask: Image, blobs: Blobs) -> Image | None:
    """The mask without long, thin parts, such as tails and low shadows; or None if it has none."""
    area, _, covariance, box = blobs.shapes
    is_ragged = area < _SOLID * 4 * math.pi * np.sqrt(determinant(covariance))
    out = None
    for blob in np.flatnonzero(is_ragged & (area >= _LEAST_TRIMMED_AREA)):
        left, top, right, bottom = box[blob].tolist()
        edges = np.zeros((bottom - top, right - left + 1), np.int8)
        y, start, stop = (blobs.runs[blobs.labels == blob] - (top, left, left)).T
        edges[y, start], edges[y, stop] = 1, -1
        own = edges.cumsum(axis=1, dtype=np.uint8)[:, :-1]
        step = max(math.isqrt(int(area[blob]) // _SAMPLED_AREA), 1)
        if (is_thin := _thin_parts(own[::step, ::step])) is not None:
            is_thin = is_thin.repeat(step, axis=0).repeat(step, axis=1)[: bottom - top, : right - left]
            out = mask.copy() if out is None else out
            out[top:bottom, left:right][is_thin & (own > 0)] = 0
    return out


def _thin_parts(blob: Image) -> Flags | None:
    """Legs are thin too, and stay: they neither join two bodies nor double the room that one takes."""
    depth = cv2.distanceTransform(np.pad(blob, 1), cv2.DIST_L2, 3)[1:-1, 1:-1]
    thin = _THIN * depth.max()
    is_thin = cv2.distanceTransform((depth <= thin).view(np.uint8), cv2.DIST_L2, 3) > 1.5 * thin + 1
    core = blob & ~is_thin
    is_tighter = math.prod(cv2.boundingRect(core)[2:]) < _TRIMMED_BOX * blob.size
    return np.asarray(is_thin) if is_tighter or cv2.connectedComponents(core)[0] > 2 else None


CRUMB_SHARE = 0.3
"""A blob with less than this share of its neighbour's area is a crumb beside it."""
# These gaps are in units of the larger blob's size.
_REACH, _REACH_OF_AN_EQUAL = 0.6, 0.15


class Neighbours(NamedTuple):
    """The pairs of blobs that are within reach of each other."""

    small: Integers
    large: Integers
    gap: Floats
    """In units of the larger one's size."""
    is_close: Flags
    """Whether the two would be taken for one thing by their looks alone."""


def neighbours(blobs: Blobs) -> Neighbours:
    area, reach = blobs.shapes.area, _REACH * blobs.size
    pairs = find_neighbours(blobs.runs, blobs.labels, blobs.shapes.box, area, reach)
    small, large = pairs[:, :2].T.astype(np.int64)
    gap, is_crumb = pairs[:, 2] / blobs.size[large], area[small] < CRUMB_SHARE * area[large]
    return Neighbours(small, large, gap, is_crumb | (gap <= _REACH_OF_AN_EQUAL))


def bodies(count: int, near: Neighbours, joins: Flags, is_taken: Flags) -> Integers:
    """For each blob, the blob that stands for its whole thing.

    The pairs in `joins` are joined, the nearest first, but never two groups that both hold a blob that a
    track has taken. Such a blob stands for its group.
    """
    leader, taken = list(range(count)), is_taken.tolist()

    def find(blob: int) -> int:
        while leader[blob] != blob:
            leader[blob] = leader[leader[blob]]
            blob = leader[blob]
        return blob

    order = np.flatnonzero(joins)[np.argsort(near.gap[joins], kind="stable")]
    for pair in zip(near.small[order].tolist(), near.large[order].tolist(), strict=True):
        small, large = map(find, pair)
        if not taken[small]:
            leader[small] = large
        elif not taken[large]:
            leader[large] = small
    return np.array([find(blob) for blob in range(count)], np.int64)
