"""The Numba twins of `reference.noise`."""

import cv2
import numpy as np

from bgsep.kernels.jit import Bytes, Bytes2, Floats, Floats2, Floats3, f32, kernel, leaf
from bgsep.kernels.parallel import in_parallel
from bgsep.kernels.records import FIRED, SWAY, TINY, UNREST_BLOCK, UNREST_STEP, Rates, Rules


@leaf
def _learn_rows(
    first: int,
    last: int,
    frame: Floats,
    background: Floats,
    following: Floats,
    flags: Bytes,
    flags_before: Bytes,
    mask: Bytes,
    rates: Rates,
    noise: Floats,
    flicker: Floats,
) -> None:
    rate, masked_rate, flicker_rate, cap, cap_floor = (
        f32(rates.noise),
        f32(rates.masked_noise),
        f32(rates.flicker),
        f32(rates.cap),
        f32(rates.cap_floor),
    )
    swinging_rate = f32(rates.swinging_noise)
    for y in range(first, last):
        covered, now, before = mask[y], flags[y], flags_before[y]
        for c in range(3):
            sigma, seen, known, later = noise[c, y], frame[c, y], background[c, y], following[c, y]
            for x in range(len(covered)):
                swings = (seen[x] - known[x]) * (later[x] - known[x]) < 0
                gap = min(abs(seen[x] - known[x]), cap * sigma[x] + cap_floor)
                restless = max(min(gap, abs(later[x] - seen[x])) - sigma[x], f32(0))
                sigma[x] += (
                    (swinging_rate if swings else masked_rate) * restless
                    if covered[x]
                    else rate * (gap - sigma[x]) + f32(TINY)
                )
        often = flicker[y]
        for x in range(len(covered)):
            flips = ((now[x] ^ before[x]) & FIRED != 0) & (covered[x] == 0)
            often[x] += flicker_rate * (f32(flips) + f32(TINY) - often[x])


@kernel
def learn_noise(
    frame: Floats3,
    background: Floats3,
    following: Floats3,
    flags: Bytes2,
    flags_before: Bytes2,
    mask: Bytes2,
    rates: Rates,
    noise: Floats3,
    flicker: Floats2,
) -> None:
    arguments = frame, background, following, flags, flags_before, mask, rates, noise, flicker
    in_parallel(_learn_rows, len(mask), arguments)


@kernel
def _block_means(noise: Floats2, outside: Bytes2, out: Floats3) -> None:
    height, width = outside.shape
    for top in range(0, height, UNREST_BLOCK):
        for left in range(0, width, UNREST_BLOCK):
            total = inside = count = f32(0)
            for y in range(top, min(top + UNREST_BLOCK, height), UNREST_STEP):
                for x in range(left, min(left + UNREST_BLOCK, width), UNREST_STEP):
                    weight = f32(outside[y, x] == 0)
                    total, inside, count = total + weight * noise[y, x], inside + weight, count + f32(1)
            block = out[top // UNREST_BLOCK, left // UNREST_BLOCK]
            block[0], block[1] = total / count, inside / count


def pool_noise(noise: Floats, background: Floats, outside: Bytes, rules: Rules, unrest: Floats) -> None:
    blocks = np.empty((*(-(-side // UNREST_BLOCK) for side in outside.shape), 2), f32)
    _block_means(noise[0], outside, blocks)
    sums = cv2.boxFilter(blocks, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
    cv2.resize(sums[..., 0] / (sums[..., 1] + f32(1e-6)), unrest.shape[::-1], unrest)
    left, top, width, height = cv2.boundingRect((unrest > rules.calm).view(np.uint8))
    if width:  # Most pictures have no restless part, or a small one.
        part = np.s_[max(top - SWAY, 0) : top + height + SWAY, max(left - SWAY, 0) : left + width + SWAY]
        luma, pooled, square = background[0][part], unrest[part], np.ones((2 * SWAY + 1,) * 2, np.uint8)
        relief = np.maximum(cv2.dilate(luma, square) - luma, luma - cv2.erode(luma, square))
        np.maximum(pooled, np.minimum(pooled * pooled / rules.calm, relief / rules.noise_factor), out=pooled)
