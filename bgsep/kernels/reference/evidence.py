"""How strongly each cell speaks for foreground."""

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.kernels.records import (
    CLEAR,
    FIRED,
    FLANK,
    LEAST_VOTE,
    LIGHTLIKE,
    MARKED,
    SHADE,
    SPECK,
    STRONG,
    TEXTURE_GAINS,
    WEAK,
    Rules,
)
from bgsep.kernels.reference.convert import choose


def _padded(image: Tensor, radius: int) -> Tensor:
    return functional.pad(image[None], (radius,) * 4, mode="replicate")


def _mean(image: Tensor, size: int) -> Tensor:
    rows = functional.avg_pool2d(_padded(image, size // 2), (size, 1), stride=1)
    return functional.avg_pool2d(rows, (1, size), stride=1)[0]


def _sobel(image: Tensor) -> Tensor:
    p = _padded(image, 1)[0]
    smooth, rise = p[:-2] + 2 * p[1:-1] + p[2:], p[2:] - p[:-2]
    return torch.stack([smooth[:, 2:] - smooth[:, :-2], rise[:, :-2] + 2 * rise[:, 1:-1] + rise[:, 2:]]) / 8


def _largest(image: Tensor, size: int) -> Tensor:
    return functional.max_pool2d(_padded(image, size // 2), size, stride=1)[0]


def _flanks(image: Tensor) -> tuple[Tensor, Tensor]:
    """The height that the values reach on both sides of each cell, across or down; and on any side."""
    padded, inner, beyond = _padded(image, FLANK), slice(FLANK, -FLANK), FLANK + 1
    across = functional.max_pool2d(padded[:, inner], (1, FLANK), stride=1)[0]
    down = functional.max_pool2d(padded[:, :, inner], (FLANK, 1), stride=1)[0]
    sides = torch.stack([across[:, :-beyond], across[:, beyond:], down[:-beyond], down[beyond:]])
    return torch.maximum(sides[:2].amin(0), sides[2:].amin(0)), sides.amax(0)


def _slopes(luma: Tensor, model: Tensor, rules: Rules) -> tuple[Tensor, Tensor, Tensor]:
    """The slopes of the frame; those that the background would have in the frame's light; and its light."""
    lift = rules.dark - rules.black
    light = (_mean(model, 3) + lift).clamp(min=1)
    return _sobel(luma), ((_mean(luma, 3) + lift) / light).clamp(*TEXTURE_GAINS) * _sobel(model), light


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
    """Compare each cell with its background, in luma, chroma and texture, and flag what that shows.

    Args:
        frame, background: gridded.
        noise: gridded; the usual difference between those two.
        flicker: h x w; the share of frames in which a cell starts or stops firing.
        unrest: h x w; the least that the luma's noise is taken to be.
        cover: the h x w mask of the cells that things covered in the last frame.
        rules: the constants.
        flags: written; uint8, h x w, made of `WEAK`, `STRONG` and the other bits.
        thresholds: written; uint8, h x w. In `WEAK` cells it is the difference that a pixel needs to stay in
            the mask, and elsewhere 0.
    """
    luma, model, gaps = frame[0], background[0], (frame - background).abs()
    sigma, light, darker = torch.maximum(noise[0], unrest), (model - rules.black).clamp(min=0), luma < model
    seen, lit, lit_level = _slopes(luma, model, rules)
    change, shared = (seen - lit).abs().sum(0), (seen * lit).sum(0)
    texture = change / (sigma + rules.texture_floor + rules.texture_slope * lit_level)
    likeness = shared - rules.same_texture / 2 * (seen * seen + lit * lit).sum(0)
    alike = _mean(likeness, 5) > rules.texture_floor**2 / 2  # flat ground has no texture to recognise
    allowed = rules.noise_factor * sigma + rules.floor
    chroma_allowed = rules.noise_factor * noise[1:] + rules.floor + rules.light_share * background[1:].abs()
    plain, colour = gaps[0] / allowed, (gaps[1:] / chroma_allowed).amax(0)
    bright = gaps[0] / (allowed + rules.light_share * light)
    z = torch.maximum(torch.maximum(bright, colour), texture * plain.clamp(max=1))
    z = z * rules.sensitivity * choose(alike, rules.same_texture_gain, 1.0)

    calm = z / (1 + rules.flicker_gain * _mean(flicker, 5))
    half_vote = (calm - LEAST_VOTE).clamp(0, 1) / 2  # a cell keeps one half, and shares out the other
    near = _mean(half_vote + rules.memory / 255 * cover.float(), 5)
    fired, speck = z > 1, calm > rules.speck
    weak = (half_vote + near > rules.weak) | speck
    ratio = (luma - rules.black).clamp(min=0) / (light + 1)
    hue = ((frame[1:] - ratio * background[1:]).abs() / chroma_allowed).amax(0)
    shade, gap = darker & (ratio > rules.shade_depth) & (hue < rules.shade_tint), gaps.sum(0)
    flanks, highest = _flanks(gap)
    is_between = (shade | ~fired) & (gap < rules.clear_share * flanks)
    bits = (
        (WEAK, weak),
        (STRONG, near > rules.weak),
        (FIRED, fired),
        (SPECK, speck),
        (SHADE, shade),
        (CLEAR, is_between | (torch.maximum(plain, colour) * rules.sensitivity < LEAST_VOTE)),
        (MARKED, (texture * rules.sensitivity > 1) & (darker | (change > rules.soft * gap))),
        (LIGHTLIKE, ~darker | shade & (shared > 0)),
    )
    flags[:] = torch.stack([bit * is_set.byte() for bit, is_set in bits]).sum(0)
    largest = _largest(gap, 5)
    noisy = rules.pixel_noise_factor * noise.sum(0)  # or noise would fray a faint thing's edge
    needed = torch.stack([rules.trim_share * largest, rules.clear_share * highest, noisy]).amax(0)
    thresholds[:] = (needed + 1).clamp(max=255) * weak
