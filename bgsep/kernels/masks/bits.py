"""Masks as packed bits and as horizontal runs.

With 64 places to a word, dilation and erosion cost next to nothing. Masks are mostly empty, so labelling
their runs is faster than OpenCV's labelling of their pixels.
"""

from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.jit import Bytes, helper, inlined, leaf, signed, unsigned
from bgsep.kernels.simd import count_ones, read_word

Words: TypeAlias = NDArray[np.uint64]
"""Place x of a row is bit x % 64 of its word x // 64. A row ends in at least one spare bit, which is 0."""

Runs: TypeAlias = Annotated[NDArray[np.int64], 2]
"""One row for each run, in reading order: y, the first x, and one past the last x."""
Labels: TypeAlias = Annotated[NDArray[np.int64], 1]

# Mixing an unsigned word with a plain integer would give a float.
u64 = np.uint64
NONE, ONE, LAST, ALL = u64(0), u64(1), u64(63), u64(2**64 - 1)
SET = np.uint8(255)


@helper
def new_words(height: int, width: int) -> Words:
    return np.zeros((height, width // 64 + 1), u64)


@helper
def to_words(image: Bytes, bits: np.uint8) -> Words:
    """The places whose values have any of these bits."""
    words = np.empty((len(image), image.shape[1] // 64 + 1), u64)
    flat, (height, width) = image.reshape(-1), image.shape
    for y in range(height):
        for w in range(words.shape[1]):  # reading on into the next row spares each row a slow end
            words[y, w] = read_word(flat, y * width + 64 * w, bits)
    _set_spare(words, width, NONE)
    return words


@leaf
def _set_spare(words: Words, width: int, value: np.uint64) -> None:
    spare = ALL << u64(width % 64)
    for y in range(len(words)):
        words[y, -1] = words[y, -1] & ~spare | value & spare


@helper
def invert(words: Words, width: int) -> Words:
    out = np.empty(words.shape, u64)
    source, target = words.reshape(-1), out.reshape(-1)
    for i in range(len(source)):
        target[i] = ~source[i]
    _set_spare(out, width, NONE)
    return out


# Plain loops spare Numba the compiling of array expressions.
@helper
def both(first: Words, second: Words) -> Words:
    out = np.empty(first.shape, u64)
    a, b, target = first.reshape(-1), second.reshape(-1), out.reshape(-1)
    for i in range(len(target)):
        target[i] = a[i] & b[i]
    return out


@helper
def either(first: Words, second: Words) -> Words:
    out = np.empty(first.shape, u64)
    a, b, target = first.reshape(-1), second.reshape(-1), out.reshape(-1)
    for i in range(len(target)):
        target[i] = a[i] | b[i]
    return out


@helper
def without(first: Words, second: Words) -> Words:
    out = np.empty(first.shape, u64)
    a, b, target = first.reshape(-1), second.reshape(-1), out.reshape(-1)
    for i in range(len(target)):
        target[i] = a[i] & ~b[i]
    return out


@helper
def _grow(words: Words, width: int, steps: int, flip: np.uint64, beyond: np.uint64, within: Words) -> Words:
    """Add each place's neighbours, so many times, wherever `within` is set if that has any rows.

    A `flip` of ALL grows the places that are not set. `beyond` is what lies around the picture.
    """
    source, allowed, pitch = words.reshape(-1), within.reshape(-1), words.shape[1]
    size = len(source)
    flat, above = np.empty(size + 2, u64), np.empty(size + 2 * pitch, u64)
    out, middle, below = flat[1:-1].reshape(words.shape), above[pitch:], above[2 * pitch :]
    flat[0] = flat[-1] = beyond
    for i in range(pitch):
        above[i] = middle[size + i] = beyond
    for i in range(size):
        flat[i + 1] = source[i] ^ flip
    for _ in range(steps):
        _set_spare(out, width, beyond)  # the spare bits part one row from the next
        for i in range(size):
            word = flat[i + 1]
            middle[i] = word | word << ONE | flat[i] >> LAST | word >> ONE | flat[i + 2] << LAST
        for i in range(0 if len(allowed) else size):
            flat[i + 1] = above[i] | middle[i] | below[i]
        added = NONE
        for i in range(len(allowed)):
            new = (above[i] | middle[i] | below[i]) & allowed[i] & ~flat[i + 1]
            flat[i + 1], added = flat[i + 1] | new, added | new
        if len(allowed) and not added:
            break
    for i in range(size if flip else 0):
        flat[i + 1] ^= flip
    _set_spare(out, width, NONE)
    return out


@helper
def dilate(words: Words, width: int, radius: int, beyond: np.uint64) -> Words:
    """Dilate by a square. `beyond` is what lies around the picture: NONE or ALL."""
    return _grow(words, width, signed(radius), NONE, beyond, words[:0])


@helper
def erode(words: Words, width: int, radius: int, beyond: np.uint64) -> Words:
    """Erode by a square."""
    return _grow(words, width, signed(radius), ALL, ~beyond, words[:0])


@helper
def close(words: Words, width: int, radius: int) -> Words:
    """Bridge gaps of up to twice the radius."""
    # Nothing lies beyond the picture, or a thing near its edge would be joined to the edge.
    return either(words, erode(dilate(words, width, radius, NONE), width, radius, NONE))


@helper
def flood(seeds: Words, within: Words, width: int, steps: int) -> Words:
    """The seeds, and the places of `within` that so many steps through it reach."""
    return _grow(seeds, width, steps, NONE, NONE, within)


@leaf
def rows_in_use(words: Words) -> tuple[int, int]:
    """The first row with a set place, and one past the last."""
    top, bottom = len(words), 0
    for y in range(len(words)):
        anything = NONE
        for w in range(words.shape[1]):
            anything |= words[y, w]
        if anything:
            top, bottom = min(top, y), y + 1
    return top, bottom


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


@inlined
def _part_of_run(run: Runs, w: int) -> np.uint64:
    return u64(ALL << u64(max(run[1] - 64 * w, 0)) & ALL >> u64(max(64 * w + 64 - run[2], 0)))


@leaf
def set_run(words: Words, run: Runs) -> None:
    for w in range(run[1] >> 6, (run[2] + 63) >> 6):
        words[run[0], w] |= _part_of_run(run, w)


@leaf
def count_set(words: Words, run: Runs) -> int:
    count = 0
    for w in range(run[1] >> 6, (run[2] + 63) >> 6):
        count += count_ones(words[run[0], w] & _part_of_run(run, w))
    return count


@inlined
def fill_run(image: Bytes, run: Runs) -> None:
    for x in range(unsigned(run[1]), unsigned(run[2])):
        image[unsigned(run[0]), x] = 255


@helper
def to_mask(words: Words, width: int) -> Bytes:
    out, runs = np.zeros((len(words), width), np.uint8), find_runs(words)
    for i in range(len(runs)):
        fill_run(out, runs[i])
    return out


@helper
def fill_holes(words: Words, width: int) -> Words:
    """Set, in place, what cannot be reached from the picture's edge."""
    gaps = find_runs(invert(words, width))
    labels, is_open = label_runs(gaps, np.bool_(False)), np.zeros(len(gaps), np.bool_)
    for i in range(len(gaps)):
        is_open[labels[i]] |= gaps[i, 0] in (0, len(words) - 1) or gaps[i, 1] == 0 or gaps[i, 2] == width
    for i in range(len(gaps)):
        if not is_open[labels[i]]:
            set_run(words, gaps[i])
    return words
