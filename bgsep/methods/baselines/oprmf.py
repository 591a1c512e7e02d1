"""Online probabilistic robust matrix factorisation (Wang, Yao, Wang and Yeung 2012).

A frame y is modelled as Uv with Laplace noise and Gaussian priors on U and v. EM turns that into
reweighted ridge regressions: one for v, and one for each row u_i of U over all frames so far.
"""

import math
from typing import ClassVar

import torch
from torch import Tensor

from bgsep.methods.baselines.lowrank import Split

RANK = 2  # `solve_rows` is written for this rank
RIDGE = 1.0  # λ_U and λ_V
FORGETTING = 0.98  # ρ
SMALLEST_RESIDUAL = 1e-3  # ε
TOLERANCE = 0.01
MAX_ROUNDS = 40
FIRST_CONFIDENCE, CONFIDENCE_GROWTH = 1e-3, 1.5  # early frames weigh little, as they are fitted badly

# ε and λ suit unit-norm frames of about this many values. In a much larger one most residuals are below ε,
# and the fit is plain least squares. So a frame of any size is scaled and weighed like one of this size.
REFERENCE_SIZE = 160 * 128
_REFERENCE_RMS = 1 / math.sqrt(REFERENCE_SIZE)
_STARTING_NOISE = 1e-3 * _REFERENCE_RMS  # invisible, but without it U would stay of rank 1
_FLAT_DEVIATION = 1e-6


class Oprmf:
    """OPRMF as a `lowrank.Model`.

    It holds U transposed, and each row's normal equations A_i·u_i = b_i as five vectors: a₁₁, a₁₂, a₂₂, b₁
    and b₂.
    """

    training_frames: ClassVar[int] = 1

    def __init__(self, training: Tensor, generator: torch.Generator) -> None:
        size, device = training.shape[1], training.device
        self._basis = _STARTING_NOISE * torch.randn(RANK, size, generator=generator, device=device)
        self._coefficients = torch.tensor([1.0, 0.0], device=device)
        self._prior = torch.tensor([RIDGE, 0, RIDGE, 0, 0], device=device)[:, None]
        self._equations: Tensor | None = None
        self._confidence = FIRST_CONFIDENCE

    def separate(self, frame: Tensor) -> Split:
        mean = frame.mean()
        centred = frame - mean
        deviation = math.sqrt(centred.dot(centred) / len(frame))
        if deviation < _FLAT_DEVIATION:  # a flat frame cannot be normalised, so it is not learnt
            return Split(frame)
        scale = deviation / _REFERENCE_RMS
        return Split(self._fit(centred.div_(scale)).mul_(scale).add_(mean))

    def _fit(self, y: Tensor) -> Tensor:
        if self._equations is None:
            self._basis[0] = y
            self._equations = self._prior.repeat(1, len(y))
            self._equations[3:] = RIDGE * self._basis
        self._confidence = min(self._confidence * CONFIDENCE_GROWTH, 1)
        # Only the frames are forgotten: without the ridge, a still scene would make every A_i singular.
        past = self._equations.lerp_(self._prior, 1 - FORGETTING)
        equations = torch.empty_like(past)

        basis, v = self._basis, self._coefficients
        residual = _residual(y, basis, v)
        for _ in range(MAX_ROUNDS):
            v = _fit_coefficients(y, basis, _weights(residual))
            weights = _weights(_residual(y, basis, v)).mul_(self._confidence)
            torch.addcmul(past[:3], (v[[0, 0, 1]] * v[[0, 1, 1]])[:, None], weights, out=equations[:3])
            torch.addcmul(past[3:], v[:, None], weights.mul_(y), out=equations[3:])
            solve_rows(equations, out=basis)
            previous, residual = residual, _residual(y, basis, v)
            if (residual - previous).abs_().sum() <= TOLERANCE * previous.sum():
                break
        self._equations, self._coefficients = equations, v
        return v @ basis


def solve_rows(equations: Tensor, out: Tensor) -> None:
    """u_i = A_i⁻¹·b_i for every row, by elimination: batched LAPACK is far slower on 2 x 2 systems."""
    a11, a12, a22, b1, b2 = equations
    ratio = a12 / a11
    pivot = torch.addcmul(a22, ratio, a12, value=-1).clamp_(min=RIDGE)  # A_i ⪰ λ·I, but for rounding
    torch.addcmul(b2, ratio, b1, value=-1, out=out[1]).div_(pivot)
    torch.addcmul(b1, a12, out[1], value=-1, out=out[0]).div_(a11)


def _fit_coefficients(y: Tensor, basis: Tensor, weights: Tensor) -> Tensor:
    """v = (UᵀWU + λ·I)⁻¹·UᵀWy."""
    weighted = basis * weights
    gram = torch.stack([weighted @ column for column in basis]).double()
    ridge = RIDGE * len(y) / REFERENCE_SIZE * torch.eye(RANK, device=y.device)
    v: Tensor = torch.linalg.pinv(gram + ridge, hermitian=True) @ (weighted @ y).double()
    return v.float()


def _residual(y: Tensor, basis: Tensor, v: Tensor) -> Tensor:
    return torch.addmv(y, basis.T, v, alpha=-1).abs_()


def _weights(residual: Tensor) -> Tensor:
    """w_i = 1 / max(|y_i - u_iᵀv|, ε)."""
    return residual.clamp(min=SMALLEST_RESIDUAL).reciprocal_()
