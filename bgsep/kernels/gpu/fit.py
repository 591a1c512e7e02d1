"""Fit a gridded frame to the background model as a whole."""

import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import at_once, floats, inlined, program
from bgsep.kernels.gpu.parts import RANK, UNKNOWNS, own_items, product
from bgsep.kernels.records import FitRules

_SIDE = tl.constexpr(16)  # holds the unknowns and the right-hand side
_CHUNK = tl.constexpr(min(at_once(64), 512))  # samples that are summed in float32
_DAMPING = tl.constexpr(1e-6)  # outweighs the rounding of those sums, so that no pivot can vanish


@program(block=256)
def _sample_columns(
    basis: tl.const, samples: tl.const, out: tl.tensor, cells: tl.int32, count: tl.int32, BLOCK: tl.constexpr
) -> None:
    sample, is_real = own_items(count, BLOCK)
    place = tl.load(samples + sample).to(tl.int32)
    for picture in tl.static_range(RANK):
        tl.store(out + count * picture + sample, tl.load(basis + 3 * cells * picture + place), is_real)
    plane, luma, light = place // cells, tl.load(basis + place % cells), out + count * RANK + sample
    tl.store(light, tl.where(plane == 0, 128.0, 0.0), is_real)
    tl.store(light + count, tl.where(plane == 0, luma * luma * (1 / 256), 0.0), is_real)
    tl.store(light + 2 * count, tl.where(plane == 0, 0.0, tl.load(basis + place)), is_real)
    tl.store(light + 3 * count, tl.where(plane == 1, luma, 0.0), is_real)
    tl.store(light + 4 * count, tl.where(plane == 2, luma, 0.0), is_real)


@inlined
def _solved(system: tl.tensor) -> tl.tensor:
    """Gauss-Jordan elimination, which a positive definite matrix needs no pivoting for."""
    index = tl.arange(0, _SIDE)
    for pivot in range(UNKNOWNS):
        is_pivot = index == pivot
        row = tl.sum(tl.where(is_pivot[:, None], system, 0.0), 0)
        column = tl.sum(tl.where(is_pivot[None, :], system, 0.0), 1)
        row *= 1 / tl.sum(tl.where(is_pivot, row, 0.0))
        system = tl.where(is_pivot[:, None], row[None, :], system - column[:, None] * row[None, :])
    return tl.sum(tl.where(index[None, :] == UNKNOWNS, system, 0.0), 1)


@program(block=1)
def _fit(
    columns: tl.const,
    frame: tl.const,
    mask: tl.const,
    samples: tl.const,
    guess: tl.const,
    out: tl.tensor,
    rules: tl.tuple,
    cells: tl.int32,
    count: tl.int32,
    rounds: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """One instance does it all, as each round needs all of the last.

    Most cards are very slow in float64. So a round solves for the change in the coefficients, whose sums
    float32 is good enough for, and the next round mends what rounding left.
    """
    index = tl.arange(0, _SIDE)
    is_unknown = index < UNKNOWNS
    coefficients = tl.load(guess + index, is_unknown, 0.0)
    for _ in range(rounds):
        system = tl.zeros((_SIDE, _SIDE), tl.float64)
        for first in range(0, count, _CHUNK):
            sample = first + tl.arange(0, _CHUNK)
            is_real = sample < count
            place = tl.load(samples + sample, is_real, 0).to(tl.int32)
            is_read = is_real[:, None] & is_unknown[None, :]
            design = tl.load(columns + sample[:, None] + index[None, :] * count, is_read, 0.0)
            error = tl.load(frame + place) - tl.sum(design * coefficients[None, :], 1)
            trust = tl.where(tl.load(mask + place % cells) > 0, rules.masked_trust, 1.0)
            weighted = design * (trust / (tl.abs(error) + rules.softness))[:, None]
            both = tl.where(index[None, :] == UNKNOWNS, error[:, None], design)
            system += product(tl.trans(weighted), both, None).to(tl.float64)
        pull = (tl.where(index == 0, 1.0, 0.0) - coefficients) * rules.ridge
        system += tl.where(index[None, :] == UNKNOWNS, pull[:, None], 0.0)
        system += tl.where(index[:, None] == index[None, :], system * _DAMPING + rules.ridge, 0.0)
        coefficients += tl.where(is_unknown, _solved(system).to(tl.float32), 0.0)
    tl.store(out + index, coefficients, is_unknown)


def sample_columns(*, basis: Tensor, samples: Tensor) -> Tensor:
    count = samples.numel()
    out = basis.new_empty((UNKNOWNS.value, count))
    _sample_columns(count, basis, samples, out, basis.shape[1] // 3, count)
    return out


def fit(
    *, columns: Tensor, frame: Tensor, mask: Tensor, samples: Tensor, coefficients: Tensor, rules: FitRules
) -> Tensor:
    out = coefficients.new_empty(coefficients.shape)
    buffers = columns, frame, mask, samples, coefficients, out
    _fit(1, *buffers, floats(rules), mask.numel(), samples.numel(), rules.rounds)
    return out
