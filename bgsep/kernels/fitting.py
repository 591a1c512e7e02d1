"""Fit a gridded frame to the background model: first as a whole, then its light place by place."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.kernels.planes import WHITE, light_columns

LIGHT_BLOCK = 8
"""Cells on a side of the blocks in which local light is measured."""
DARK = 10.0
"""Added to both sides of a ratio of lumas, so that it means something near black."""


class FitRules(NamedTuple):
    """The constants of `fit` and `relight`; `keyframe.tuning` gives their values and reasons."""

    rounds: float
    softness: float
    masked_trust: float
    ridge: float
    light_prior: float
    first_tolerance: float
    last_tolerance: float


def sample_columns(basis: Tensor, samples: Tensor) -> Tensor:
    """The columns of the fit, a row each: the gridded basis and its light columns, at the `samples`."""
    sampled, cells = basis.index_select(1, samples), basis.shape[1] // 3
    return torch.cat(
        [sampled, light_columns(sampled[0], basis[0].index_select(0, samples % cells), samples // cells)]
    )


def fit(columns: Tensor, frame: Tensor, mask: Tensor, samples: Tensor, mix: Tensor, r: FitRules) -> Tensor:
    """The mix with the least absolute gaps at the `samples`, by reweighted least squares from `mix`.

    The ridge pulls toward the first picture alone, so that columns that vanish or repeat do no harm.
    """
    values, columns = frame.flatten().index_select(0, samples), columns.double()
    trust = torch.where(mask.flatten().index_select(0, samples % mask.numel()) > 0, r.masked_trust, 1.0)
    identity = torch.eye(len(columns), dtype=torch.float64, device=columns.device)
    mix = mix.double()
    for _ in range(int(r.rounds)):
        weighted = columns * (trust / ((values - mix @ columns).abs() + r.softness))
        normal = weighted @ columns.T + r.ridge * identity
        # Unlike `solve`, `solve_ex` does not wait for a GPU to say whether it succeeded.
        mix = torch.linalg.solve_ex(normal, weighted @ values.double() + r.ridge * identity[0])[0]
    return mix.float()


def _block_means(images: Tensor) -> Tensor:
    padding = (0, -images.shape[2] % LIGHT_BLOCK, 0, -images.shape[1] % LIGHT_BLOCK)
    return functional.avg_pool2d(functional.pad(images, padding), LIGHT_BLOCK)


def _blur(images: Tensor) -> Tensor:
    for _ in range(2):
        images = functional.avg_pool2d(functional.pad(images, (1, 1, 1, 1)), 3, stride=1)
    return images


def relight(frame: Tensor, mask: Tensor, r: FitRules, background: Tensor) -> None:
    """Multiply the background by the smooth gain that the unmasked cells show.

    The second round smooths what the first left over, and trusts less the blocks that it did not explain.
    """
    lumas = torch.stack([frame[0], background[0].clamp(0, WHITE)]) + DARK
    ratios = lumas[0].clamp(min=0) / lumas[1] - 1
    share, *moments = _block_means(
        torch.stack([torch.ones_like(ratios), ratios, ratios * ratios]) * (mask == 0)
    )
    excess, square = (moment / (share + 1e-6) for moment in moments)
    trust = share / (
        1 + (square - excess * excess) / r.last_tolerance**2
    )  # light is even; a thing's edge is not
    field = torch.zeros_like(excess)
    for tolerance in (r.first_tolerance, r.last_tolerance):
        weight = trust / (1 + ((excess - field) / tolerance) ** 2)
        total, weights, support = _blur(torch.stack([weight * (excess - field), weight, share]))
        field = field + total / (weights + 1e-6) * support / (support + r.light_prior)
    smooth = functional.interpolate(field[None, None], scale_factor=LIGHT_BLOCK, mode="bilinear")
    background *= 1 + smooth[0, 0, : mask.shape[0], : mask.shape[1]]
    background[0].clamp_(0, WHITE)
