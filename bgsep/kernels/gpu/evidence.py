"""Flag the cells, in three launches: each needs what the one before found in a cell's neighbours."""

import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import floats, inlined, program
from bgsep.kernels.gpu.parts import (
    CLEAR,
    FIRED,
    FLANK,
    LEAST_GAIN,
    LEAST_VOTE,
    LIGHTLIKE,
    MARKED,
    MOST_GAIN,
    SHADE,
    SPECK,
    STRONG,
    WEAK,
    clip,
    own_items,
)
from bgsep.kernels.records import Rules


@inlined
def _around(
    image: tl.const, cell: tl.tensor, rows: tl.int32, columns: tl.int32, RADIUS: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """The mean and the largest value in a square. Only the one that is used costs anything."""
    y, x = cell // columns, cell % columns
    total, largest = tl.zeros(cell.shape, tl.float32), tl.load(image + cell)
    for down in range(-RADIUS, RADIUS + 1):
        row = image + clip(y + down, 0, rows - 1) * columns
        for across in tl.static_range(-RADIUS, RADIUS + 1):
            value = tl.load(row + clip(x + across, 0, columns - 1))
            total, largest = total + value, tl.maximum(largest, value)
    return total / ((2 * RADIUS + 1) * (2 * RADIUS + 1)), largest


@inlined
def _slopes(
    image: tl.const, cell: tl.tensor, rows: tl.int32, columns: tl.int32
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """The mean of 3 x 3 cells, and Sobel's slopes across and down."""
    y, x = cell // columns, cell % columns
    left, right = tl.maximum(x - 1, 0), tl.minimum(x + 1, columns - 1)
    top, middle = image + tl.maximum(y - 1, 0) * columns, image + y * columns
    bottom = image + tl.minimum(y + 1, rows - 1) * columns
    a, b, c = tl.load(top + left), tl.load(top + x), tl.load(top + right)
    d, e, f = tl.load(middle + left), tl.load(middle + x), tl.load(middle + right)
    g, h, i = tl.load(bottom + left), tl.load(bottom + x), tl.load(bottom + right)
    across, down = (c + 2 * f + i) - (a + 2 * d + g), (g - a) + 2 * (h - b) + (i - c)
    return (a + b + c + d + e + f + g + h + i) / 9, across * 0.125, down * 0.125


@inlined
def _texture(
    frame: tl.const,
    background: tl.const,
    cell: tl.tensor,
    sigma: tl.tensor,
    rules: tl.tuple,
    rows: tl.int32,
    columns: tl.int32,
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:
    """How far the slopes have changed, and may; how like they are under another light; whether they agree."""
    mean, across, down = _slopes(frame, cell, rows, columns)
    light, lit_across, lit_down = _slopes(background, cell, rows, columns)
    light = tl.maximum(light + (rules.dark - rules.black), 1.0)
    gain = clip((mean + (rules.dark - rules.black)) / light, LEAST_GAIN, MOST_GAIN)
    lit_across, lit_down = gain * lit_across, gain * lit_down
    allowed = sigma + rules.texture_floor + light * rules.texture_slope
    change = tl.abs(across - lit_across) + tl.abs(down - lit_down)
    shared = across * lit_across + down * lit_down
    energy = across * across + lit_across * lit_across + down * down + lit_down * lit_down
    return change, allowed, shared - energy * (rules.same_texture * 0.5), shared > 0


@program(block=256, warps=8)
def _compare(
    frame: tl.const,
    background: tl.const,
    noise: tl.const,
    unrest: tl.const,
    evidence: tl.tensor,
    likenesses: tl.tensor,
    gaps: tl.tensor,
    flags: tl.tensor,
    rules: tl.tuple,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """What the two pictures say of each cell."""
    cell, is_real = own_items(rows * columns, BLOCK)
    luma, model = tl.load(frame + cell), tl.load(background + cell)
    sigma = tl.maximum(tl.load(noise + cell), tl.load(unrest + cell))
    change, usual, likeness, agrees = _texture(frame, background, cell, sigma, rules, rows, columns)
    gap, light, darker = tl.abs(luma - model), tl.maximum(model - rules.black, 0.0), luma < model
    allowed = sigma * rules.noise_factor + rules.floor
    plain, bright = gap / allowed, gap / (allowed + light * rules.light_share)
    ratio = tl.maximum(luma - rules.black, 0.0) / (light + 1)
    colour, hue = tl.zeros_like(gap), tl.zeros_like(gap)
    for plane in tl.static_range(1, 3):
        place = rows * columns * plane + cell
        seen, known = tl.load(frame + place), tl.load(background + place)
        allowed = (
            tl.load(noise + place) * rules.noise_factor + rules.floor + tl.abs(known) * rules.light_share
        )
        colour = tl.maximum(colour, tl.abs(seen - known) / allowed)
        hue = tl.maximum(hue, tl.abs(seen - ratio * known) / allowed)
        gap += tl.abs(seen - known)
    texture, is_sharp = change / usual, darker | (change > gap * rules.soft)
    z = tl.maximum(tl.maximum(bright, colour), texture * tl.minimum(plain, 1.0))
    shade = darker & (ratio > rules.shade_depth) & (hue < rules.shade_tint)
    bits = tl.where(shade, SHADE, 0) | tl.where(~darker | shade & agrees, LIGHTLIKE, 0)
    bits |= tl.where(tl.maximum(plain, colour) * rules.sensitivity < LEAST_VOTE, CLEAR, 0)
    bits |= tl.where(is_sharp & (texture * rules.sensitivity > 1), MARKED, 0)
    tl.store(evidence + cell, z * rules.sensitivity, is_real)
    tl.store(likenesses + cell, likeness, is_real)
    tl.store(gaps + cell, gap, is_real)
    tl.store(flags + cell, bits.to(tl.uint8), is_real)


@program(block=256, warps=8)
def _vote(
    evidence: tl.const,
    likenesses: tl.const,
    flicker: tl.const,
    cover: tl.const,
    own_votes: tl.tensor,
    lent_votes: tl.tensor,
    flags: tl.tensor,
    rules: tl.tuple,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """Discount the evidence where the texture is the same or the place flickers, and turn it into votes."""
    cell, is_real = own_items(rows * columns, BLOCK)
    likeness, _ = _around(likenesses, cell, rows, columns, 2)
    flickering, _ = _around(flicker, cell, rows, columns, 2)
    is_alike = likeness > rules.texture_floor * rules.texture_floor * 0.5
    z = tl.load(evidence + cell) * tl.where(is_alike, rules.same_texture_gain, 1.0)
    calm = z / (1 + flickering * rules.flicker_gain)
    vote, remembered = clip(calm - LEAST_VOTE, 0.0, 1.0), tl.load(cover + cell).to(tl.float32)
    bits = tl.where(z > 1, FIRED, 0) | tl.where(calm > rules.speck, SPECK, 0)
    tl.store(own_votes + cell, vote * 0.5, is_real)
    tl.store(lent_votes + cell, vote * 0.5 + remembered * (rules.memory / 255), is_real)
    tl.store(flags + cell, tl.load(flags + cell) | bits.to(tl.uint8), is_real)


@inlined
def _flanks(
    image: tl.const, cell: tl.tensor, rows: tl.int32, columns: tl.int32
) -> tuple[tl.tensor, tl.tensor]:
    """The height that the values reach on both sides of each cell, across or down; and on any side."""
    y, x, zero = cell // columns, cell % columns, tl.zeros(cell.shape, tl.float32)
    left, right, above, below = zero, zero, zero, zero
    for step in range(1, FLANK + 1):
        left = tl.maximum(left, tl.load(image + cell - tl.minimum(x, step)))
        right = tl.maximum(right, tl.load(image + cell + tl.minimum(columns - 1 - x, step)))
        above = tl.maximum(above, tl.load(image + cell - tl.minimum(y, step) * columns))
        below = tl.maximum(below, tl.load(image + cell + tl.minimum(rows - 1 - y, step) * columns))
    both = tl.maximum(tl.minimum(left, right), tl.minimum(above, below))
    return both, tl.maximum(tl.maximum(left, right), tl.maximum(above, below))


@program(block=256, warps=8)
def _decide(
    own_votes: tl.const,
    lent_votes: tl.const,
    gaps: tl.const,
    noise: tl.const,
    flags: tl.tensor,
    thresholds: tl.tensor,
    rules: tl.tuple,
    rows: tl.int32,
    columns: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """Count the votes, and find the gaps between things and the difference that makes an edge."""
    cells = rows * columns
    cell, is_real = own_items(cells, BLOCK)
    near, _ = _around(lent_votes, cell, rows, columns, 2)
    _, largest = _around(gaps, cell, rows, columns, 2)
    flanks, highest = _flanks(gaps, cell, rows, columns)
    bits = tl.load(flags + cell).to(tl.int32)
    weak = (tl.load(own_votes + cell) + near > rules.weak) | (bits & SPECK != 0)
    may_be_gap = (bits & SHADE != 0) | (bits & FIRED == 0)
    bits |= tl.where(may_be_gap & (tl.load(gaps + cell) < flanks * rules.clear_share), CLEAR, 0)
    bits |= tl.where(weak, WEAK, 0) | tl.where(near > rules.weak, STRONG, 0)
    noisy = tl.load(noise + cell) + tl.load(noise + cells + cell) + tl.load(noise + 2 * cells + cell)
    needed = tl.maximum(largest * rules.trim_share, highest * rules.clear_share)
    needed = tl.minimum(tl.maximum(needed, noisy * rules.pixel_noise_factor) + 1, 255.0)
    tl.store(flags + cell, bits.to(tl.uint8), is_real)
    tl.store(thresholds + cell, tl.where(weak, needed, 0.0).to(tl.uint8), is_real)


def flag_cells(
    *,
    frame: Tensor,
    background: Tensor,
    noise: Tensor,
    flicker: Tensor,
    unrest: Tensor,
    cover: Tensor,
    rules: Rules,
    flags: Tensor,
    thresholds: Tensor,
) -> None:
    cells, common = flags.numel(), (floats(rules), *flags.shape)
    evidence, likenesses, gaps, own_votes, lent_votes = frame.new_empty((5, cells)).unbind()
    _compare(cells, frame, background, noise, unrest, evidence, likenesses, gaps, flags, *common)
    _vote(cells, evidence, likenesses, flicker, cover, own_votes, lent_votes, flags, *common)
    _decide(cells, own_votes, lent_votes, gaps, noise, flags, thresholds, *common)
