"""The loops behind the search for events: the patches of a mask of cells, and how each has changed.

A picture here is h x w x 3, of luma and two chromas. A patch is given by its runs and their labels.
"""

import numpy as np

from bgsep.kernels.jit import Bytes, Bytes1, Bytes2, Bytes3, Doubles, helper, kernel, leaf
from bgsep.kernels.masks.bits import NONE, SET, Labels, Runs, dilate, find_runs, label_runs, to_words
from bgsep.kernels.records import DARK

_LIGHT_REACH, _DETAIL_REACH = 4, 2  # half the sides of the squares of the local light, and of the local mean
_NOISE_STEP = 5


@kernel
def find_patches(cells: Bytes2, reach: int) -> tuple[Runs, Labels, int]:
    """The runs of the mask once it has grown by `reach`, each one's patch, and the count of patches."""
    runs = find_runs(dilate(to_words(cells, SET), cells.shape[1], reach, NONE))
    labels, count = label_runs(runs, np.bool_(True)), 0
    for i in range(len(runs)):
        if labels[i] == i:
            labels[i], count = count, count + 1
        else:
            labels[i] = labels[labels[i]]
    return runs, labels, count


@kernel
def measure_within(runs: Runs, labels: Labels, count: int, cells: Bytes2, zone: Bytes2) -> Doubles:
    """For the masked part of each patch within the zone: its left, top, right and bottom, and its area."""
    out = np.zeros((count, 5))
    for i in range(len(runs)):
        y, own = runs[i, 0], out[labels[i]]
        for x in range(runs[i, 1], runs[i, 2]):
            if cells[y, x] and zone[y, x] > 127:
                if own[4] == 0:
                    own[0], own[1] = x, y
                own[0], own[2], own[3] = min(own[0], x), max(own[2], x + 1), y + 1
                own[4] += cells[y, x] / 255
    return out


@leaf
def _gap(now: Bytes, then: Bytes, y: int, x: int, channel: int) -> int:
    return abs(int(np.int64(now[y, x, channel]) - np.int64(then[y, x, channel])))


@kernel
def count_levels(runs: Runs, now: Bytes3, then: Bytes3) -> Doubles:
    """Two histograms of some cells: of their lumas, and of their changes outside the runs."""
    counts, i = np.zeros((2, 256)), 0
    for y in range(0, now.shape[0], _NOISE_STEP):
        for x in range(y % 3, now.shape[1], _NOISE_STEP):
            while i < len(runs) and (runs[i, 0] < y or (runs[i, 0] == y and runs[i, 2] <= x)):
                i += 1
            counts[0, now[y, x, 0]] += 1
            if i == len(runs) or runs[i, 0] > y or runs[i, 1] > x:
                counts[
                    1, max(_gap(now, then, y, x, 0), _gap(now, then, y, x, 1), _gap(now, then, y, x, 2))
                ] += 1
    return counts


@helper
def _mean_luma(picture: Bytes, y: int, x: int, reach: int) -> float:
    """Of nine cells of the square around this one."""
    total = 0.0
    for row in (max(y - reach, 0), y, min(y + reach, picture.shape[0] - 1)):
        for column in (max(x - reach, 0), x, min(x + reach, picture.shape[1] - 1)):
            total += picture[row, column, 0]
    return total / 9


@kernel
def sum_changes(runs: Runs, labels: Labels, count: int, now: Bytes3, then: Bytes3, least: float) -> Doubles:
    """Six sums for each patch, as rows.

    The first three count the cells that have changed by more than `least`; those of them that the local light
    does not explain; and those that are brighter. The rest are the sums of the fine detail's squares now and
    then, and of its product.
    """
    sums = np.zeros((6, count))
    for i in range(len(runs)):
        y, patch = runs[i, 0], labels[i]
        for x in range(runs[i, 1], runs[i, 2]):
            seen, known = float(now[y, x, 0]), float(then[y, x, 0])
            if (x + y) % 2:
                new, old = (
                    seen - _mean_luma(now, y, x, _DETAIL_REACH),
                    known - _mean_luma(then, y, x, _DETAIL_REACH),
                )
                sums[3, patch] += new * new
                sums[4, patch] += old * old
                sums[5, patch] += new * old
            luma, chroma = abs(seen - known), max(_gap(now, then, y, x, 1), _gap(now, then, y, x, 2))
            if max(luma, chroma) > least:
                gain = (_mean_luma(now, y, x, _LIGHT_REACH) + DARK) / (
                    _mean_luma(then, y, x, _LIGHT_REACH) + DARK
                )
                sums[0, patch] += 1
                sums[1, patch] += chroma > luma or abs(seen + DARK - gain * (known + DARK)) > least
                sums[2, patch] += seen > known
    return sums


@kernel
def copy_patches(runs: Runs, labels: Labels, is_wanted: Bytes1, source: Bytes3, target: Bytes3) -> None:
    for i in range(len(runs)):
        for x in range(runs[i, 1], runs[i, 2] if is_wanted[labels[i]] else runs[i, 1]):
            for channel in range(3):
                target[runs[i, 0], x, channel] = source[runs[i, 0], x, channel]
