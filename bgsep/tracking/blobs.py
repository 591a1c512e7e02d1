"""A mask as runs of pixels, the blobs that they form, and the measures of any group of them.

After one pass over the mask, all the work is in proportion to the runs, not to the frame.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bgsep.images import Image
from bgsep.tracking.records import Flags, Floats, Integers

_ROW = 1 << 20  # More than any width, so that row * _ROW + column sorts pixels in reading order.
_GOLDEN = 0.6180339887
_MOST_SIZE_SHARE = 0.1  # of the frame's diagonal


class Runs(NamedTuple):
    """Stretches of set pixels within one row. `stop` is one past the last."""

    row: Integers
    start: Integers
    stop: Integers

    @classmethod
    def of(cls, mask: Image) -> Self:
        """The mask's runs, in reading order."""
        rows, width = np.flatnonzero(mask.max(axis=1)), mask.shape[1] + 2
        padded = np.zeros((len(rows), width), bool)
        np.not_equal(mask[rows], 0, out=padded[:, 1:-1])
        flat = padded.ravel()
        row, column = np.divmod(np.flatnonzero(flat[1:] != flat[:-1]), width)
        return cls(rows[row[::2]], column[::2], column[1::2])

    def take(self, chosen: Integers | Flags) -> "Runs":
        return Runs(self.row[chosen], self.start[chosen], self.stop[chosen])

    @property
    def lengths(self) -> Integers:
        return self.stop - self.start

    @property
    def centres(self) -> Floats:
        return np.column_stack([(self.start + self.stop - 1) / 2, self.row])


class Shapes(NamedTuple):
    """The measures of some groups of pixels. Those of a group with no area mean nothing."""

    area: Floats
    centre: Floats
    spread: Floats
    """n x 2 x 2, the covariance of the pixels' places."""
    box: Integers


def spans(firsts: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Every member of some ranges of whole numbers: which range it is in, and its value."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (firsts - np.cumsum(counts) + counts)[which]


def members(labels: Integers, wanted: Integers) -> tuple[Integers, Integers]:
    """Every pair of an index into `wanted` and an index into `labels` at which the two are equal."""
    order = np.argsort(labels, kind="stable")
    first, last = (np.searchsorted(labels[order], wanted, side) for side in ("left", "right"))
    which, places = spans(first, last - first)
    return which, order[places]


def measure(runs: Runs, labels: Integers, count: int, weights: Floats | None = None) -> Shapes:
    """Measure the groups 0 to `count` - 1, given each run's label."""
    lengths, (x, y) = runs.lengths, runs.centres.T
    mass = lengths if weights is None else lengths * weights
    area = np.bincount(labels, mass, count).astype(np.float64)
    terms = x, y, x * x + lengths**2 / 12, x * y, y * y + 1 / 12
    mx, my, xx, xy, yy = (np.bincount(labels, mass * term, count) / np.maximum(area, 1e-9) for term in terms)
    spread = np.column_stack([xx - mx * mx, xy - mx * my, xy - mx * my, yy - my * my]).reshape(-1, 2, 2)
    box = np.repeat([[_ROW], [_ROW], [0], [0]], count, axis=1)
    np.minimum.at(box[0], labels, runs.start)
    np.minimum.at(box[1], labels, runs.row)
    np.maximum.at(box[2], labels, runs.stop)
    np.maximum.at(box[3], labels, runs.row + 1)
    return Shapes(area, np.column_stack([mx, my]), spread, box.T)


def sample(runs: Runs, labels: Integers, wanted: Integers, count: int) -> Floats:
    """The x and y of `count` pixels, spread over each of the wanted groups."""
    which, chosen = members(labels, wanted)
    lengths = runs.lengths[chosen]
    area, ends = np.bincount(which, lengths, len(wanted)), np.cumsum(lengths)
    # Even steps would line up in columns.
    shares = (np.arange(count) + np.arange(count) * _GOLDEN % 1) / count
    places = ((np.cumsum(area) - area)[:, None] + area[:, None] * shares).astype(np.int64)
    run = np.searchsorted(ends, places, "right")
    return np.stack([runs.stop[chosen[run]] - (ends[run] - places), runs.row[chosen[run]]], -1, dtype=float)


class Blobs:
    """The 8-connected parts of a mask that have at least `least_area` pixels.

    Attributes:
        labels: the blob of each of the `runs`.
        size: the root of each blob's area, up to a limit. It is the length that rules about it are scaled by.
    """

    def __init__(self, mask: Image, least_area: int) -> None:
        runs = Runs.of(mask)
        labels = _connect(runs)
        is_kept = np.bincount(labels, runs.lengths) >= least_area
        self.runs, self.count = runs.take(is_kept[labels]), int(is_kept.sum())
        self.labels: Integers = (np.cumsum(is_kept) - 1)[labels[is_kept[labels]]]
        self.shapes = measure(self.runs, self.labels, self.count)
        self.size: Floats = np.minimum(np.sqrt(self.shapes.area), _MOST_SIZE_SHARE * np.hypot(*mask.shape))

    def at(self, points: Floats) -> Integers:
        """The blob under each point, or -1. There must be a blob."""
        x, y = np.moveaxis(np.rint(points).astype(np.int64), -1, 0)
        runs = self.runs
        run = np.searchsorted(runs.row * _ROW + runs.start, y * _ROW + x, "right") - 1
        is_inside = (runs.row[run] == y) & (runs.start[run] <= x) & (x < runs.stop[run])
        return np.where(is_inside, self.labels[run], -1)


def _connect(runs: Runs) -> Integers:
    count = len(runs.row)
    if not count:
        return np.zeros(0, np.int64)
    starts, stops = runs.row * _ROW + runs.start, runs.row * _ROW + runs.stop
    first, last = np.searchsorted(stops, starts + _ROW), np.searchsorted(starts, stops + _ROW, "right")
    above, below = spans(first, last - first)
    graph = coo_array((np.ones(len(above)), (above, below)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
