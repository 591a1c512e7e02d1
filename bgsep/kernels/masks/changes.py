"""Count what has changed between two checks: the sums behind the search for ghosts and for a new scene."""

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.jit import Bytes, Floats, f32, helper, leaf, serial, unsigned
from bgsep.kernels.records import Edges, Stillness

_ROW_STEP = 8


@leaf
def _mirrored(place: int, length: int) -> int:
    period = max(2 * length - 2, 1)
    return min(place % period, period - place % period)


@helper
def _changes_around(luma: Floats, before: Floats, rules: Stillness) -> Bytes:
    """How many cells have changed in the square around each, with the edges mirrored.

    The rows come out longer than they went in.
    """
    (height, width), reach, least = luma.shape, rules.size // 2, f32(rules.change)
    pitch = width + 2 * reach
    changed = np.zeros((height + rules.size) * pitch, np.uint8)
    for y in range(-reach, height + reach):
        now, then = luma[_mirrored(y, height)], before[_mirrored(y, height)]
        padded = changed[(y + reach) * pitch :]
        row = padded[reach:]
        for x in range(width):
            row[x] = abs(now[x] - then[x]) > least
        for j in range(reach):
            padded[j], row[width + j] = row[_mirrored(j - reach, width)], row[_mirrored(width + j, width)]
    for step, length in ((pitch, (height + 1) * pitch), (1, height * pitch)):
        sums = np.zeros(length, np.uint8)
        for j in range(rules.size):
            shifted = changed[j * step :]
            for i in range(length):
                sums[i] += shifted[i]
        changed = sums
    return changed.reshape(height, pitch)


@serial
def count_stillness(
    objects: Bytes, luma: Floats, before: Floats, rules: Stillness, counts: NDArray[np.int32]
) -> tuple[Bytes, int, int]:
    """Advance how long each cell has been masked, still without a break, and still on balance.

    Returns the still cells, and the highest of the first counts and of the last.
    """
    changes, out = _changes_around(luma, before, rules), np.empty(objects.shape, np.uint8)
    zero, one, most, setback = np.int32(0), np.int32(1), np.uint8(rules.cells), np.int32(rules.setback)
    longest = most_rested = zero
    for y in range(len(objects)):
        masked, still, rested = counts[0, y], counts[1, y], counts[2, y]
        covered, near, row = objects[y], changes[y], out[y]
        for x in range(len(covered)):
            is_still = (covered[x] != 0) & (near[x] <= most)
            age, unbroken = np.int32(masked[x] + one), np.int32(still[x] + one)
            rest = max(np.int32(rested[x] + (one if is_still else -setback)), zero)
            age, rest = (age, rest) if covered[x] else (zero, zero)
            masked[x], still[x], rested[x] = age, unbroken if is_still else zero, rest
            row[x] = 255 if is_still else 0
            longest, most_rested = max(longest, age), max(most_rested, rest)
    return out, int(longest), int(most_rested)


@helper
def _slope_products(first: Floats, second: Floats, size: int) -> Floats:
    """In each block, the mean square of each picture's slopes, and their mean product: 3 x blocks.

    Slopes are taken across and down, over two cells, on every eighth row.
    """
    rows, columns = max(first.shape[0] - 2, 0) // size, max(first.shape[1] - 2, 0) // size
    out, share = np.zeros((3, rows * columns), f32), f32(_ROW_STEP / (2 * size * size))
    for y in range(0, rows * size, _ROW_STEP):
        a, a_below, b, b_below = first[y], first[y + 2], second[y], second[y + 2]
        for column in range(columns):
            own = other = shared = f32(0)
            for j in range(size):
                x, right = unsigned(column * size + j), unsigned(column * size + j + 2)
                ax, ay, bx, by = a[right] - a[x], a_below[x] - a[x], b[right] - b[x], b_below[x] - b[x]
                own, other = own + ax * ax + ay * ay, other + bx * bx + by * by
                shared += ax * bx + ay * by
            for k, total in enumerate((own, other, shared)):
                out[k, y // size * columns + column] += share * total
    return out


@serial
def count_edges(
    luma: Floats, background: Floats, before: Floats, outside: Bytes, rules: Edges
) -> tuple[int, int, int]:
    """Count the blocks, those inside that have edges, and those whose edges are new but as `before`."""
    known, earlier = (
        _slope_products(luma, background, rules.block),
        _slope_products(luma, before, rules.block),
    )
    columns, textured, replaced = (luma.shape[1] - 2) // rules.block, 0, 0
    for i in range(known.shape[1]):
        y, x = i // columns * rules.block + rules.block // 2, i % columns * rules.block + rules.block // 2
        if outside[y, x] == 0 and max(known[0, i], known[1, i]) > rules.texture**2:
            is_lost = known[2, i] < rules.lost * np.sqrt(known[0, i] * known[1, i]) + 0.1
            stands = earlier[2, i] > rules.stands * np.sqrt(earlier[0, i] * earlier[1, i])
            textured, replaced = textured + 1, replaced + (is_lost and stands)
    return known.shape[1], textured, replaced
