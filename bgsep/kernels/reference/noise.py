"""How noisy each cell is, and how restless its neighbourhood."""

import torch
from torch import Tensor
from torch.nn import functional

from bgsep.kernels.records import FIRED, SWAY, TINY, UNREST_BLOCK, UNREST_STEP, Rates, Rules
from bgsep.kernels.reference.convert import choose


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
    """Advance the running means of each cell's difference from the background, and of its flicker.

    Under the mask, noise can only grow, and only by what changes from one frame to the next. So water that
    was once masked comes to count as noise, while a person who stands still does not.

    Args:
        frame, background: gridded; the frame to learn from, and its background.
        following: the gridded frame after it.
        flags, flags_before: uint8, h x w; of that frame, and of the one before it.
        mask: h x w; that frame's objects.
        rates: how far each mean moves.
        noise, flicker: as for `flag_cells`; changed in place.
    """
    swings = (frame - background) * (following - background) < 0
    gaps = torch.minimum((frame - background).abs(), rates.cap * noise + rates.cap_floor)
    restless = (torch.minimum(gaps, (following - frame).abs()) - noise).clamp(min=0)
    masked_rate = choose(swings, rates.swinging_noise, rates.masked_noise)
    noise += torch.where(mask > 0, masked_rate * restless, rates.noise * (gaps - noise) + TINY)
    flips = ((flags ^ flags_before) & FIRED != 0) & (mask == 0)
    flicker += rates.flicker * (flips.float() + TINY - flicker)


def pool_noise(*, noise: Tensor, background: Tensor, outside: Tensor, rules: Rules, unrest: Tensor) -> None:
    """Work out the unrest: a wave or a gust that has not reached a cell yet is on its way there.

    More noise than the rules' `calm` is taken for motion, which a gust can multiply. The unrest then
    grows as its square, until it allows any level that the background has within `SWAY` cells.

    Args:
        noise, background: gridded.
        outside: the h x w mask of the cells to leave out.
        rules: the constants.
        unrest: written; h x w. It is at least the luma's mean noise in the nearest 3 x 3 blocks.
    """
    inside = outside[::UNREST_STEP, ::UNREST_STEP] == 0
    sums = torch.stack([noise[0, ::UNREST_STEP, ::UNREST_STEP] * inside, inside.float()])[None]
    blocks = functional.avg_pool2d(sums, UNREST_BLOCK // UNREST_STEP, ceil_mode=True)
    total, share = functional.pad(blocks, (1, 1, 1, 1)).unfold(2, 3, 1).unfold(3, 3, 1).sum((4, 5))[0]
    means = (total / (share + 1e-6))[None, None]
    pooled = functional.interpolate(means, unrest.shape, mode="bilinear")[0, 0]
    both_ways = torch.stack([background[0], -background[0]])
    relief = (functional.max_pool2d(both_ways, 2 * SWAY + 1, 1, SWAY) - both_ways).amax(0)
    unrest[:] = torch.maximum(
        pooled, torch.minimum(pooled * pooled / rules.calm, relief / rules.noise_factor)
    )
