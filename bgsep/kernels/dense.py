"""The paper's updates of L and S, in place on rows `start` to `stop` of the window.

M, L and S are stored transposed, W x r, so that a frame is contiguous. M is uint8; L and S are on 0..1.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from bgsep.kernels.tiles import tiles
from bgsep.optim.proximal import gram, shrink
from bgsep.optim.solvers import ipogd_step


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


def _first_sparse(frame: Tensor, low: Tensor, f: Objective) -> Tensor:
    """A column of S, one step from zero."""
    return _step_sparse(low - frame / 255, torch.zeros_like(low), f)


def descend(
    frames: Tensor,
    low: Tensor,
    sparse: Tensor,
    front: Tensor,
    newest: int,
    waiting: int,
    start: int,
    stop: int,
    f: Objective,
) -> Tensor:
    """Take S through its whole step and L as far as Z = L - α·∇f. Returns ZᵀZ for these rows.

    The last `waiting` columns have slid in since these rows were stepped, and are filled in first.
    In L they copy `front`. In S the newest starts at zero, and the others took one step on their own frames.
    """
    for age in range(waiting):
        column = (newest - age) % len(low)
        low[column, start:stop] = front[start:stop]
        sparse[column, start:stop] = _first_sparse(frames[column, start:stop], front[start:stop], f) * (
            age > 0
        )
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


def read_column(
    frame: Tensor,
    low: Tensor,
    sparse: Tensor,
    front: Tensor,
    stepped: bool,
    start: int,
    stop: int,
    f: Objective,
    level: float,
    layers: Tensor,
    mask: Tensor,
) -> None:
    """Write the newest column to `layers` as uint8 M, L and L + S, and mask where |S| passes `level`.

    Rows that were `stepped` renew `front`, their latest column of L. The others show that, and take a
    step of S from zero, or most of each frame would have no foreground.
    """
    rows, channels = slice(start, stop), len(frame) // len(mask)
    if stepped:
        front[rows] = low[rows]
    outliers = sparse[rows] if stepped else _first_sparse(frame[rows], front[rows], f)
    layers[0, rows] = frame[rows]
    layers[1:, rows] = (torch.stack([front[rows], front[rows] + outliers]) * 255 + 0.5).clamp(0, 255)
    mask[start // channels : stop // channels] = (outliers.abs() > level).view(-1, channels).any(1) * 255
