"""One step's problem: minimise f_k(p) = Σ_i (z_i - v_iᵀp_1)² + λ‖p - p(k)‖² subject to A(k)·p = 0."""

from dataclasses import dataclass

import torch
from torch import Tensor

MOVE_PENALTY = 3.0  # the paper's λ
# The v_i: six followers measure the leader's x, and four its y.
REGRESSORS = torch.tensor([[1, 0]] * 6 + [[0, 1]] * 4, dtype=torch.float64)


@dataclass(frozen=True)
class Problem:
    """The paper's weights 1/σ_i² diverge with its step. Divided by the largest they are all 1."""

    measurements: Tensor
    pose: Tensor
    constraint: Tensor

    def loss(self, p: Tensor) -> Tensor:
        misfit = REGRESSORS @ p[0] - self.measurements
        return misfit.square().sum() + MOVE_PENALTY * (p - self.pose).square().sum()

    def gradient(self, p: Tensor) -> Tensor:
        gradient = 2 * MOVE_PENALTY * (p - self.pose)
        gradient[0] += 2 * REGRESSORS.T @ (REGRESSORS @ p[0] - self.measurements)
        return gradient

    def minimiser(self) -> Tensor:
        """Exact, from the KKT system of a quadratic under linear constraints."""
        a, size = self.constraint, self.pose.numel()
        hessian = 2 * MOVE_PENALTY * torch.eye(size, dtype=a.dtype)
        hessian[:2, :2] += 2 * REGRESSORS.T @ REGRESSORS
        system = torch.cat([torch.cat([hessian, a.T], 1), torch.cat([a, a.new_zeros(len(a), len(a))], 1)])
        descent = -self.gradient(torch.zeros_like(self.pose)).flatten()
        solution: Tensor = torch.linalg.solve(system, torch.cat([descent, a.new_zeros(len(a))]))
        return solution[:size].view_as(self.pose)
