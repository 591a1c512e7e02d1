"""Fit the light place by place: measure it in blocks, smooth it over them, and apply it to the cells."""

import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import floats, inlined, program
from bgsep.kernels.gpu.parts import DARK, LIGHT_BLOCK, WHITE, bilinear, clip, own_items, product
from bgsep.kernels.records import FitRules

# An instance smooths a tile of blocks. Four blurs each spoil a ring of it, and it keeps the rest.
_TILE, _RIM, _KEPT = tl.constexpr(16), tl.constexpr(4), tl.constexpr(8)


@program(block=8)
def _measure_light(
    frame: tl.const,
    background: tl.const,
    mask: tl.const,
    out: tl.tensor,
    tolerance: tl.float32,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """Each block's share of unmasked cells, their excess of light, and the trust in that."""
    across = tl.cdiv(columns, LIGHT_BLOCK)
    blocks = tl.cdiv(rows, LIGHT_BLOCK) * across
    block, is_real = own_items(blocks, BLOCK)
    within = tl.arange(0, LIGHT_BLOCK * LIGHT_BLOCK)[None, :]
    y = (block // across * LIGHT_BLOCK)[:, None] + within // LIGHT_BLOCK
    x = (block % across * LIGHT_BLOCK)[:, None] + within % LIGHT_BLOCK
    cell = y * columns + x
    is_used = tl.load(mask + cell, (y < rows) & (x < columns), 255) == 0
    seen = tl.maximum(tl.load(frame + cell, is_used, 0.0) + DARK, 0.0)
    known = clip(tl.load(background + cell, is_used, 0.0), 0.0, WHITE) + DARK
    ratio = tl.where(is_used, seen / known - 1, 0.0)
    share = tl.sum(is_used.to(tl.float32), 1) / (LIGHT_BLOCK * LIGHT_BLOCK)
    count = (share + 1e-6) * (LIGHT_BLOCK * LIGHT_BLOCK)
    excess, square = tl.sum(ratio, 1) / count, tl.sum(ratio * ratio, 1) / count
    tl.store(out + block, share, is_real)
    tl.store(out + blocks + block, excess, is_real)
    tl.store(
        out + 2 * blocks + block, share / (1 + (square - excess * excess) / (tolerance * tolerance)), is_real
    )


@inlined
def _blurring(places: tl.tensor, count: tl.int32) -> tl.tensor:
    """The matrix of two means of three in a row, each of which takes what lies outside to be zero."""
    first = tl.maximum(tl.maximum(places[:, None], places[None, :]) - 1, 0)
    last = tl.minimum(tl.minimum(places[:, None], places[None, :]) + 1, count - 1)
    return tl.maximum(last - first + 1, 0) * (1 / 9)


@inlined
def _blurred(tile: tl.tensor, down: tl.tensor, across: tl.tensor) -> tl.tensor:
    return product(product(down, tile, None), across, None)


@program(block=1, warps=8)
def _smooth_light(
    measured: tl.const,
    out: tl.tensor,
    rules: tl.tuple,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    index = tl.arange(0, _TILE) - _RIM
    y, x = tl.program_id(1) * _KEPT + index, tl.program_id(0) * _KEPT + index
    is_inside = ((y >= 0) & (y < rows))[:, None] & ((x >= 0) & (x < columns))[None, :]
    block, down, across = y[:, None] * columns + x[None, :], _blurring(y, rows), _blurring(x, columns)
    support = _blurred(tl.load(measured + block, is_inside, 0.0), down, across)
    excess = tl.load(measured + rows * columns + block, is_inside, 0.0)
    trust = tl.load(measured + 2 * rows * columns + block, is_inside, 0.0)
    field = tl.zeros_like(excess)
    for _ in range(2):
        left = excess - field
        surprise = left / rules.tolerance
        weight = trust / (1 + surprise * surprise)
        mean = _blurred(weight * left, down, across) / (_blurred(weight, down, across) + 1e-6)
        field += mean * support / (support + rules.light_prior)
    is_kept = (index >= 0) & (index < _KEPT)
    tl.store(out + block, field, is_inside & is_kept[:, None] & is_kept[None, :])


@program(block=256)
def _apply_light(
    field: tl.const, background: tl.tensor, rows: tl.int32, columns: tl.int32, BLOCK: tl.constexpr
) -> None:
    cell, is_real = own_items(rows * columns, BLOCK)
    y, x = (cell // columns + 0.5) / LIGHT_BLOCK - 0.5, (cell % columns + 0.5) / LIGHT_BLOCK - 0.5
    gain = 1 + bilinear(field, y, x, tl.cdiv(rows, LIGHT_BLOCK), tl.cdiv(columns, LIGHT_BLOCK))
    for plane in tl.static_range(3):
        place = background + rows * columns * plane + cell
        level = tl.load(place) * gain
        tl.store(place, level if plane else clip(level, 0.0, WHITE), is_real)


def relight(*, frame: Tensor, mask: Tensor, rules: FitRules, background: Tensor) -> None:
    rows, columns = (-(-side // LIGHT_BLOCK.value) for side in mask.shape)
    measured, field = frame.new_empty((3, rows, columns)), frame.new_empty((rows, columns))
    _measure_light(rows * columns, frame[0], background[0], mask, measured, rules.tolerance, *mask.shape)
    down, across = (-(-side // _KEPT.value) for side in (rows, columns))
    _smooth_light(across, measured, field, floats(rules), rows, columns, layers=down)
    _apply_light(mask.numel(), field, background, *mask.shape)
