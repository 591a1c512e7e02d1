"""The default method's window step, on a span of rows.

L = picturesᵀ·weights is never formed whole. `pictures` is 5 x r: the basis, and the background of the newest
key frame. `weights` is 5 x W. M is the W x r uint8 `frames`, less the span's offset.
With S minimised out, the gradient step is Z = L + clip(M - L, ±τ).
"""

from typing import NamedTuple

import torch
from torch import Tensor

from bgsep.kernels.tiles import tiles
from bgsep.optim.proximal import gram

RANK = 4
SAMPLE_ROWS = 512


class Span(NamedTuple):
    start: int
    stop: int
    offset: float
    tau: float
    """0 leaves Z = L, which is how the blocks that are not sampled take part."""


def _clipped(frames: Tensor, pictures: Tensor, weights: Tensor, span: Span) -> Tensor:
    low = weights.T @ pictures
    return low + (frames - (low + span.offset)).clamp(-span.tau, span.tau) if span.tau else low


def clipped_gram(frames: Tensor, pictures: Tensor, weights: Tensor, span: Span, stride: int) -> Tensor:
    """ZᵀZ of the span, estimated from every `stride`-th run of `SAMPLE_ROWS` rows."""
    whole, rest = divmod(span.stop - span.start, SAMPLE_ROWS * stride)
    places = torch.arange(whole * SAMPLE_ROWS + min(rest, SAMPLE_ROWS), device=frames.device)
    rows = span.start + places // SAMPLE_ROWS * (SAMPLE_ROWS * stride) + places % SAMPLE_ROWS
    z = _clipped(frames.index_select(1, rows), pictures.index_select(1, rows), weights, span)
    return gram(z.T) * ((span.stop - span.start) / len(rows))


def project(frames: Tensor, pictures: Tensor, weights: Tensor, span: Span, onto: Tensor, out: Tensor) -> None:
    """Write (Z·onto)ᵀ, for a W x 4 matrix `onto`, to `out`, as far as that has pictures."""
    onto = onto[:, : len(out)]
    for rows in tiles(pictures, span.start, span.stop):
        if span.tau:
            out[:, rows] = onto.T @ _clipped(frames[:, rows], pictures[:, rows], weights, span)
        else:
            out[:, rows] = (weights @ onto).T @ pictures[:, rows]
