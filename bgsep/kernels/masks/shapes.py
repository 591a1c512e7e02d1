"""The tracker's loops over a mask's runs: its blobs, their measures, and the gaps between them.

Lengths are in pixels. A *covariance* is the 2 x 2 one of the places of some pixels, and a *box* is their
left, top, right and bottom, the last two being one past them.
"""

import math
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.jit import Bytes2, Doubles, Doubles1, Doubles2, helper, kernel, leaf
from bgsep.kernels.masks.bits import SET, Labels, Runs, find_runs, label_runs, to_words

Boxes: TypeAlias = Annotated[NDArray[np.int64], 2]

_FAR = 1 << 20  # beyond any frame
_MOST_RUNS = 200  # of a blob, that a gap is measured from


@kernel
def find_blobs(mask: Bytes2, least_area: int) -> tuple[Runs, Labels, int]:
    """The runs of the 8-connected parts of at least `least_area` pixels, each one's part, and the count."""
    runs = find_runs(to_words(mask, SET))
    firsts, sums = label_runs(runs, np.bool_(True)), np.zeros((3, len(runs)), np.int64)
    areas, numbers, labels = sums[0], sums[1], sums[2]
    for i in range(len(runs)):
        areas[firsts[i]] += runs[i, 2] - runs[i, 1]
    kept = count = 0
    for i in range(len(runs)):
        if areas[firsts[i]] >= least_area:
            if firsts[i] == i:
                numbers[i], count = count, count + 1
            runs[kept, 0], runs[kept, 1], runs[kept, 2] = runs[i, 0], runs[i, 1], runs[i, 2]
            labels[kept], kept = numbers[firsts[i]], kept + 1
    return runs[:kept], labels[:kept], count


@leaf
def add_moments(run: Runs, weight: float, sums: Doubles) -> None:
    """Add a run's pixels to six sums: of 1, x, y, x², xy and y²."""
    length, x, y = run[2] - run[1], (run[1] + run[2] - 1) / 2, float(run[0])
    for k, term in enumerate((1.0, x, y, x * x + length * length / 12, x * y, y * y + 1 / 12)):
        sums[k] += weight * length * term


@leaf
def read_moments(sums: Doubles, centre: Doubles, covariance: Doubles) -> None:
    area = max(sums[0], 1e-9)
    centre[0], centre[1] = x, y = sums[1] / area, sums[2] / area
    covariance[0, 0], covariance[1, 1] = sums[3] / area - x * x, sums[5] / area - y * y
    covariance[0, 1] = covariance[1, 0] = sums[4] / area - x * y


@kernel
def measure(runs: Runs, labels: Labels, count: int) -> tuple[Doubles, Doubles, Doubles, Boxes]:
    """The area, centre, covariance and box of the groups 0 to `count` - 1, given each run's label."""
    sums, box = np.zeros((count, 6)), np.zeros((count, 4), np.int64)
    area, centre, covariance = np.zeros(count), np.zeros((count, 2)), np.zeros((count, 2, 2))
    for k in range(count):
        box[k, 0] = box[k, 1] = _FAR
    for i in range(len(runs)):
        own = box[labels[i]]
        add_moments(runs[i], 1.0, sums[labels[i]])
        own[0], own[1] = min(own[0], runs[i, 1]), min(own[1], runs[i, 0])
        own[2], own[3] = max(own[2], runs[i, 2]), max(own[3], runs[i, 0] + 1)
    for k in range(count):
        area[k] = sums[k, 0]
        read_moments(sums[k], centre[k], covariance[k])
    return area, centre, covariance, box


@helper
def by_label(labels: Labels, count: int) -> tuple[Labels, Labels]:
    """The places that have label k are `order[starts[k] : starts[k + 1]]`. Negative labels are left out."""
    starts, order = np.zeros(count + 2, np.int64), np.zeros(len(labels), np.int64)
    for label in labels:
        starts[max(label, 0) + 2] += label >= 0
    for k in range(count):
        starts[k + 2] += starts[k + 1]
    for i in range(len(labels)):
        if labels[i] >= 0:
            order[starts[labels[i] + 1]] = i
            starts[labels[i] + 1] += 1
    return order, starts


@leaf
def _gap(box: Labels, left: int, top: int, right: int, bottom: int) -> float:
    across, down = max(box[0] - right, left - box[2], 0), max(box[1] - bottom, top - box[3], 0)
    return math.sqrt(across * across + down * down)


@leaf
def _gap_to_runs(box: Labels, runs: Runs, chosen: Labels) -> float:
    """Two boxes say little of slanted things."""
    least, stride = float(_FAR), (len(chosen) + _MOST_RUNS - 1) // _MOST_RUNS
    for step in range(len(chosen) // stride):
        run = runs[chosen[step * stride]]
        least = min(least, _gap(box, run[1], run[0], run[2], run[0] + 1))
    return least


@kernel
def find_neighbours(runs: Runs, labels: Labels, box: Boxes, area: Doubles1, reach: Doubles1) -> Doubles:
    """A row for each blob within the `reach` of a larger one: the two, and the gap between them."""
    (order, starts), pairs, count = by_label(labels, len(box)), np.zeros((len(box) + 1, 3)), 0
    tallest = 0
    for k in range(len(box)):
        tallest = max(tallest, box[k, 3] - box[k, 1])
    for large in range(len(box)):
        own, height = box[large], reach[large]
        first = large  # Blobs are in the order of their tops, so the near ones are near in that order too.
        while first > 0 and box[first - 1, 1] + tallest + height >= own[1]:
            first -= 1
        for small in range(first, len(box)):
            if box[small, 1] > own[3] + height:
                break
            if area[small] > area[large] or (area[small] == area[large] and small >= large):
                continue
            if _gap(box[small], own[0], own[1], own[2], own[3]) > reach[large]:
                continue
            gap = max(
                _gap_to_runs(box[small], runs, order[starts[large] : starts[large + 1]]),
                _gap_to_runs(own, runs, order[starts[small] : starts[small + 1]]),
            )
            if gap <= reach[large]:
                pairs = _doubled(pairs) if count == len(pairs) else pairs
                pairs[count, 0], pairs[count, 1], pairs[count, 2] = small, large, gap
                count += 1
    return pairs[:count]


@helper
def _doubled(rows: Doubles) -> Doubles:
    longer = np.zeros((2 * len(rows), rows.shape[1]))
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            longer[i, j] = rows[i, j]
    return longer


@kernel
def find_nearest(points: Doubles2, centres: Doubles2, count: int) -> Boxes:
    """For each point, its `count` nearest centres, the nearest first. There must be so many."""
    nearest, distances = np.zeros((len(points), count), np.int64), np.zeros(count)
    for i in range(len(points)):
        for j in range(len(centres)):
            distance = (points[i, 0] - centres[j, 0]) ** 2 + (points[i, 1] - centres[j, 1]) ** 2
            if j < count or distance < distances[count - 1]:
                k = min(j, count - 1)
                while k > 0 and distance < distances[k - 1]:
                    distances[k], nearest[i, k], k = distances[k - 1], nearest[i, k - 1], k - 1
                distances[k], nearest[i, k] = distance, j
    return nearest
