"""The passes over blobs. They are serial and touch little data, so they always run on the host."""

import numpy as np

from bgsep.kernels.cpu.jit import Bytes, helper, inlined, leaf, serial, unsigned
from bgsep.kernels.evidence import CLEAR, FIRED, MARKED, SHADE, SPECK, STRONG, WEAK
from bgsep.kernels.runs import Runs, find_runs, label_runs


@inlined
def _fill(image: Bytes, run: Runs) -> None:
    for x in range(unsigned(run[1]), unsigned(run[2])):
        image[unsigned(run[0]), x] = 255


@serial
def seeded(grades: Bytes, fewest_specks: int, outline: float) -> Bytes:
    """The weak blobs that hold a strong cell or enough specks, and `outline`·√area marked cells."""
    runs = find_runs(grades, np.uint8(WEAK), np.bool_(False))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((3, len(runs)), np.int64)
    seeds, marks, areas = sums[0], sums[1], sums[2]
    for i in range(len(runs)):
        areas[labels[i]] += runs[i, 2] - runs[i, 1]
        for x in range(runs[i, 1], runs[i, 2]):
            grade = grades[runs[i, 0], x]
            marks[labels[i]] += grade & MARKED != 0
            seeds[labels[i]] += fewest_specks if grade & STRONG else 1 if grade & SPECK else 0
    out = np.zeros(grades.shape, np.uint8)
    for i in range(len(runs)):
        label = labels[i]
        if seeds[label] >= fewest_specks and marks[label] >= outline * np.sqrt(areas[label]):
            _fill(out, runs[i])
    return out


@serial
def fill_holes(mask: Bytes) -> None:
    """Set the empty places that cannot be reached from the picture's edge."""
    height, width = mask.shape
    runs = find_runs(mask, np.uint8(255), np.bool_(True))
    labels, is_open = label_runs(runs, np.bool_(False)), np.zeros(len(runs), np.bool_)
    for i in range(len(runs)):
        is_open[labels[i]] |= runs[i, 0] in (0, height - 1) or runs[i, 1] == 0 or runs[i, 2] == width
    for i in range(len(runs)):
        if not is_open[labels[i]]:
            _fill(mask, runs[i])


@inlined
def _is_unlike_shade(grade: np.uint8) -> bool:
    return bool(grade & (FIRED | SHADE) == FIRED)


@leaf
def _is_hole(grades: Bytes, y: int, x: int) -> bool:
    """Whether the cell lies in a 3 x 3 square of clear ones. Smaller patches are camouflage."""
    for top in range(max(y - 2, 0), min(y + 1, grades.shape[0] - 2)):
        for left in range(max(x - 2, 0), min(x + 1, grades.shape[1] - 2)):
            common = CLEAR
            for i in range(9):
                common &= grades[top + i // 3, left + i % 3]
            if common:
                return True
    return False


@serial
def upright(objects: Bytes, grades: Bytes, smallest: float, low: float, purity: float, solid: float) -> Bytes:
    """The objects of at least `smallest` cells, less their real holes and the shadows that lie beside them.

    A column of an object is shadow if it is under `low` of the object's height and `purity` of it looks like
    shade, provided that `solid` of the object does not.
    """
    runs = find_runs(objects, np.uint8(255), np.bool_(False))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((3, len(runs)), np.int64)
    area, unlike, height = sums[0], sums[1], sums[2]
    for i in range(len(runs)):
        y, label = runs[i, 0], labels[i]
        area[label] += runs[i, 2] - runs[i, 1]
        height[label] = y + 1 - runs[label, 0]
        for x in range(runs[i, 1], runs[i, 2]):
            unlike[label] += _is_unlike_shade(grades[y, x])
    out = np.zeros(objects.shape, np.uint8)
    for i in range(len(runs)):
        top, label = runs[i, 0], labels[i]
        for x in range(runs[i, 1], runs[i, 2] if area[label] >= smallest else 0):
            if top > 0 and objects[top - 1, x]:
                continue
            foot, shade, other = top, 0, 0
            while foot < len(objects) and objects[foot, x]:
                shade += grades[foot, x] & SHADE != 0
                other += _is_unlike_shade(grades[foot, x])
                foot += 1
            is_shade = shade > purity * (shade + other) and unlike[label] > solid * area[label]
            for y in range(top, top if is_shade and foot - top < low * height[label] else foot):
                out[y, x] = 0 if grades[y, x] & CLEAR and _is_hole(grades, y, x) else 255
    return out


@helper
def _pixel_runs(runs: Runs, scale: int, height: int, width: int) -> Runs:
    spans, count = np.empty((len(runs) * scale, 3), np.int64), 0
    for i in range(len(runs)):
        left, right = runs[i, 1] * scale, min(runs[i, 2] * scale, width)
        for y in range(runs[i, 0] * scale, min((runs[i, 0] + 1) * scale, height) if left < right else 0):
            spans[count, 0], spans[count, 1], spans[count, 2] = y, left, right
            count += 1
    return spans[:count]


@serial
def to_pixels(
    cells: Bytes, core: Bytes, grades: Bytes, detail: Bytes, scale: int, votes: Bytes, mask: Bytes
) -> Runs:
    """Draw the cells on an empty `mask` of pixels, and return the runs of pixels that they cover.

    Core cells are whole. In the others, a pixel is set if most of its 3 x 3 neighbours have `detail`,
    its own counting twice.
    `votes` is scratch, two larger each way than `detail`; it must be zero, and is left so.
    """
    runs, whole = (
        find_runs(cells, np.uint8(255), np.bool_(False)),
        16,
    )  # a vote that wins alone, but only for its own pixel
    one, two, size = unsigned(1), unsigned(2), unsigned(scale)
    for i in range(len(runs)):
        row = unsigned(runs[i, 0])
        for cell in range(unsigned(runs[i, 1]), unsigned(runs[i, 2])):
            fixed, open_ = (whole + 1, 0) if core[row, cell] else (0, 1 if grades[row, cell] & WEAK else 0)
            for y in range(row * size, (row + one) * size):
                for x in range(cell * size, (cell + one) * size):
                    votes[y + one, x + one] = fixed | (detail[y, x] & open_)
    spans = _pixel_runs(runs, scale, mask.shape[0], mask.shape[1])
    for i in range(len(spans)):
        y = unsigned(spans[i, 0])
        for x in range(unsigned(spans[i, 1]), unsigned(spans[i, 2])):
            total = (
                votes[y, x]
                + votes[y, x + one]
                + votes[y, x + two]
                + votes[y + one, x]
                + votes[y + one, x + one]
            )
            total += (
                votes[y + one, x + two]
                + votes[y + two, x]
                + votes[y + two, x + one]
                + votes[y + two, x + two]
            )
            mask[y, x] = (
                255
                if (np.uint8(total + votes[y + one, x + one]) & np.uint8(whole - 1) > 4)
                | (votes[y + one, x + one] > 1)
                else 0
            )
    for i in range(len(runs)):
        votes[
            runs[i, 0] * scale + 1 : (runs[i, 0] + 1) * scale + 1,
            runs[i, 1] * scale + 1 : runs[i, 2] * scale + 1,
        ] = 0
    return spans


@serial
def pack(frame: Bytes, runs: Runs) -> Bytes:
    """The pixels of these runs, end to end: far less to keep than the height x width x channels frame."""
    channels, size = frame.shape[2], 0
    for i in range(len(runs)):
        size += (runs[i, 2] - runs[i, 1]) * channels
    packed, rows, place = np.empty(size, np.uint8), frame.reshape(len(frame), -1), unsigned(0)
    for i in range(len(runs)):
        y, left, count = (
            unsigned(runs[i, 0]),
            unsigned(runs[i, 1] * channels),
            unsigned((runs[i, 2] - runs[i, 1]) * channels),
        )
        for j in range(count):
            packed[place + j] = rows[y, left + j]
        place += count
    return packed


@serial
def unpack(packed: Bytes, runs: Runs, mask: Bytes, frame: Bytes) -> None:
    """Put the packed pixels back, where the mask is set."""
    channels, place = unsigned(frame.shape[2]), unsigned(0)
    for i in range(len(runs)):
        y = unsigned(runs[i, 0])
        for x in range(unsigned(runs[i, 1]), unsigned(runs[i, 2])):
            for c in range(channels if mask[y, x] else unsigned(0)):
                frame[y, x, c] = packed[place + c]
            place += channels
