"""Masks as horizontal runs. Masks are mostly empty, so this labels them faster than OpenCV does."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.cpu.instructions import count_ones
from bgsep.kernels.cpu.jit import helper, inlined
from bgsep.kernels.host.bits import LAST, ONE, Words, u64

Runs: TypeAlias = NDArray[np.int64]
"""One row for each run, in reading order: y, the first x, and one past the last x."""
Labels: TypeAlias = NDArray[np.int64]


@helper
def find_runs(words: Words) -> Runs:
    flat, pitch, count = words.reshape(-1), words.shape[1], 0
    edges = np.empty(len(flat), u64)  # where a run begins or has ended
    edges[0] = flat[0] ^ flat[0] << ONE
    for i in range(len(flat) - 1):
        edges[i + 1] = flat[i + 1] ^ (flat[i + 1] << ONE | flat[i] >> LAST)
    for i in range(len(edges)):
        count += count_ones(edges[i])
    runs, found = np.empty((count // 2, 3), np.int64), 0
    for y in range(len(words)):
        for w in range(pitch):
            left = edges[y * pitch + w]
            while left:
                rest = left & (left - ONE)
                runs[found >> 1, 0] = y
                runs[found >> 1, 1 + (found & 1)] = 64 * w + count_ones((left ^ rest) - ONE)
                left, found = rest, found + 1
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
