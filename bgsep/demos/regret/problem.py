"""A problem that meets assumptions A1 to A3 and A1' to A3', and whose minimisers are known exactly."""

import math
from functools import partial

import torch
from torch import Tensor

from bgsep.optim.proximal import shrink

COMPONENTS = 20
SIZE = 10
MU, SMOOTHNESS = 0.95, 1.0  # Lemma 5 needs a ratio over 0.89, and some room above it for a useful step
L1_WEIGHT = 0.3  # enough to hold some of a minimiser's entries at zero
G_LIPSCHITZ = L1_WEIGHT * math.sqrt(SIZE)


def slowing_drift(steps: int) -> Tensor:
    """Phases that give a path length of order √K."""
    return 0.5 * torch.arange(1, steps + 1, dtype=torch.float64).sqrt()


def steady_drift(steps: int) -> Tensor:
    """Phases that give a path length of order K: the pace of `slowing_drift` at step 100, kept up."""
    return 0.025 * torch.arange(1, steps + 1, dtype=torch.float64)


class DriftingLasso:
    """f_k^i(x) = ½·Σ_j a_ij·(x_j - c_kij)² and g(x) = λ‖x‖₁, with every a_ij from μ to L.

    The centres c_k swing with step k's phase: by a wave that all components share, and by one of their own.
    Steps count from 0 here, and a stack of points has one for each step.
    """

    def __init__(self, phases: Tensor, seed: int) -> None:
        uniform = partial(torch.rand, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
        self.steps = len(phases)
        self._curvatures = MU + (SMOOTHNESS - MU) * uniform(COMPONENTS, SIZE)
        shared, own = (
            torch.cos(phases[:, None, None] + 2 * math.pi * uniform(count, SIZE)) for count in (1, COMPONENTS)
        )
        self._centres = shared + 0.5 * own
        pull = (self._curvatures * self._centres).mean(1)
        self.optima = shrink(pull, L1_WEIGHT) / self._curvatures.mean(0)

    def component_gradient(self, k: int, x: Tensor, i: int) -> Tensor:
        return self._curvatures[i] * (x - self._centres[k, i])

    def gradient(self, k: int, x: Tensor) -> Tensor:
        return (self._curvatures * (x - self._centres[k])).mean(0)

    def component_gradients(self, points: Tensor) -> Tensor:
        """Every ∇f_k^i(x_k), as K x N x n."""
        return self._curvatures * (points[:, None] - self._centres)

    def losses(self, points: Tensor) -> Tensor:
        """Every h_k(x_k)."""
        smooth = (self._curvatures * (points[:, None] - self._centres).square()).sum(2).mean(1) / 2
        return smooth + L1_WEIGHT * points.abs().sum(1)

    def gradient_variations(self) -> Tensor:
        """V_K^i = Σ_k max_x ‖∇f_k^i(x) - ∇f_{k-1}^i(x)‖², as K x N. Here the change is the same at all x."""
        changes = self._curvatures * self._centres.diff(dim=0, prepend=self._centres[:1])
        return changes.square().sum(2).cumsum(0)
