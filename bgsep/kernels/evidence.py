"""How strongly each grid cell speaks for foreground, and how noisy each cell is.

Pictures and `noise` are 3 x h x w: Y, Cb and Cr. Masks are uint8, 255 where set.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.kernels.fitting import DARK

# The bits of a cell's grade.
WEAK = 1  # may belong to an object
STRONG = 2  # enough to start one
FIRED = 4  # differs by more than its noise allows
SPECK = 8  # differs so much that a few such cells are an object
SHADE = 16  # darker, in the same hue
CLEAR = 32  # plainly background
MARKED = 64  # has a new edge or a new hue, which light alone does not make

BRIGHT = 150.0
"""The luma above which a colour channel may have clipped."""
LEAST_VOTE = 0.5
"""The evidence from which a cell starts to vote. No rule acts on less."""
TEXTURE_GAINS = 0.4, 1.8
"""The least and the most that light may have multiplied a texture by."""
TINY = 1e-9
"""Keeps running means out of the subnormal floats, which are slow."""


class Rules(NamedTuple):
    """The constants of `weigh`; `keyframe.tuning` gives their values and reasons."""

    spread: float
    luma_floor: float
    shadow: float
    glare: float
    chroma_floor: float
    chroma_slope: float
    clipping: float
    texture_spread: float
    texture_floor: float
    texture_slope: float
    same_texture: float
    same_texture_floor: float
    same_texture_gain: float
    flicker_gain: float
    sensitivity: float
    own: float
    memory: float
    weak: float
    strong: float
    alone: float
    speck: float
    shade_depth: float
    shade_tint: float
    mark: float
    mark_hue: float
    clear: float
    trim_share: float
    chroma_weight: float


class Rates(NamedTuple):
    """How far each running mean moves in a frame, and the cap on a sample: `cap`·noise + `cap_floor`."""

    noise: float
    masked_noise: float
    swinging_noise: float
    flicker: float
    cap: float
    cap_floor: float


def _padded(image: Tensor, radius: int) -> Tensor:
    return functional.pad(image[None], (radius,) * 4, mode="replicate")


def _mean(image: Tensor, size: int) -> Tensor:
    rows = functional.avg_pool2d(_padded(image, size // 2), (size, 1), stride=1)
    return functional.avg_pool2d(rows, (1, size), stride=1)[0]


def _sobel(image: Tensor) -> Tensor:
    p = _padded(image, 1)[0]
    smooth, rise = p[:-2] + 2 * p[1:-1] + p[2:], p[2:] - p[:-2]
    return torch.stack([smooth[:, 2:] - smooth[:, :-2], rise[:, :-2] + 2 * rise[:, 1:-1] + rise[:, 2:]]) / 8


def _texture(luma: Tensor, model: Tensor, noise: Tensor, r: Rules) -> tuple[Tensor, Tensor]:
    """How far the slopes have changed, and whether they are the same ones under another light."""
    gain = ((_mean(luma, 3) + DARK) / (_mean(model, 3) + DARK)).clamp(*TEXTURE_GAINS)
    seen, known = _sobel(luma), _sobel(model)
    lit, steepness = gain * known, known.abs().sum(0)
    change = (seen - lit).abs().sum(0) / (
        r.texture_spread * noise + r.texture_floor + r.texture_slope * steepness
    )
    likeness = (seen * lit - r.same_texture / 2 * (seen * seen + lit * lit)).sum(0)
    return change, _mean(likeness, 9) > r.same_texture_floor


def weigh(
    frame: Tensor,
    background: Tensor,
    noise: Tensor,
    flicker: Tensor,
    last: Tensor,
    r: Rules,
    grades: Tensor,
    needed: Tensor,
) -> None:
    """Fill `grades`; and `needed`, the difference that a pixel needs to stay in the mask, where WEAK."""
    luma, model, gaps = frame[0], background[0], (frame - background).abs()
    texture, alike = _texture(luma, model, noise[0], r)
    allowed = r.spread * noise[0] + r.luma_floor
    clipped = r.clipping * (torch.minimum(luma, model) - BRIGHT).clamp(min=0)
    chroma_allowed = r.spread * noise[1:] + r.chroma_floor + clipped + r.chroma_slope * background[1:].abs()
    plain, colour, darker = gaps[0] / allowed, (gaps[1:] / chroma_allowed).amax(0), luma < model
    bright = gaps[0] / (allowed + torch.where(darker, r.shadow, r.glare) * model)
    z = torch.maximum(torch.maximum(bright, colour), texture * plain.clamp(max=1))
    z = z * r.sensitivity * torch.where(alike, r.same_texture_gain, 1.0)

    calm = z / (1 + r.flicker_gain * _mean(flicker, 5))
    vote = (calm - LEAST_VOTE).clamp(0, 1)
    near = _mean((1 - r.own) * vote + r.memory / 255 * last, 5)
    weak = (r.own * vote + near > r.weak) | (calm > r.alone)
    ratio = luma / (model + 1)
    hue = ((frame[1:] - ratio * background[1:]).abs() / chroma_allowed).amax(0)
    bits = (
        (WEAK, weak),
        (STRONG, near > r.strong),
        (FIRED, z > 1),
        (SPECK, calm > r.speck),
        (SHADE, darker & (ratio > r.shade_depth) & (hue < r.shade_tint)),
        (CLEAR, torch.maximum(plain, colour) * r.sensitivity < r.clear),
        (MARKED, torch.maximum(texture, r.mark_hue * hue) * r.sensitivity > r.mark),
    )
    grades[:] = torch.stack([bit * is_set.byte() for bit, is_set in bits]).sum(0)

    largest = functional.max_pool2d(_padded(gaps[0] + r.chroma_weight * (gaps[1] + gaps[2]), 2), 5, stride=1)[
        0
    ]
    needed[:] = (r.trim_share * largest + 1).clamp(max=255) * weak


def learn_noise(
    frame: Tensor,
    background: Tensor,
    following: Tensor,
    grades: Tensor,
    grades_before: Tensor,
    mask: Tensor,
    r: Rates,
    noise: Tensor,
    flicker: Tensor,
) -> None:
    """Advance the running means of the gaps, and of how often a cell starts or stops firing outside the mask.

    Under the mask noise only grows, and only by what changes from the frame to the `following` one.
    So water that was once masked works free, and a person who stands still does not fade.
    """
    swings = (frame - background) * (following - background) < 0
    gaps = torch.minimum((frame - background).abs(), r.cap * noise + r.cap_floor)
    restless = (torch.minimum(gaps, (following - frame).abs()) - noise).clamp(min=0)
    masked_rate = torch.where(swings, r.swinging_noise, r.masked_noise)
    noise += torch.where(mask > 0, masked_rate * restless, r.noise * (gaps - noise) + TINY)
    flips = ((grades ^ grades_before) & FIRED != 0) & (mask == 0)
    flicker += r.flicker * (flips.float() + TINY - flicker)
