"""The paper's measures of a run, and its bounds on them, with the constants of its proofs.

A measure takes one entry for each step, in a list or along a tensor's first dimension. Norms are Euclidean.
W_K, E_K and V_K come as running totals for K = 1, 2, ..., and so do the bounds.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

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


# Lemma 5 leaves Γ free within a range. The bound is about at its tightest this far into it.
_GAMMA_POSITION = 1 / 3


@dataclass(frozen=True)
class Bounds:
    """The bounds for step size α, on f_k that are μ-strongly convex and L-smooth.

    `smoothness` is L, and `first_gap` is ‖x_1 - x_1*‖.
    """

    alpha: float
    mu: float
    smoothness: float
    first_gap: float

    def __post_init__(self) -> None:
        limit = 2 * self.mu / self.smoothness**2
        if not 0 < self.alpha < limit:
            raise ConfigError(f"The bounds need a step below 2μ/L² = {limit:.3g}, not {self.alpha:g}.")

    @property
    def rho(self) -> float:
        """Lemma 1: ‖x_{k+1} - x_k*‖ ≤ ρ‖x_k - x_k*‖ + α‖e_k‖."""
        return math.sqrt(1 - self.alpha * (2 * self.mu - self.alpha * self.smoothness**2))

    def total_gap(self, path: Tensor, error: Tensor) -> Tensor:
        """Lemma 2's bound on Σ_k ‖x_k - x_k*‖, given W_K and E_K."""
        return (self.first_gap + path + self.alpha * error) / (1 - self.rho)

    def subgradient(self, largest_move: float, largest_error: float, g_lipschitz: float) -> float:
        """Lemma 3's bound D on ‖∂h_k(x_k)‖. The arguments are the paper's σ, γ and L_g."""
        gap = self.first_gap + self.lasting_gap(largest_move, largest_error)
        return (1 + self.rho) / self.alpha * gap + 2 * largest_error + 2 * g_lipschitz

    def lasting_gap(self, largest_move: float, largest_error: float) -> float:
        """Lemma 4's bound on limsup ‖x_k - x_k*‖. The arguments are the paper's σ and γ."""
        return (self.alpha * largest_error + largest_move) / (1 - self.rho)

    def regret(self, subgradient: float, path: Tensor, error: Tensor) -> Tensor:
        """Theorem 1's bound on Reg_K, given D, W_K and E_K."""
        return subgradient * self.total_gap(path, error)

    def svrg_error(self, interval: int, path: Tensor, variations: Tensor) -> Tensor:
        """Lemma 5's bound on the expected E_K of Algorithm 2 in random order.

        `variations` is V_K^i, of shape K x N.
        """
        gamma, eta, slack = self._svrg_constants(interval)
        zeta = math.sqrt((1 + 2 / slack) / variations.shape[1])
        drift = (_steps(len(path))[:, None] * variations).sqrt().sum(1)
        # The proof's last line drops the η before the first gap.
        total = eta * self.first_gap + (eta + gamma * interval) * path + zeta * interval * drift
        return total / (1 - self.alpha * eta)

    def _svrg_constants(self, interval: int) -> tuple[float, float, float]:
        """Γ, η and a = c, such that Γ² = L²(1 + c) - μ²/(1 + a) and αη < 1."""
        mu, smoothness = self.mu, self.smoothness
        memory = interval / (1 - self.rho**interval) + 1 / (1 - self.rho)
        least, most = math.sqrt(smoothness**2 - mu**2), 1 / (self.alpha * memory)
        if least >= most:
            raise ConfigError("Lemma 5 needs αη < 1: a smaller step or interval, and μ/L above 2/√5.")
        gamma = least + _GAMMA_POSITION * (most - least)
        slack = (gamma**2 + math.hypot(gamma**2, 2 * smoothness * mu)) / (2 * smoothness**2) - 1
        return gamma, gamma * memory, slack


def increasing_sample_error(largest_gradient: float, rate: float, steps: int) -> Tensor:
    """Lemma 6's bound on the E_K of Algorithm 3: Σ_k 2M·e^(-βk), which stays under 2M/(e^β - 1)."""
    return (2 * largest_gradient * torch.exp(-rate * _steps(steps))).cumsum(0)


def _steps(count: int) -> Tensor:
    return torch.arange(1, count + 1, dtype=torch.float64)
