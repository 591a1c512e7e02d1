"""Join the pieces of one thing: a tail, a foot or the half beyond a post goes with its body."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bgsep.tracking.blobs import Blobs, members, spans
from bgsep.tracking.records import Flags, Floats, Integers

CRUMB_SHARE = 0.3
"""A blob with less than this share of its neighbour's area is a crumb beside it."""
# These gaps are in units of the larger blob's size.
_REACH, _REACH_OF_AN_EQUAL = 0.6, 0.15
_UPRIGHT = 0.6  # People come apart at the waist and neck but walk side by side, so height counts for less.
_MOST_RUNS = 200  # of a blob, that a gap is measured from


class Neighbours(NamedTuple):
    """The pairs of blobs that are within reach of each other."""

    small: Integers
    large: Integers
    gap: Floats
    """In units of the larger one's size."""
    is_crumb: Flags

    @property
    def is_close(self) -> Flags:
        """Whether the two would be taken for one thing by their looks alone."""
        return self.is_crumb | (self.gap <= _REACH_OF_AN_EQUAL)


def neighbours(blobs: Blobs) -> Neighbours:
    box, area = blobs.shapes.box, blobs.shapes.area
    middle, radius = (box[:, :2] + box[:, 2:]) / 2, np.hypot(*(box[:, 2:] - box[:, :2]).T) / 2
    found = KDTree(middle).query_ball_point(middle, 2 * radius + _REACH / _UPRIGHT * blobs.size)
    large = np.repeat(np.arange(blobs.count), [len(near) for near in found])
    small = np.fromiter(chain.from_iterable(found), np.int64, len(large))
    rank = np.argsort(np.argsort(area, kind="stable"))
    is_near = (rank[small] < rank[large]) & (_box_gaps(box[small], box[large]) <= _REACH * blobs.size[large])
    small, large = small[is_near], large[is_near]
    gap = np.maximum(_gaps(blobs, small, large), _gaps(blobs, large, small)) / blobs.size[large]
    is_near = gap <= _REACH
    small, large = small[is_near], large[is_near]
    return Neighbours(small, large, gap[is_near], area[small] < CRUMB_SHARE * area[large])


def _box_gaps(first: Integers, second: Integers) -> Floats:
    apart = np.maximum(np.maximum(first[:, :2] - second[:, 2:], second[:, :2] - first[:, 2:]), 0)
    return np.asarray(np.hypot(apart[:, 0], _UPRIGHT * apart[:, 1]))


def _gaps(blobs: Blobs, boxed: Integers, exact: Integers) -> Floats:
    """From the box of one blob to the runs of the other, as two boxes say little of slanted things."""
    gaps = np.full(len(boxed), np.inf)
    if len(boxed):
        counts = np.bincount(blobs.labels)
        order = members(blobs.labels, np.arange(blobs.count))[1]
        strides = -(-counts[exact] // _MOST_RUNS)
        pair, step = spans(np.zeros_like(exact), counts[exact] // strides)
        runs = blobs.runs.take(order[(np.cumsum(counts) - counts)[exact[pair]] + step * strides[pair]])
        boxes = np.column_stack([runs.start, runs.row, runs.stop, runs.row + 1])
        np.minimum.at(gaps, pair, _box_gaps(blobs.shapes.box[boxed[pair]], boxes))
    return gaps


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
