"""The default method's step on its window of key frames, for a span of rows.

With S minimised out, the gradient step is Z = L + clip(M - L, ±τ). M is `frames`, uint8 and K x r, less the
span's offset. L = picturesᵀ·weights is never formed whole. `pictures` is 5 x r: the basis, and the background
of the newest key frame. `weights` is 5 x K.
"""

import torch
from torch import Tensor

from bgsep.kernels.records import SAMPLE_ROWS, RowSpan
from bgsep.kernels.reference.paper_step import row_tiles
from bgsep.optim.proximal import gram


def _clipped(frames: Tensor, pictures: Tensor, weights: Tensor, span: RowSpan) -> Tensor:
    low = weights.T @ pictures
    return low + (frames - (low + span.offset)).clamp(-span.tau, span.tau) if span.tau else low


def clipped_gram(*, frames: Tensor, pictures: Tensor, weights: Tensor, span: RowSpan, stride: int) -> Tensor:
    """Return the span's ZᵀZ, float64 and K x K, from every `stride`-th run of `SAMPLE_ROWS` rows."""
    whole, rest = divmod(span.stop - span.start, SAMPLE_ROWS * stride)
    places = torch.arange(whole * SAMPLE_ROWS + min(rest, SAMPLE_ROWS), device=frames.device)
    rows = span.start + places // SAMPLE_ROWS * (SAMPLE_ROWS * stride) + places % SAMPLE_ROWS
    z = _clipped(frames.index_select(1, rows), pictures.index_select(1, rows), weights, span)
    return gram(z.T) * ((span.stop - span.start) / len(rows))


def project(
    *, frames: Tensor, pictures: Tensor, weights: Tensor, span: RowSpan, onto: Tensor, out: Tensor
) -> None:
    """Project the span's rows of Z onto the right singular vectors.

    Args:
        frames, pictures, weights, span: M and L, as the module describes them.
        onto: K x `RANK`; the vectors, scaled.
        out: up to `RANK` x r; written within the span, with as many rows of (Z·onto)ᵀ as it has.
    """
    onto = onto[:, : len(out)]
    for rows in row_tiles(pictures, span.start, span.stop):
        if span.tau:
            out[:, rows] = onto.T @ _clipped(frames[:, rows], pictures[:, rows], weights, span)
        else:
            out[:, rows] = (weights @ onto).T @ pictures[:, rows]
