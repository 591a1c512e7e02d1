"""From flagged cells to whole objects. Every mask here is h x w, and each function returns a new one."""

import numpy as np

from bgsep.kernels.jit import Bytes, inlined, leaf, serial, unsigned
from bgsep.kernels.masks.bits import NONE, SET, Runs, dilate, erode, find_runs, invert, label_runs, to_words
from bgsep.kernels.records import (
    CLEAR,
    FIRED,
    MARKED,
    SHADE,
    SPECK,
    STRONG,
    WEAK,
)


@inlined
def _fill(image: Bytes, run: Runs) -> None:
    for x in range(unsigned(run[1]), unsigned(run[2])):
        image[unsigned(run[0]), x] = 255


@serial
def keep_seeded(flags: Bytes, fewest_specks: int, outline: float) -> Bytes:
    """Hysteresis: keep the blobs of `WEAK` cells that hold a seed and show an outline.

    A seed is one `STRONG` cell, or `fewest_specks` cells that are a `SPECK`. An outline is `outline`·√area
    cells that are `MARKED`.
    """
    runs = find_runs(to_words(flags, np.uint8(WEAK)))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((3, len(runs)), np.int64)
    seeds, marks, areas = sums[0], sums[1], sums[2]
    for i in range(len(runs)):
        areas[labels[i]] += runs[i, 2] - runs[i, 1]
        for x in range(runs[i, 1], runs[i, 2]):
            flag = flags[runs[i, 0], x]
            marks[labels[i]] += flag & MARKED != 0
            seeds[labels[i]] += fewest_specks if flag & STRONG else 1 if flag & SPECK else 0
    out = np.zeros(flags.shape, np.uint8)
    for i in range(len(runs)):
        label = labels[i]
        if seeds[label] >= fewest_specks and marks[label] >= outline * np.sqrt(areas[label]):
            _fill(out, runs[i])
    return out


@serial
def close_and_fill(mask: Bytes, radius: int) -> Bytes:
    """Bridge gaps of up to twice the radius, and fill what then cannot be reached from the picture's edge."""
    height, width = mask.shape
    words = to_words(mask, SET)
    # Nothing lies beyond the picture, or a thing near its edge would be joined to the edge.
    bridged = erode(dilate(words, width, radius, NONE), width, radius, NONE)
    for y in range(height):
        for w in range(words.shape[1]):
            words[y, w] |= bridged[y, w]
    things, gaps = find_runs(words), find_runs(invert(words, width))
    labels, is_open = label_runs(gaps, np.bool_(False)), np.zeros(len(gaps), np.bool_)
    for i in range(len(gaps)):
        is_open[labels[i]] |= gaps[i, 0] in (0, height - 1) or gaps[i, 1] == 0 or gaps[i, 2] == width
    out = np.zeros(mask.shape, np.uint8)
    for i in range(len(things)):
        _fill(out, things[i])
    for i in range(len(gaps)):
        if not is_open[labels[i]]:
            _fill(out, gaps[i])
    return out


@inlined
def _is_unlike_shade(flag: np.uint8) -> bool:
    return bool(flag & (FIRED | SHADE) == FIRED)


@leaf
def _is_hole(flags: Bytes, y: int, x: int) -> bool:
    """Whether the cell lies in a 3 x 3 square of clear ones. Smaller patches are camouflage."""
    for top in range(max(y - 2, 0), min(y + 1, flags.shape[0] - 2)):
        for left in range(max(x - 2, 0), min(x + 1, flags.shape[1] - 2)):
            common = CLEAR
            for i in range(9):
                common &= flags[top + i // 3, left + i % 3]
            if common:
                return True
    return False


@serial
def prune(objects: Bytes, flags: Bytes, smallest: float, low: float, purity: float, solid: float) -> Bytes:
    """Remove small objects, real holes, and the shadows that lie beside objects.

    Args:
        objects: the mask.
        flags: of the cells.
        smallest: the fewest cells that an object may have.
        low: a column of an object can be shadow only if it is under this share of the object's height,
        purity: more than this share of it looks like shade,
        solid: and more than this share of the whole object does not.
    """
    runs = find_runs(to_words(objects, SET))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((3, len(runs)), np.int64)
    area, unlike, height = sums[0], sums[1], sums[2]
    for i in range(len(runs)):
        y, label = runs[i, 0], labels[i]
        area[label] += runs[i, 2] - runs[i, 1]
        height[label] = y + 1 - runs[label, 0]
        for x in range(runs[i, 1], runs[i, 2]):
            unlike[label] += _is_unlike_shade(flags[y, x])
    out = np.zeros(objects.shape, np.uint8)
    for i in range(len(runs)):
        top, label = runs[i, 0], labels[i]
        if area[label] < smallest:
            continue
        for x in range(runs[i, 1], runs[i, 2]):
            if top > 0 and objects[top - 1, x]:
                continue
            foot, shade, other = top, 0, 0
            while foot < len(objects) and objects[foot, x]:
                shade += flags[foot, x] & SHADE != 0
                other += _is_unlike_shade(flags[foot, x])
                foot += 1
            is_shade = shade > purity * (shade + other) and unlike[label] > solid * area[label]
            if is_shade and foot - top < low * height[label]:
                continue
            for y in range(top, foot):
                out[y, x] = 0 if flags[y, x] & CLEAR and _is_hole(flags, y, x) else 255
    return out
