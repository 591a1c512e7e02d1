"""Which of the N components of f each step looks at."""

import itertools
from collections.abc import Iterator

import numpy as np


def svrg_samples(count: int, order: str, seed: int) -> Iterator[list[int]]:
    """Every component at the first step, which is a snapshot; then one a step, as in Algorithm 2."""
    yield list(range(count))
    generator = np.random.default_rng(seed)
    for step in itertools.count():
        yield [step % count if order == "cyclic" else int(generator.integers(count))]
