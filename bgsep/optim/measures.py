"""How well a run went. Each takes one entry a step, and returns float64 running totals for K = 1, 2, ..."""

from collections.abc import Iterable

import torch
from torch import Tensor

from bgsep.errors import ConfigError
from bgsep.optim import arguments


def dynamic_regret(losses: Iterable[float | Tensor], optimal_losses: Iterable[float | Tensor]) -> Tensor:
    """Reg_K = Σ_k h_k(x_k) - h_k(x_k*), from those two values at every step."""
    gaps = _differences("losses", losses, "optimal_losses", optimal_losses)
    if gaps.shape[1] != 1:
        raise ConfigError(f"losses must hold one number a step, not {gaps.shape[1]}.")
    return gaps[:, 0].cumsum(0)


def path_length(optima: Iterable[Tensor]) -> Tensor:
    """W_K = Σ_{k≥2} ‖x_k* - x_{k-1}*‖, from every step's minimiser."""
    path = _stacked("optima", optima)
    path = path.reshape(len(path), -1)
    return _summed_norms(path.diff(dim=0, prepend=path[:1]))


def cumulative_error(used_gradients: Iterable[Tensor], exact_gradients: Iterable[Tensor]) -> Tensor:
    """E_K = Σ_k ‖e_k‖ of one run, from the gradient that every step used and from ∇f_k(x_k)."""
    return _summed_norms(_differences("used_gradients", used_gradients, "exact_gradients", exact_gradients))


def _summed_norms(rows: Tensor) -> Tensor:
    return rows.square().sum(1).sqrt().cumsum(0)


def _differences(name: str, entries: Iterable[object], other_name: str, others: Iterable[object]) -> Tensor:
    """One flat row a step."""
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
