"""From flagged cells to whole objects. Every mask here is h x w."""

import numpy as np

from bgsep.kernels.jit import Bytes, Bytes2, helper, inlined, kernel
from bgsep.kernels.masks.bits import (
    NONE,
    ONE,
    SET,
    Words,
    close,
    dilate,
    erode,
    fill_holes,
    fill_run,
    find_runs,
    label_runs,
    new_words,
    set_run,
    to_mask,
    to_words,
    without,
)
from bgsep.kernels.records import CLEAR, MARKED, SHADE, SPECK, STRONG, WEAK

_OUTLINE_REACH = 3  # from the eroded inside of a patch to the middle of its outline


@kernel
def keep_seeded(flags: Bytes2, smallest: int) -> Bytes:
    """Hysteresis: keep the blobs of `WEAK` cells that hold a seed, show an outline, and are not too small.

    A seed is one `STRONG` cell, or a third of the `smallest` area in cells that are a `SPECK`. An outline is
    √area cells that are `MARKED`, which is a quarter of a square's; less two, as the slopes of a lone cell
    lie around it. Specks count as marks, as an edge of colour alone leaves none.
    """
    runs = find_runs(to_words(flags, np.uint8(WEAK)))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((3, len(runs)), np.int64)
    seeds, marks, areas = sums[0], sums[1], sums[2]
    for i in range(len(runs)):
        areas[labels[i]] += runs[i, 2] - runs[i, 1]
        for x in range(runs[i, 1], runs[i, 2]):
            flag = flags[runs[i, 0], x]
            marks[labels[i]] += flag & (MARKED | SPECK) != 0
            seeds[labels[i]] += smallest if flag & STRONG else 3 if flag & SPECK else 0
    out = np.zeros(flags.shape, np.uint8)
    for i in range(len(runs)):
        label = labels[i]
        if min(seeds[label], areas[label]) >= smallest and marks[label] >= np.sqrt(areas[label]) - 2:
            fill_run(out, runs[i])
    return out


@inlined
def _vote(flags: Bytes, edge: np.uint8, is_sharp: np.bool_) -> int:
    return 1 if ((flags[0] | flags[1] | flags[2]) & edge != 0) == is_sharp else -1


@helper
def patches_by_outline(
    even: Words, flags: Bytes, edge: np.uint8, is_sharp: np.bool_, is_blurred: np.bool_
) -> Words:
    """The insides of the even patches whose outline is mostly sharp if `is_sharp`, and else soft.

    The outline is sampled at the ends of a patch's rows and columns, and is sharp where they meet a cell
    with any of the flags in `edge`. The rows and the columns must both say so. If the frame `is_blurred`
    by a warp, it is enough that neither says otherwise.
    """
    (height, width), reach = flags.shape, _OUTLINE_REACH
    inside = erode(even, width, 1, NONE)
    runs = find_runs(inside)
    labels, votes = label_runs(runs, np.bool_(False)), np.zeros((2, len(runs)), np.int64)
    for i in range(len(runs)):
        y, start, stop = runs[i, 0], runs[i, 1], runs[i, 2]
        for first in (start - reach, stop):
            if 0 <= first <= width - reach:
                votes[0, labels[i]] += _vote(flags[y, first : first + reach], edge, is_sharp)
        for beside, first in ((y - 1, y - reach), (y + 1, y + 1)):
            for x in range(start, stop if 0 <= first <= height - reach else start):
                if not inside[beside, x >> 6] >> np.uint64(x & 63) & ONE:
                    votes[1, labels[i]] += _vote(flags[first : first + reach, x], edge, is_sharp)
    patches = new_words(len(flags), width)
    for i in range(len(runs)):
        rows, columns = votes[0, labels[i]], votes[1, labels[i]]
        # The fringe of a thing makes smaller patches.
        if min(rows, columns) >= (0 if is_blurred else reach) and rows + columns >= 2 * reach:
            set_run(patches, runs[i])
    return patches


@kernel
def add_even_patches(cover: Bytes2, flags: Bytes2, is_warped: bool) -> None:
    """Add, in place, the dim and even patches that have a sharp outline.

    Such a patch is no darker than a soft shadow, but a shadow fades out.
    """
    width = flags.shape[1]
    dim = without(to_words(flags, np.uint8(SHADE)), to_words(flags, np.uint8(MARKED | CLEAR)))
    patches = patches_by_outline(dim, flags, np.uint8(MARKED), np.bool_(True), np.bool_(is_warped))
    grown = find_runs(dilate(patches, width, _OUTLINE_REACH - 1, NONE))
    for i in range(len(grown)):
        fill_run(cover, grown[i])


@kernel
def close_and_fill(mask: Bytes2, radius: int) -> Bytes:
    """Bridge gaps of up to twice the radius, and fill what then cannot be reached from the picture's edge."""
    width = mask.shape[1]
    return to_mask(fill_holes(close(to_words(mask, SET), width, radius), width), width)
