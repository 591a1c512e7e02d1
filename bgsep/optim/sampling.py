"""Which of the N components of f the step k = 1, 2, ... looks at. A seed and k decide it, with no state."""

import math

import numpy as np


def is_snapshot(step: int, interval: int) -> bool:
    """Whether (k - 1) mod K₀ = 0. With an interval of 0, only the first step is a snapshot."""
    return (step - 1) % interval == 0 if interval else step == 1


def one_component(step: int, count: int, order: str, seed: int) -> int:
    """The i of Algorithm 2."""
    if order == "cyclic":
        return (step - 1) % count
    return int(np.random.default_rng([seed, step]).integers(count))


def growing_sample(step: int, count: int, rate: float, seed: int) -> list[int]:
    """The I_k of Algorithm 3: ⌈N·(1 - e^(-βk))⌉ components, drawn without replacement."""
    size = math.ceil(count * -math.expm1(-rate * step))
    return sorted(np.random.default_rng([seed, step]).choice(count, size, replace=False).tolist())
