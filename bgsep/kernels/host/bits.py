"""Masks with 64 places to a word, on which growing and wearing cost next to nothing."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.cpu.instructions import read_word
from bgsep.kernels.cpu.jit import Bytes, helper, leaf

Words: TypeAlias = NDArray[np.uint64]
"""Place x of a row is bit x % 64 of its word x // 64. A row ends in at least one spare bit, which is 0."""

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
    words = new_words(*image.shape)
    for y in range(len(words)):
        for w in range(words.shape[1]):
            words[y, w] = read_word(image[y], 64 * w, bits)
    return words


@leaf
def _set_spare(words: Words, width: int, value: np.uint64) -> None:
    spare = ALL << u64(width % 64)
    for y in range(len(words)):
        words[y, -1] = words[y, -1] & ~spare | value & spare


@helper
def inverted(words: Words, width: int) -> Words:
    out = np.empty(words.shape, u64)
    source, target = words.reshape(-1), out.reshape(-1)
    for i in range(len(source)):
        target[i] = ~source[i]
    _set_spare(out, width, NONE)
    return out


@helper
def grown(words: Words, width: int, radius: int, beyond: np.uint64) -> Words:
    """Dilate by a square. `beyond` is what lies around the picture: NONE or ALL."""
    source, pitch = words.reshape(-1), words.shape[1]
    flat, above = np.full(len(source) + 2, beyond), np.full(len(source) + 2 * pitch, beyond)
    out, middle, below = flat[1:-1].reshape(words.shape), above[pitch:], above[2 * pitch :]
    for i in range(len(source)):
        flat[i + 1] = source[i]
    for _ in range(radius):
        _set_spare(out, width, beyond)  # they part one row from the next
        for i in range(len(source)):
            word = flat[i + 1]
            middle[i] = word | word << ONE | flat[i] >> LAST | word >> ONE | flat[i + 2] << LAST
        for i in range(len(source)):
            flat[i + 1] = above[i] | middle[i] | below[i]
    _set_spare(out, width, NONE)
    return out


@helper
def worn(words: Words, width: int, radius: int, beyond: np.uint64) -> Words:
    """Erode by a square."""
    return inverted(grown(inverted(words, width), width, radius, ~beyond), width)
