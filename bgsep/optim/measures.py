"""The paper's measures of a run: dynamic regret, path length and cumulative gradient error.

Each takes one entry for each step, in a list or along a tensor's first dimension. Norms are Euclidean, over
all of an entry's values.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from bgsep.errors import ConfigError
from bgsep.optim import arguments


def dynamic_regret(losses: Iterable[float | Tensor], optimal_losses: Iterable[float | Tensor]) -> Tensor:
    """The dynamic regret of the paper's section II: Reg_K = Σ_k [h_k(x_k) - h_k(x_k*)].

    Args:
        losses: h_k(x_k) for each step, where x_k is the solver's `x` before step k.
        optimal_losses: h_k(x_k*) for each step, the least loss that was possible.

    Returns:
        Reg_K for K = 1, 2, ..., as a float64 tensor.

    Raises:
        ConfigError: the series are empty, differ in shape, or do not hold one number for each step.
    """
    gaps = _differences("losses", losses, "optimal_losses", optimal_losses)
    if gaps.shape[1] != 1:
        raise ConfigError(f"losses must hold one number a step, not {gaps.shape[1]}.")
    return gaps[:, 0].cumsum(0)


def path_length(optima: Iterable[Tensor]) -> Tensor:
    """The path length of the paper's section II: W_K = Σ_{k≥2} ‖x_k* - x_{k-1}*‖.

    Args:
        optima: the minimiser x_k* of each step's loss.

    Returns:
        W_K for K = 1, 2, ..., as a float64 tensor. W_1 is 0.

    Raises:
        ConfigError: the series is empty, or its entries are not numeric or differ in shape.
    """
    path = _stacked("optima", optima)
    path = path.reshape(len(path), -1)
    return _summed_norms(path.diff(dim=0, prepend=path[:1]))


def cumulative_error(used_gradients: Iterable[Tensor], exact_gradients: Iterable[Tensor]) -> Tensor:
    """The cumulative gradient error of one run: E_K = Σ_k ‖e_k‖.

    The E_K of the paper's section II is the expectation of this over runs.

    Args:
        used_gradients: ∇f_k(x_k) + e_k for each step, which is the solver's `last_gradient` after step k.
        exact_gradients: ∇f_k(x_k) for each step.

    Returns:
        E_K for K = 1, 2, ..., as a float64 tensor.

    Raises:
        ConfigError: the series are empty, are not numeric, or differ in shape.
    """
    return _summed_norms(_differences("used_gradients", used_gradients, "exact_gradients", exact_gradients))


def _summed_norms(rows: Tensor) -> Tensor:
    return rows.square().sum(1).sqrt().cumsum(0)


def _differences(name: str, entries: Iterable[object], other_name: str, others: Iterable[object]) -> Tensor:
    """Subtract the second series from the first, and flatten each step's difference into a row."""
    first, second = _stacked(name, entries), _stacked(other_name, others)
    if first.shape != second.shape:
        raise ConfigError(f"{name} has shape {tuple(first.shape)}, but {other_name} {tuple(second.shape)}.")
    return (first - second.to(first)).reshape(len(first), -1)


def _stacked(name: str, entries: Iterable[object]) -> Tensor:
    is_series = entries.ndim > 0 if isinstance(entries, Tensor) else isinstance(entries, Iterable)
    rows = [arguments.real_tensor(f"Each of {name}", entry) for entry in entries] if is_series else []
    if len({row.shape for row in rows}) != 1:
        raise ConfigError(f"{name} must hold one entry a step: at least one, and all of one shape.")
    return torch.stack(rows)
