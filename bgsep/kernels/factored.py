"""The default method's window step, in place on rows `start` to `stop`.

L = basisᵀ·weights is never formed whole. `basis` is n x r, `weights` n x W, and the uint8 frames W x r,
less `offset`, are M. With S minimised out, the gradient step is Z = L + clip(M - L, ±τ).
τ = 0 leaves Z = L, which is how rows that are not sampled take part.
"""

import torch
from torch import Tensor

from bgsep.kernels.tiles import tiles
from bgsep.optim.thresholding import gram


def _clipped(frames: Tensor, basis: Tensor, weights: Tensor, offset: float, tau: float) -> Tensor:
    low = weights.T @ basis
    return low + (frames - (low + offset)).clamp(-tau, tau)


def clipped_gram(
    frames: Tensor, basis: Tensor, weights: Tensor, start: int, stop: int, offset: float, tau: float
) -> Tensor:
    """ZᵀZ for these rows."""
    size = len(frames) if tau else len(basis)
    total = basis.new_zeros((size, size), dtype=torch.float64)
    for rows in tiles(basis, start, stop):
        part = _clipped(frames[:, rows], basis[:, rows], weights, offset, tau) if tau else basis[:, rows]
        total += gram(part.T)
    return total if tau else weights.double().T @ total @ weights.double()


def project(
    frames: Tensor,
    basis: Tensor,
    weights: Tensor,
    start: int,
    stop: int,
    offset: float,
    tau: float,
    onto: Tensor,
) -> None:
    """Overwrite the first k rows of `basis` with (Z·onto)ᵀ, for a W x k matrix `onto`."""
    for rows in tiles(basis, start, stop):
        if tau:
            projected = onto.T @ _clipped(frames[:, rows], basis[:, rows], weights, offset, tau)
        else:
            projected = (weights @ onto).T @ basis[:, rows]
        basis[: onto.shape[1], rows] = projected
