"""Count what has changed: the sums behind the watches for ghosts, for a new scene and for a camera's move.

For the last, a frame is height x width x channels, and only its middle channel is read. A patch has `PATCH` x
`PATCH` samples, `step` pixels apart, and `places` is n x 2: the x and y of each one's first sample.
"""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.jit import Bytes, Bytes2, Bytes3, Floats, Floats2, f32, helper, kernel, leaf, unsigned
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


@kernel
def count_stillness(
    cover: Bytes2,
    luma: Floats2,
    before: Floats2,
    rules: Stillness,
    checks: int,
    counts: Annotated[NDArray[np.int32], 3],
) -> tuple[Bytes, int, int]:
    """Advance by `checks` how long each cell has been masked, still without a break, and still on balance.

    Returns the still cells, and the highest of the first counts and of the last.
    """
    changes, out = _changes_around(luma, before, rules), np.empty(cover.shape, np.uint8)
    zero, step, most, setback = np.int32(0), np.int32(checks), np.uint8(rules.cells), np.int32(rules.setback)
    longest = most_rested = zero
    for y in range(len(cover)):
        masked, still, rested = counts[0, y], counts[1, y], counts[2, y]
        covered, near, row = cover[y], changes[y], out[y]
        for x in range(len(covered)):
            is_still = (covered[x] != 0) & (near[x] <= most)
            age, unbroken = np.int32(masked[x] + step), np.int32(still[x] + step)
            rest = max(np.int32(rested[x] + (step if is_still else -setback)), zero)
            age, rest = (age, rest) if covered[x] else (zero, zero)
            masked[x], still[x], rested[x] = age, unbroken if is_still else zero, rest
            row[x] = 255 if is_still else 0
            longest, most_rested = max(longest, age), max(most_rested, rest)
    return out, int(longest), int(most_rested)


@leaf
def _sum_block(luma: Floats, other: Floats, top: int, left: int, size: int, sums: Floats) -> None:
    """The mean square of each picture's slopes, and their mean product; a row across, and a row down.

    Slopes are taken over two cells, on every eighth row.
    """
    across = other_across = shared_across = down = other_down = shared_down = f32(0)
    for y in range(top, top + size, _ROW_STEP):
        a, a_below, b, b_below = luma[y, left:], luma[y + 2, left:], other[y, left:], other[y + 2, left:]
        for x in range(size):
            ax, ay, bx, by = a[x + 2] - a[x], a_below[x] - a[x], b[x + 2] - b[x], b_below[x] - b[x]
            across, other_across, shared_across = (
                across + ax * ax,
                other_across + bx * bx,
                shared_across + ax * bx,
            )
            down, other_down, shared_down = down + ay * ay, other_down + by * by, shared_down + ay * by
    for k, total in enumerate((across, other_across, shared_across, down, other_down, shared_down)):
        sums[k // 3, k % 3] = total * f32(_ROW_STEP / (size * size))


@leaf
def _correlates(sums: Floats, least: float) -> bool:
    return bool(sums[2] > least * np.sqrt(sums[0] * sums[1]) + 1e-3)


@leaf
def _is_mostly_changed(luma: Floats, background: Floats, top: int, left: int, rules: Edges) -> bool:
    changed = 0
    for y in range(top, top + rules.block, 2):
        for x in range(left, left + rules.block):
            changed += abs(luma[y, x] - background[y, x]) > rules.changed
    return 4 * changed > rules.block**2


@kernel
def count_edges(
    luma: Floats2, background: Floats2, before: Floats2, outside: Bytes2, rules: Edges
) -> tuple[int, int, int, int]:
    """Count all blocks; those inside with edges; and of these, the kept, and the new that are as `before`.

    Edges are new only if they are so both across and down, as a lamp's rolling bands change only the latter.
    """
    size, sums = rules.block, np.empty((2, 3), f32)
    blocks = textured = kept = replaced = 0
    for top in range(0, luma.shape[0] - size - 1, size):
        for left in range(0, luma.shape[1] - size - 1, size):
            blocks += 1
            _sum_block(luma, background, top, left, size, sums)
            energy = max(sums[0, 0] + sums[1, 0], sums[0, 1] + sums[1, 1]) / 2
            if outside[top + size // 2, left + size // 2] or energy <= rules.texture**2:
                continue
            textured += 1
            if _correlates(sums[0], rules.lost) or _correlates(sums[1], rules.lost):
                kept += 1
                continue
            _sum_block(luma, before, top, left, size, sums)
            for k in range(3):
                sums[0, k] += sums[1, k]
            replaced += _correlates(sums[0], rules.stands) and _is_mostly_changed(
                luma, background, top, left, rules
            )
    return blocks, textured, kept, replaced


Places: TypeAlias = Annotated[NDArray[np.int64], 2]

PATCH = 8
_LEAST_CORRELATION = 0.6


@kernel
def sample_patches(frame: Bytes3, places: Places, step: int) -> Floats:
    """The patches, a row each, with a mean of 0 and a length of 1."""
    patches = np.empty((len(places), PATCH * PATCH), f32)
    for i in range(len(places)):
        patch, total, squares = patches[i], 0.0, 0.0
        for j in range(len(patch)):
            patch[j] = frame[
                places[i, 1] + j // PATCH * step, places[i, 0] + j % PATCH * step, frame.shape[2] // 2
            ]
            total, squares = total + patch[j], squares + patch[j] ** 2
        length = np.sqrt(max(squares - total**2 / len(patch), 1.0))
        for j in range(len(patch)):
            patch[j] = (patch[j] - total / len(patch)) / length
    return patches


@leaf
def _correlation(frame: Bytes, x: int, y: int, step: int, patch: Floats) -> float:
    total = squares = shared = f32(0)
    channel = unsigned(frame.shape[2] // 2)
    for row in range(PATCH):
        for j in range(PATCH):
            level = f32(frame[unsigned(y + row * step), unsigned(x + j * step), channel])
            total, squares = total + level, squares + level * level
            shared += level * patch[row * PATCH + j]
    return float(shared / np.sqrt(max(float(squares) - float(total) ** 2 / len(patch), 1.0)))


@kernel
def count_in_place(frame: Bytes3, places: Places, patches: Floats2, step: int, enough: int) -> int:
    """How many patches match in their places, and better than a step to any side. It stops at `enough`."""
    count = 0
    for i in range(len(places)):
        x, y = places[i, 0], places[i, 1]
        here = _correlation(frame, x, y, step, patches[i])
        is_best = here > _LEAST_CORRELATION
        for across, down in ((step, 0), (-step, 0), (0, step), (0, -step)):
            is_best = is_best and here > _correlation(frame, x + across, y + down, step, patches[i])
        count += is_best
        if count == enough:
            break
    return count
