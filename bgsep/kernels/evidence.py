"""How strongly each grid cell speaks for foreground, and how noisy each cell is.

`gaps` and `noise` have four planes: Y, Cb, Cr and texture. Masks are uint8, 255 where set.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

WEAK, STRONG = 1, 2
"""Bits of a cell's grade."""
TINY = 1e-9
"""Keeps running means out of the subnormal floats, which are slow."""


class Rules(NamedTuple):
    """The constants of `weigh`; `keyframe.tuning` gives their values and reasons."""

    spread: float
    luma_floor: float
    shadow: float
    glare: float
    chroma_floor: float
    texture_floor: float
    texture_slope: float
    same_texture: float
    same_texture_floor: float
    same_texture_gain: float
    flicker_gain: float
    own: float
    memory: float
    weak: float
    strong: float


def _padded(image: Tensor, radius: int) -> Tensor:
    return functional.pad(image[None], (radius,) * 4, mode="replicate")


def _box(image: Tensor, size: int) -> Tensor:
    rows = functional.avg_pool2d(_padded(image, size // 2), (size, 1), stride=1)
    return functional.avg_pool2d(rows, (1, size), stride=1)[0]


def _sobel(image: Tensor) -> Tensor:
    p = _padded(image, 1)[0]
    smooth, rise = p[:-2] + 2 * p[1:-1] + p[2:], p[2:] - p[:-2]
    return torch.stack([smooth[:, 2:] - smooth[:, :-2], rise[:, :-2] + 2 * rise[:, 1:-1] + rise[:, 2:]]) / 8


def weigh(
    frame: Tensor,
    background: Tensor,
    noise: Tensor,
    flicker: Tensor,
    last: Tensor,
    r: Rules,
    gaps: Tensor,
    fired: Tensor,
) -> Tensor:
    """Grade each cell. Also fills `gaps`, and `fired` with 1 where a gap passes what noise allows."""
    luma, model = frame[0], background[0]
    seen, known = _sobel(luma), _sobel(model)
    gain = ((_box(luma, 3) + 10) / (_box(model, 3).clamp(min=0) + 10)).clamp(0.5, 1.3)
    gaps[:3] = (frame - background).abs()
    gaps[3] = (seen - gain * known).abs().sum(0)

    allowed = r.spread * noise[0] + r.luma_floor
    light = torch.where(luma < model, r.shadow, r.glare) * model.clamp(min=0)
    rough = r.spread * noise[3] + r.texture_floor + r.texture_slope * known.abs().sum(0)
    z = torch.maximum(gaps[0] / (allowed + light), gaps[3] / rough * (gaps[0] / allowed).clamp(max=1))
    z = torch.maximum(z, (gaps[1:3] / (r.spread * noise[1:3] + r.chroma_floor)).amax(0))

    both, own, other = (_box((a * b).sum(0), 9) for a, b in ((seen, known), (seen, seen), (known, known)))
    z = z * torch.where(
        both > r.same_texture * ((own * other).sqrt() + r.same_texture_floor), r.same_texture_gain, 1
    )
    fired[:] = z > 1

    vote = (z / (1 + r.flicker_gain * _box(flicker, 5)) - 0.5).clamp(0, 1)
    weak = r.own * vote + _box((1 - r.own) * vote + r.memory / 255 * last, 5) > r.weak
    return weak.byte() * WEAK + (_box(vote, 7) > r.strong).byte() * STRONG


def learn_noise(
    gaps: Tensor,
    fired: Tensor,
    fired_before: Tensor,
    mask: Tensor,
    rate: float,
    masked_rate: float,
    flicker_rate: float,
    noise: Tensor,
    flicker: Tensor,
) -> None:
    """Advance the running means of the gaps, and of how often `fired` flips outside the mask."""
    sample = torch.minimum(gaps, 4 * noise + 4)
    noise += torch.where(mask > 0, masked_rate, rate) * (sample - noise) + TINY
    flicker += flicker_rate * (torch.where((fired != fired_before) & (mask == 0), 1, TINY) - flicker)
