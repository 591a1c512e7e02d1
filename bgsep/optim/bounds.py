"""The paper's bounds. Its statements give orders; the constants here are those of its proofs.

W_K, E_K and V_K come as running totals for K = 1, 2, ..., and so do the bounds.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from bgsep.errors import ConfigError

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
