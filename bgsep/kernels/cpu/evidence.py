"""Twins of `bgsep.kernels.evidence`."""

import numpy as np

from bgsep.kernels.cpu.jit import Bytes, Floats, f32, inlined, prange, serial, signed, threaded
from bgsep.kernels.evidence import STRONG, TINY, WEAK, Rules

_BANDS = 8


@inlined
def _band(rows: int, band: int) -> tuple[int, int]:
    return rows * signed(band) // _BANDS, rows * (signed(band) + 1) // _BANDS


@inlined
def _repeat_edges(row: Floats, width: int, radius: int) -> None:
    for j in range(radius):
        row[j], row[radius + width + j] = row[radius], row[radius + width - 1]


@inlined
def _box_row(image: Floats, y: int, radius: int, scratch: Floats, out: Floats) -> None:
    """Row y of the mean over a square, edges repeated."""
    height, width = image.shape
    sums = scratch[radius:]
    for x in range(width):
        total = f32(0)
        for j in range(-radius, radius + 1):
            total += image[np.uint64(min(max(y + j, 0), height - 1)), x]
        sums[x] = total
    _repeat_edges(scratch, width, radius)
    for x in range(width):
        total = f32(0)
        for j in range(2 * radius + 1):
            total += scratch[x + j]
        out[x] = total * f32(1 / (2 * radius + 1) ** 2)


@serial
def _box5_row(image: Floats, y: int, scratch: Floats, out: Floats) -> None:
    _box_row(image, y, 2, scratch, out)


@serial
def _box7_row(image: Floats, y: int, scratch: Floats, out: Floats) -> None:
    _box_row(image, y, 3, scratch, out)


@serial
def _box9_row(image: Floats, y: int, scratch: Floats, out: Floats) -> None:
    _box_row(image, y, 4, scratch, out)


@serial
def _sobel_row(image: Floats, y: int, scratch: Floats, out: Floats) -> None:
    """Row y of the slope across, the slope down and the 3 x 3 mean."""
    height, width = image.shape
    above, here, below = image[max(y - 1, 0)], image[y], image[min(y + 1, height - 1)]
    smooth, rise, total = scratch[0], scratch[1], scratch[2]
    for x in range(width):
        smooth[x + 1] = above[x] + f32(2) * here[x] + below[x]
        rise[x + 1] = below[x] - above[x]
        total[x + 1] = above[x] + here[x] + below[x]
    for k in range(3):
        _repeat_edges(scratch[k], width, 1)
    across, down, mean = out[0], out[1], out[2]
    for x in range(width):
        across[x] = (smooth[x + 2] - smooth[x]) * f32(1 / 8)
        down[x] = (rise[x] + f32(2) * rise[x + 1] + rise[x + 2]) * f32(1 / 8)
        mean[x] = (total[x] + total[x + 1] + total[x + 2]) * f32(1 / 9)


@serial
def _measure_rows(
    frame: Floats,
    background: Floats,
    noise: Floats,
    r: Rules,
    top: int,
    bottom: int,
    gaps: Floats,
    work: Floats,
) -> None:
    width = frame.shape[2]
    scratch, seen, known = np.empty((3, width + 2), f32), np.empty((3, width), f32), np.empty((3, width), f32)
    slope = np.empty(width, f32)
    spread, luma_floor, chroma_floor = f32(r.spread), f32(r.luma_floor), f32(r.chroma_floor)
    shadow, glare = f32(r.shadow), f32(r.glare)
    texture_floor, texture_slope = f32(r.texture_floor), f32(r.texture_slope)
    for y in range(top, bottom):
        _sobel_row(frame[0], y, scratch, seen)
        _sobel_row(background[0], y, scratch, known)
        texture, z = gaps[3, y], work[3, y]
        for x in range(width):
            gain = min(max((seen[2, x] + f32(10)) / (max(known[2, x], f32(0)) + f32(10)), f32(0.5)), f32(1.3))
            texture[x] = abs(seen[0, x] - gain * known[0, x]) + abs(seen[1, x] - gain * known[1, x])
            slope[x] = abs(known[0, x]) + abs(known[1, x])
        both, own, other = work[0, y], work[1, y], work[2, y]
        for x in range(width):
            both[x] = seen[0, x] * known[0, x] + seen[1, x] * known[1, x]
            own[x] = seen[0, x] * seen[0, x] + seen[1, x] * seen[1, x]
            other[x] = known[0, x] * known[0, x] + known[1, x] * known[1, x]
        value, model, sigma, gap, texture_sigma = (
            frame[0, y],
            background[0, y],
            noise[0, y],
            gaps[0, y],
            noise[3, y],
        )
        for x in range(width):
            gap[x] = abs(value[x] - model[x])
            allowed = spread * sigma[x] + luma_floor
            light = (shadow if value[x] < model[x] else glare) * max(model[x], f32(0))
            rough = spread * texture_sigma[x] + texture_floor + texture_slope * slope[x]
            z[x] = max(gap[x] / (allowed + light), texture[x] * min(gap[x], allowed) / (rough * allowed))
        for c in range(1, 3):
            value, model, sigma, gap = frame[c, y], background[c, y], noise[c, y], gaps[c, y]
            for x in range(width):
                gap[x] = abs(value[x] - model[x])
                z[x] = max(z[x], gap[x] / (spread * sigma[x] + chroma_floor))


@serial
def _discount_rows(
    flicker: Floats, last: Bytes, r: Rules, top: int, bottom: int, work: Floats, fired: Bytes
) -> None:
    width = flicker.shape[1]
    scratch, means = np.empty(width + 8, f32), np.empty((4, width), f32)
    same, same_floor, same_gain = f32(r.same_texture), f32(r.same_texture_floor), f32(r.same_texture_gain)
    flicker_gain, own, memory = f32(r.flicker_gain), f32(r.own), f32(r.memory / 255)
    for y in range(top, bottom):
        for k in range(3):
            _box9_row(work[k], y, scratch, means[k])
        _box5_row(flicker, y, scratch, means[3])
        vote, shared, before, out = work[3, y], work[4, y], last[y], fired[y]
        for x in range(width):
            alike = means[0, x] > same * (np.sqrt(means[1, x] * means[2, x]) + same_floor)
            z = vote[x] * (same_gain if alike else f32(1))
            out[x] = z > f32(1)
            vote[x] = min(max(z / (f32(1) + flicker_gain * means[3, x]) - f32(0.5), f32(0)), f32(1))
            shared[x] = (f32(1) - own) * vote[x] + memory * f32(before[x])


@serial
def _grade_rows(work: Floats, r: Rules, top: int, bottom: int, grades: Bytes) -> None:
    width = grades.shape[1]
    scratch, near, wide = np.empty(width + 6, f32), np.empty(width, f32), np.empty(width, f32)
    own, weak, strong = f32(r.own), f32(r.weak), f32(r.strong)
    for y in range(top, bottom):
        _box5_row(work[4], y, scratch, near)
        _box7_row(work[3], y, scratch, wide)
        vote, out = work[3, y], grades[y]
        for x in range(width):
            out[x] = (WEAK if own * vote[x] + near[x] > weak else 0) | (STRONG if wide[x] > strong else 0)


@threaded
def weigh(
    frame: Floats,
    background: Floats,
    noise: Floats,
    flicker: Floats,
    last: Bytes,
    r: Rules,
    gaps: Floats,
    fired: Bytes,
) -> Bytes:
    height, width = last.shape
    work, grades = np.empty((5, height, width), f32), np.empty((height, width), np.uint8)
    for band in prange(_BANDS):
        top, bottom = _band(height, band)
        _measure_rows(frame, background, noise, r, top, bottom, gaps, work)
    for band in prange(_BANDS):
        top, bottom = _band(height, band)
        _discount_rows(flicker, last, r, top, bottom, work, fired)
    for band in prange(_BANDS):
        top, bottom = _band(height, band)
        _grade_rows(work, r, top, bottom, grades)
    return grades


@threaded
def learn_noise(
    gaps: Floats,
    fired: Bytes,
    fired_before: Bytes,
    mask: Bytes,
    rate: float,
    masked_rate: float,
    flicker_rate: float,
    noise: Floats,
    flicker: Floats,
) -> None:
    for y in prange(len(mask)):
        covered = mask[y]
        for c in range(len(noise)):
            sigma, gap = noise[c, y], gaps[c, y]
            for x in range(len(covered)):
                sample = min(gap[x], f32(4) * sigma[x] + f32(4))
                sigma[x] += (f32(masked_rate) if covered[x] else f32(rate)) * (sample - sigma[x]) + f32(TINY)
        often, now, before = flicker[y], fired[y], fired_before[y]
        for x in range(len(covered)):
            flipped = f32(1) if (now[x] != before[x]) & (covered[x] == 0) else f32(TINY)
            often[x] += f32(flicker_rate) * (flipped - often[x])
