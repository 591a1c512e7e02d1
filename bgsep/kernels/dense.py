"""The paper's updates of L and S, in place on rows `start` to `stop` of the window.

M, L and S are stored transposed, W x r, so that a frame is contiguous. M is uint8; L and S are on 0..1.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from bgsep.kernels.tiles import tiles
from bgsep.optim.steps import ipogd_step
from bgsep.optim.thresholding import gram, shrink


class Objective(NamedTuple):
    """f = ‖M - L - S‖² + μ_L‖L‖² + μ_S‖S‖², the weight of ‖S‖₁, and the two step sizes."""

    mu_l: float
    mu_s: float
    lambda_s: float
    alpha_l: float
    alpha_s: float


def _step_sparse(misfit: Tensor, sparse: Tensor, f: Objective) -> Tensor:
    gradient = 2 * misfit + 2 * f.mu_s * sparse
    return ipogd_step(sparse, gradient, lambda y, alpha: shrink(y, alpha * f.lambda_s), f.alpha_s)


def descend(frames: Tensor, low: Tensor, sparse: Tensor, start: int, stop: int, f: Objective) -> Tensor:
    """Take S through its whole step and L as far as Z = L - α·∇f. Returns ZᵀZ for these rows."""
    total = low.new_zeros((len(low), len(low)), dtype=torch.float64)
    for rows in tiles(low, start, stop):
        misfit = low[:, rows] + sparse[:, rows] - frames[:, rows] / 255
        sparse[:, rows] = _step_sparse(misfit, sparse[:, rows], f)
        z = low[:, rows] - f.alpha_l * (2 * misfit + 2 * f.mu_l * low[:, rows])
        low[:, rows] = z
        total += gram(z.T)
    return total


def threshold_rows(low: Tensor, start: int, stop: int, vectors: Tensor, gains: Tensor) -> None:
    """Finish the step: L = Z·V·diag(gains)·Vᵀ, with the factors of `svt_factors`."""
    factor = ((vectors * gains) @ vectors.T).to(low.dtype)
    for rows in tiles(low, start, stop):
        low[:, rows] = factor @ low[:, rows]


def start_column(
    frame: Tensor, previous: Tensor, low: Tensor, sparse: Tensor, start: int, stop: int, f: Objective
) -> None:
    """The new column of L copies the previous one, and that of S takes one step from zero."""
    low[start:stop] = previous[start:stop]
    misfit = low[start:stop] - frame[start:stop] / 255
    sparse[start:stop] = _step_sparse(misfit, torch.zeros_like(misfit), f)


def read_column(
    frame: Tensor, low: Tensor, sparse: Tensor, channels: int, level: float
) -> tuple[Tensor, Tensor]:
    """One column as uint8: M, L and L + S stacked; and the pixels where |S| passes `level` in a channel."""
    layers = torch.stack([frame, *[(x * 255 + 0.5).clamp(0, 255).byte() for x in (low, low + sparse)]])
    return layers, (sparse.abs() > level).view(-1, channels).any(1).byte() * 255
