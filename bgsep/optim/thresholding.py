"""Shrinkage and singular value thresholding, the two operators of the paper's section V-B."""

import torch
from torch import Tensor

# Rows summed in the matrix's own precision before float64 takes over.
_GRAM_TILE_ROWS = 512


def shrink(y: Tensor, threshold: float) -> Tensor:
    """S_t(Y) = sign(Y)·(|Y| - t)₊, the proximal operator of t·‖Y‖₁."""
    return y - y.clamp(-threshold, threshold)


def svt(z: Tensor, threshold: float) -> Tensor:
    """D_t(Z) = U·(Σ - t)₊·Vᵀ, the proximal operator of t·‖Z‖_*, for a matrix Z = UΣVᵀ.

    It is worked out as Z·V·diag((1 - t/σ)₊)·Vᵀ, which needs only the small Gram matrix ZᵀZ.
    """
    if z.shape[0] < z.shape[1]:
        return svt(z.T, threshold).T
    vectors, gains = svt_factors(gram(z), threshold)
    return z @ ((vectors * gains) @ vectors.T).to(z.dtype)


def svt_factors(gram_matrix: Tensor, threshold: float) -> tuple[Tensor, Tensor]:
    """From ZᵀZ: the right singular vectors V as columns, and the gains (1 - t/σ)₊, largest σ first."""
    squares, vectors = torch.linalg.eigh(gram_matrix)
    singular = squares.flip(0).clamp(min=0).sqrt()
    return vectors.flip(1), torch.where(singular > threshold, 1 - threshold / singular, 0.0)


def gram(z: Tensor) -> Tensor:
    """ZᵀZ in float64. Squaring doubles the range of σ, and one long float32 sum would lose the small ones."""
    whole = z.shape[0] - z.shape[0] % _GRAM_TILE_ROWS
    tiles = z[:whole].view(whole // _GRAM_TILE_ROWS, _GRAM_TILE_ROWS, z.shape[1])
    rest = z[whole:].double()
    return (tiles.mT @ tiles).sum(0, dtype=torch.float64) + rest.T @ rest
