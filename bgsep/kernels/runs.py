"""Masks as horizontal runs. Masks are mostly empty, so this labels them faster than OpenCV does."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.cpu.jit import Bytes, helper, inlined, signed

Runs: TypeAlias = NDArray[np.int64]
"""One row for each run, in reading order: y, the first x, and one past the last x."""
Labels: TypeAlias = NDArray[np.int64]


@helper
def find_runs(image: Bytes, bits: np.uint8, invert: np.bool_) -> Runs:
    """The runs of values that have any of these bits; or, inverted, none of them."""
    height, width = image.shape
    words_per_row = width // 8 + 1
    edges, count = np.zeros((height, 8 * words_per_row), np.uint8), 0
    for y in range(height):
        row, edge = image[y], edges[y]
        for x in range(width - 1):
            edge[x + 1] = (row[x] & bits == 0) != (row[x + 1] & bits == 0)
        edge[0], edge[width] = (row[0] & bits == 0) == invert, (row[width - 1] & bits == 0) == invert
    words = edges.view(np.uint64)
    for y in range(height):
        for w in range(words_per_row):  # the product gathers the sum of the eight bytes in the top one
            count += signed((words[y, w] * np.uint64(0x0101010101010101)) >> np.uint64(56))
    runs, found = np.empty((count // 2, 3), np.int64), 0
    for y in range(height):
        for w in range(words_per_row):
            for x in range(8 * w, 8 * w + 8 if words[y, w] else 0):
                if edges[y, x]:
                    runs[found >> 1, 0], runs[found >> 1, 1 + (found & 1)] = y, x
                    found += 1
    return runs


@inlined
def _root(parents: Labels, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@helper
def label_runs(runs: Runs, diagonal: np.bool_) -> Labels:
    """For each run, the index of the first run of its blob."""
    parents, above = np.empty(len(runs), np.int64), 0
    for i in range(len(runs)):
        parents[i] = i
        y, begin, end = runs[i, 0], runs[i, 1] - diagonal, runs[i, 2] + diagonal
        while runs[above, 0] < y - 1 or (runs[above, 0] == y - 1 and runs[above, 2] <= begin):
            above += 1
        j = above
        while runs[j, 0] == y - 1 and runs[j, 1] < end:
            a, b = _root(parents, i), _root(parents, j)
            parents[max(a, b)] = min(a, b)
            j += 1
    for i in range(len(runs)):
        parents[i] = parents[parents[i]]
    return parents
