"""Learn each cell's noise, and pool it over the neighbourhood."""

import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import floats, program
from bgsep.kernels.gpu.parts import FIRED, SWAY, TINY, UNREST_SAMPLES, UNREST_STEP, bilinear, clip, own_items
from bgsep.kernels.records import UNREST_BLOCK, Rates, Rules

_SPAN = tl.constexpr(4 * UNREST_SAMPLES.value)  # the samples of three blocks, rounded up to a power of two


@program(block=256, warps=8)
def _learn_noise(
    frame: tl.const,
    background: tl.const,
    following: tl.const,
    flags: tl.const,
    flags_before: tl.const,
    mask: tl.const,
    noise: tl.tensor,
    flicker: tl.tensor,
    rates: tl.tuple,
    cells: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    cell, is_real = own_items(cells, BLOCK)
    is_masked = tl.load(mask + cell) > 0
    for plane in tl.static_range(3):
        place = cells * plane + cell
        seen, known, later = tl.load(frame + place), tl.load(background + place), tl.load(following + place)
        usual = tl.load(noise + place)
        gap = tl.minimum(tl.abs(seen - known), usual * rates.cap + rates.cap_floor)
        restless = tl.maximum(tl.minimum(gap, tl.abs(later - seen)) - usual, 0.0)
        masked_rate = tl.where((seen - known) * (later - known) < 0, rates.swinging_noise, rates.masked_noise)
        usual += tl.where(is_masked, masked_rate * restless, (gap - usual) * rates.noise + TINY)
        tl.store(noise + place, usual, is_real)
    flips = ((tl.load(flags + cell) ^ tl.load(flags_before + cell)) & FIRED != 0) & ~is_masked
    share = tl.load(flicker + cell)
    tl.store(flicker + cell, share + (flips.to(tl.float32) + TINY - share) * rates.flicker, is_real)


@program(block=2)
def _pool_noise(
    noise: tl.const, outside: tl.const, out: tl.tensor, rows: tl.int32, columns: tl.int32, BLOCK: tl.constexpr
) -> None:
    """The mean noise in the 3 x 3 blocks around each. A block that the edge cuts short counts in full."""
    height, width = tl.cdiv(rows, UNREST_STEP), tl.cdiv(columns, UNREST_STEP)
    across = tl.cdiv(width, UNREST_SAMPLES)
    block, is_real = own_items(tl.cdiv(height, UNREST_SAMPLES) * across, BLOCK)
    within = tl.arange(0, _SPAN * _SPAN)[None, :]
    y = ((block // across - 1) * UNREST_SAMPLES)[:, None] + within // _SPAN
    x = ((block % across - 1) * UNREST_SAMPLES)[:, None] + within % _SPAN
    is_near = tl.maximum(within // _SPAN, within % _SPAN) < 3 * UNREST_SAMPLES
    is_read = is_near & (y >= 0) & (y < height) & (x >= 0) & (x < width)
    cell = (y * columns + x) * UNREST_STEP
    is_used = tl.load(outside + cell, is_read, 255) == 0
    tall = tl.minimum(height - y // UNREST_SAMPLES * UNREST_SAMPLES, UNREST_SAMPLES)
    wide = tl.minimum(width - x // UNREST_SAMPLES * UNREST_SAMPLES, UNREST_SAMPLES)
    weight = is_used.to(tl.float32) / tl.maximum(tall * wide, 1)
    total = tl.sum(weight * tl.load(noise + cell, is_used, 0.0), 1)
    tl.store(out + block, total / (tl.sum(weight, 1) + 1e-6), is_real)


@program(block=256)
def _expand_noise(
    means: tl.const,
    luma: tl.const,
    out: tl.tensor,
    rules: tl.tuple,
    height: tl.int32,
    width: tl.int32,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    cell, is_real = own_items(rows * columns, BLOCK)
    y, x = (cell // columns + 0.5) * (height / rows) - 0.5, (cell % columns + 0.5) * (width / columns) - 0.5
    pooled, level = bilinear(means, y, x, height, width), tl.load(luma + cell)
    relief = tl.zeros_like(level)
    for down in range(-SWAY, SWAY + 1):
        row = luma + clip(cell // columns + down, 0, rows - 1) * columns
        for across in tl.static_range(-SWAY, SWAY + 1):
            near = tl.load(row + clip(cell % columns + across, 0, columns - 1))
            relief = tl.maximum(relief, tl.abs(near - level))
    swaying = tl.minimum(pooled * pooled / rules.calm, relief / rules.noise_factor)
    tl.store(out + cell, tl.maximum(pooled, swaying), is_real)


def learn_noise(
    *,
    frame: Tensor,
    background: Tensor,
    following: Tensor,
    flags: Tensor,
    flags_before: Tensor,
    mask: Tensor,
    rates: Rates,
    noise: Tensor,
    flicker: Tensor,
) -> None:
    buffers = frame, background, following, flags, flags_before, mask, noise, flicker
    _learn_noise(mask.numel(), *buffers, floats(rates), mask.numel())


def pool_noise(*, noise: Tensor, background: Tensor, outside: Tensor, rules: Rules, unrest: Tensor) -> None:
    means = noise.new_empty([-(-side // UNREST_BLOCK) for side in unrest.shape])
    _pool_noise(means.numel(), noise[0], outside, means, *unrest.shape)
    _expand_noise(unrest.numel(), means, background[0], unrest, floats(rules), *means.shape, *unrest.shape)
