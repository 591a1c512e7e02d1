"""ReProCS's two recovery problems, with Φ = I - PᵀP for an orthonormal basis P of a direction to a row."""

import torch
from torch import Tensor

TOLERANCE = 1e-3
MAX_ROUNDS = 50

_UNSEEN_ENERGY = 1e-3  # a direction with less than this outside the support cannot be fitted from there


def project_out(basis: Tensor, vectors: Tensor) -> Tensor:
    """Φ applied to a vector, or to each row of a matrix."""
    return (-(vectors @ basis.T) @ basis).add_(vectors)


def minimise_l1(basis: Tensor, m: Tensor, costs: Tensor, radius: float) -> Tensor:
    """The x of least Σ cᵢ·|xᵢ| subject to ‖Φ(m - x)‖ ≤ radius, for costs c above 0.

    At the optimum x is m - Pᵀa shrunk by τ·c, where a = P(m - x) and τ makes the constraint tight.
    Each round takes an accelerated step on a and a Newton step on τ².
    """
    coefficients = ahead = basis @ m
    residual = torch.addmv(m, basis.T, ahead, alpha=-1)
    if residual.dot(residual) <= radius**2:
        return torch.zeros_like(m)
    squared_costs = costs.square()
    squared_level = least_squared_level = radius**2 / float(squared_costs.sum())
    for done in range(MAX_ROUNDS):
        bound = costs * squared_level**0.5
        noise = residual.clamp(-bound, bound)
        sparse = residual.sub_(noise)
        step = basis @ noise
        shortfall = radius**2 - float(noise.dot(noise))
        if abs(shortfall) <= 2 * TOLERANCE * radius**2 and step.norm() <= TOLERANCE * radius:
            break
        if slope := float(sparse.sign().abs_().dot(squared_costs)):
            squared_level = max(squared_level + shortfall / slope, least_squared_level)
        elif shortfall < 0:
            squared_level = least_squared_level
        previous, coefficients = coefficients, ahead + step
        ahead = coefficients + done / (done + 3) * (coefficients - previous)
        residual = torch.addmv(m, basis.T, ahead, alpha=-1)
    return sparse


def fit_on_support(basis: Tensor, m: Tensor, support: Tensor) -> Tensor:
    """The s that is zero off the support and has the least ‖Φ(m - s)‖.

    That is m - Pᵀa on the support, with a fitted to the other values: a system only as large as the rank.
    """
    indices = support.nonzero()[:, 0]
    inside = basis.gather(1, indices.expand(len(basis), -1))
    gram_outside = torch.eye(len(basis), device=m.device) - inside @ inside.T
    inverse = torch.linalg.pinv(gram_outside, atol=_UNSEEN_ENERGY, hermitian=True)
    coefficients = inverse @ (basis @ m.index_fill(0, indices, 0))
    return torch.zeros_like(m).index_copy_(0, indices, m[indices] - coefficients @ inside)
