"""Practical recursive projected compressive sensing (Guo, Qiu and Vaswani 2014).

Projecting a frame away from the background's subspace leaves the foreground and a little noise. Sparse
recovery finds the foreground there, and the rest of the frame updates the subspace.
"""

import math
from typing import ClassVar

import torch
from torch import Tensor

from bgsep.baselines.lowrank import Split
from bgsep.baselines.projected_l1 import fit_on_support, minimise_l1, project_out
from bgsep.baselines.projection_pca import ProjectionPca

STEADY_OVERLAP = 0.5  # of the last two supports, from which the last one predicts the next

_LEAST_COST = 0.01  # at 0 the ℓ₁ problem has no single solution
_LEAST_THRESHOLD = 1 / 255  # or rounding would be foreground in a scene with no noise


class Reprocs:
    training_frames: ClassVar[int] = 50

    def __init__(self, training: Tensor, generator: torch.Generator) -> None:
        frames = training / 255
        self._mean = frames.mean(0)
        self.subspace = ProjectionPca(frames.sub_(self._mean))
        self._low = frames[-1].clone()
        self._support = self._earlier_support = torch.zeros_like(self._mean, dtype=torch.bool)

    def separate(self, frame: Tensor) -> Split:
        basis, m = self.subspace.basis, frame - self._mean
        noise = project_out(basis, self._low)
        estimate = minimise_l1(basis, m, self._costs(), math.sqrt(noise.dot(noise)))
        support = estimate.abs_() >= max(math.sqrt(m.dot(m) / len(m)), _LEAST_THRESHOLD)
        self._low = m - fit_on_support(basis, m, support)
        self._earlier_support, self._support = self._support, support
        self.subspace.add(self._low)
        return Split(self._low + self._mean, support)

    def _costs(self) -> Tensor:
        """1, but on a support that moves slowly the share of it that was wrong a frame earlier."""
        last, earlier = self._support, self._earlier_support
        earlier_size, shared = int(earlier.count_nonzero()), int((last & earlier).count_nonzero())
        costs = torch.ones_like(self._mean)
        if shared and shared >= STEADY_OVERLAP * earlier_size:
            costs.masked_fill_(last, max((earlier_size - shared) / int(last.count_nonzero()), _LEAST_COST))
        return costs
