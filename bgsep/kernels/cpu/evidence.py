"""The Numba twin of `reference.evidence.flag_cells`.

Each thread streams down its band of rows once. A stage keeps only the last few of its rows, in a ring that
stays in the cache.
"""

import numpy as np

from bgsep.kernels.cpu.tiles import aligned_zeros, copy
from bgsep.kernels.jit import Bytes, Bytes2, Floats, Floats2, Floats3, f32, helper, inlined, kernel, leaf
from bgsep.kernels.parallel import in_parallel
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
from bgsep.kernels.simd import prefetch

_RING = 16  # rows; a power of two
_STRIP = 8  # rows; threads share these out
_ALIKE, _Z, _GAP, _VOTE, _SHARED, _FLICKER = range(6)
_REACH = 2  # of a 5 x 5 square. Flags need a square of squares, which lies within `FLANK`.


@inlined
def _repeat_edges(row: Floats, width: int, radius: int) -> None:
    for j in range(radius):
        row[j], row[radius + width + j] = row[radius], row[radius + width - 1]


@inlined
def _slot(y: int, height: int) -> np.uint64:
    return np.uint64(min(max(y, 0), height - 1) & (_RING - 1))


@inlined
def _square_row(
    ring: Floats, y: int, height: int, radius: int, largest: bool, scratch: Floats, out: Floats
) -> None:
    """Row y of the mean, or the largest, over a square; edges are repeated."""
    width, columns = len(out), scratch[radius:]
    for x in range(width):
        total = ring[_slot(y - radius, height), x]
        for j in range(1 - radius, radius + 1):
            value = ring[_slot(y + j, height), x]
            total = (value if value > total else total) if largest else total + value
        columns[x] = total
    _repeat_edges(scratch, width, radius)
    for x in range(width):
        total = scratch[x]
        for j in range(1, 2 * radius + 1):
            value = scratch[x + j]
            total = (value if value > total else total) if largest else total + value
        out[x] = total if largest else total * f32(1 / (2 * radius + 1) ** 2)


# A constant radius lets the compiler unroll the square, and then vectorise the row.
@leaf
def _mean5(ring: Floats, y: int, height: int, scratch: Floats, out: Floats) -> None:
    _square_row(ring, y, height, _REACH, False, scratch, out)


@leaf
def _largest5(ring: Floats, y: int, height: int, scratch: Floats, out: Floats) -> None:
    _square_row(ring, y, height, _REACH, True, scratch, out)


@leaf
def _flanks(ring: Floats, y: int, height: int, scratch: Floats, out: Floats, highest: Floats) -> None:
    """Row y of the height that the values reach on both sides of a cell, across or down; and on any side."""
    copy(ring[_slot(y, height)], scratch[FLANK:])
    _repeat_edges(scratch, len(out), FLANK)
    for x in range(len(out)):
        left = right = above = below = f32(0)
        for j in range(FLANK):
            a, b = scratch[x + j], scratch[x + FLANK + 1 + j]
            c, d = ring[_slot(y - 1 - j, height), x], ring[_slot(y + 1 + j, height), x]
            left, right = a if a > left else left, b if b > right else right
            above, below = c if c > above else above, d if d > below else below
        out[x] = max(min(left, right), min(above, below))
        highest[x] = max(left, right, above, below)


@inlined
def _sobel(above: Floats, here: Floats, below: Floats, x: int) -> tuple[np.float32, np.float32, np.float32]:
    """The slope across, the slope down and the mean of the 3 x 3 square that starts at x."""
    left, middle, right = above[x] + below[x], above[x + 1] + below[x + 1], above[x + 2] + below[x + 2]
    across = right - left + f32(2) * (here[x + 2] - here[x])
    down = below[x] - above[x] + below[x + 2] - above[x + 2] + f32(2) * (below[x + 1] - above[x + 1])
    total = left + middle + right + here[x] + here[x + 1] + here[x + 2]
    return across * f32(1 / 8), down * f32(1 / 8), total * f32(1 / 9)


@leaf
def _keep_lumas(frame: Floats, background: Floats, y: int, lumas: Floats) -> None:
    """Put row y of both in a ring of four rows, with its edges repeated."""
    _, height, width = frame.shape
    for k, picture in enumerate((frame, background)):
        kept = lumas[k, y & 3]
        copy(picture[0, min(max(y, 0), height - 1)], kept[1:])
        _repeat_edges(kept, width, 1)


@leaf
def _larger(first: Floats, second: Floats, out: Floats) -> None:
    for x in range(len(first)):
        out[x] = max(first[x], second[x])


@leaf
def _texture_row(
    lumas: Floats, sigma: Floats, rules: Rules, y: int, rows: Floats, alike: Floats, bits: Bytes
) -> None:
    above, here, below = (y - 1) & 3, y & 3, (y + 1) & 3
    texture, change = rows[0], rows[2]
    floor, slope = f32(rules.texture_floor), f32(rules.texture_slope)
    same, least, most = f32(rules.same_texture / 2), f32(TEXTURE_GAINS[0]), f32(TEXTURE_GAINS[1])
    lift = f32(rules.dark - rules.black)
    for x in range(len(sigma)):
        sx, sy, seen = _sobel(lumas[0, above], lumas[0, here], lumas[0, below], x)
        kx, ky, known = _sobel(lumas[1, above], lumas[1, here], lumas[1, below], x)
        light = max(known + lift, f32(1))
        gain = min(max((seen + lift) / light, least), most)
        kx, ky = gain * kx, gain * ky
        change[x] = turn = abs(sx - kx) + abs(sy - ky)
        texture[x] = turn / (sigma[x] + floor + slope * light)
        alike[x] = sx * kx + sy * ky - same * (sx * sx + sy * sy + kx * kx + ky * ky)
        bits[x] = LIGHTLIKE if sx * kx + sy * ky > 0 else 0


@leaf
def _measure_row(
    frame: Floats,
    background: Floats,
    noise: Floats,
    sigma: Floats,
    rules: Rules,
    y: int,
    rows: Floats,
    rings: Floats,
    flag_ring: Bytes,
) -> None:
    width, slot = frame.shape[2], y & (_RING - 1)
    factor, floor, black, share = (
        f32(rules.noise_factor),
        f32(rules.floor),
        f32(rules.black),
        f32(rules.light_share),
    )
    depth, tint = f32(rules.shade_depth), f32(rules.shade_tint)
    mark, clear = f32(1 / rules.sensitivity), f32(LEAST_VOTE / rules.sensitivity)
    texture, change, soft = rows[0], rows[2], f32(rules.soft)
    luma, blue, red = frame[0, y], frame[1, y], frame[2, y]
    model, model_blue, model_red = background[0, y], background[1, y], background[2, y]
    blue_sigma, red_sigma = noise[1, y], noise[2, y]
    z, gaps, bits = rings[_Z, slot], rings[_GAP, slot], flag_ring[slot]
    for x in range(width):
        seen_y, seen_b, seen_r = luma[x], blue[x], red[x]
        known_y, known_b, known_r = model[x], model_blue[x], model_red[x]
        gap, blue_gap, red_gap = abs(seen_y - known_y), abs(seen_b - known_b), abs(seen_r - known_r)
        allowed = factor * sigma[x] + floor
        plain = gap / allowed
        per_blue = f32(1) / (factor * blue_sigma[x] + floor + share * abs(known_b))
        per_red = f32(1) / (factor * red_sigma[x] + floor + share * abs(known_r))
        colour = max(blue_gap * per_blue, red_gap * per_red)
        darker = seen_y < known_y
        light = max(known_y - black, f32(0))
        bright = gap / (allowed + share * light)
        edge = texture[x] * min(plain, f32(1))
        ratio = max(seen_y - black, f32(0)) / (light + f32(1))
        hue = max(abs(seen_b - ratio * known_b) * per_blue, abs(seen_r - ratio * known_r) * per_red)
        z[x] = max(bright, colour, edge)
        gaps[x] = total = gap + blue_gap + red_gap
        is_shade = darker & (ratio > depth) & (hue < tint)
        agrees = bits[x]
        bits[x] = (
            (SHADE | agrees if is_shade else 0)
            | (0 if darker else LIGHTLIKE)
            | (CLEAR if max(plain, colour) < clear else 0)
            | (MARKED if (texture[x] > mark) & (darker | (change[x] > soft * total)) else 0)
        )


@leaf
def _exceeds(row: Floats, level: np.float32) -> bool:
    count = np.int32(0)
    for x in range(len(row)):
        count = np.int32(count + (row[x] > level))
    return bool(count)


@leaf
def _vote_row(
    cover: Bytes, rules: Rules, y: int, scratch: Floats, rows: Floats, rings: Floats, flag_ring: Bytes
) -> None:
    slot, height, before = y & (_RING - 1), len(cover), cover[y]
    same_floor, same_gain = f32(rules.texture_floor**2 / 2), f32(rules.same_texture_gain)
    flicker_gain, memory = f32(rules.flicker_gain), f32(rules.memory / 255)
    sensitivity, speck = f32(rules.sensitivity), f32(rules.speck)
    raw, vote, shared, bits = rings[_Z, slot], rings[_VOTE, slot], rings[_SHARED, slot], flag_ring[slot]
    # Many rows have no vote to cast, and the discounts could only lower their evidence.
    if not _exceeds(raw, f32(LEAST_VOTE) / sensitivity):
        for x in range(len(vote)):
            vote[x], shared[x] = 0, memory * f32(before[x])
        return
    _mean5(rings[_ALIKE], y, height, scratch, rows[0])
    _mean5(rings[_FLICKER], y, height, scratch, rows[1])
    for x in range(len(vote)):
        z = raw[x] * sensitivity * (same_gain if rows[0, x] > same_floor else f32(1))
        calm = z / (f32(1) + flicker_gain * rows[1, x])
        vote[x] = half = f32(0.5) * min(max(calm - f32(LEAST_VOTE), f32(0)), f32(1))
        bits[x] |= (FIRED if z > f32(1) else 0) | (WEAK | SPECK if calm > speck else 0)
        shared[x] = half + memory * f32(before[x])


@leaf
def _flag_row(
    noise: Floats,
    rules: Rules,
    y: int,
    scratch: Floats,
    rows: Floats,
    rings: Floats,
    flag_ring: Bytes,
    flags: Bytes,
    thresholds: Bytes,
) -> None:
    height, width = flags.shape
    slot, (near, largest, flanks, highest) = y & (_RING - 1), (rows[0], rows[1], rows[2], rows[3])
    vote, gaps, bits, flag, need = (
        rings[_VOTE, slot],
        rings[_GAP, slot],
        flag_ring[slot],
        flags[y],
        thresholds[y],
    )
    weak = f32(rules.weak)
    trim_share, clear_share = f32(rules.trim_share), f32(rules.clear_share)
    factor, luma_noise, blue_noise, red_noise = (
        f32(rules.pixel_noise_factor),
        noise[0, y],
        noise[1, y],
        noise[2, y],
    )
    _mean5(rings[_SHARED], y, height, scratch, near)
    _largest5(rings[_GAP], y, height, scratch, largest)
    _flanks(rings[_GAP], y, height, scratch, flanks, highest)
    for x in range(width):
        is_clear = (bits[x] & (FIRED | SHADE) != FIRED) & (gaps[x] < clear_share * flanks[x])
        value = (
            bits[x]
            | (WEAK if vote[x] + near[x] > weak else 0)
            | (STRONG if near[x] > weak else 0)
            | (CLEAR if is_clear else 0)
        )
        noisy = factor * (luma_noise[x] + blue_noise[x] + red_noise[x])
        needed = max(trim_share * largest[x], clear_share * highest[x], noisy)
        level = np.int32(min(needed + f32(1), f32(255)))
        flag[x], need[x] = value, level if value & WEAK else 0


@leaf
def _prefetch_row(
    frame: Floats, background: Floats, noise: Floats, flicker: Floats, unrest: Floats, y: int
) -> None:
    """These are too many streams, in bursts too short, for the processor to foresee."""
    _, height, width = frame.shape
    for c in range(3):
        first = (c * height + y) * width
        prefetch(frame, first + (c == 0) * width, width)  # slopes read the luma a row ahead
        prefetch(background, first + (c == 0) * width, width)
        prefetch(noise, first, width)
    prefetch(flicker, y * width, width)
    prefetch(unrest, y * width, width)


@helper
def _flag_band(
    first_strip: int,
    last_strip: int,
    frame: Floats,
    background: Floats,
    noise: Floats,
    flicker: Floats,
    unrest: Floats,
    cover: Bytes,
    rules: Rules,
    flags: Bytes,
    thresholds: Bytes,
) -> None:
    height, width = cover.shape
    top, bottom = first_strip * _STRIP, min(last_strip * _STRIP, height)
    rings = aligned_zeros(6 * _RING * width).reshape(6, _RING, width)
    flag_ring, lumas = np.empty((_RING, width), np.uint8), np.empty((2, 4, width + 2), f32)
    scratch, rows = np.empty(width + 2 * FLANK, f32), aligned_zeros(4 * width).reshape(4, width)
    first = max(top - FLANK, 0)
    for y in range(first - 1, first + 1):
        _keep_lumas(frame, background, y, lumas)
    for y in range(first, bottom + FLANK):
        if y < height:
            _prefetch_row(frame, background, noise, flicker, unrest, y + 1)
            _keep_lumas(frame, background, y + 1, lumas)
            slot = y & (_RING - 1)
            _larger(noise[0, y], unrest[y], rows[1])
            _texture_row(lumas, rows[1], rules, y, rows, rings[_ALIKE, slot], flag_ring[slot])
            _measure_row(frame, background, noise, rows[1], rules, y, rows, rings, flag_ring)
            copy(flicker[y], rings[_FLICKER, y & (_RING - 1)])
        if max(top - _REACH, 0) <= y - _REACH < min(bottom + _REACH, height):
            _vote_row(cover, rules, y - _REACH, scratch, rows, rings, flag_ring)
        if y - FLANK >= top:
            _flag_row(noise, rules, y - FLANK, scratch, rows, rings, flag_ring, flags, thresholds)


@kernel
def flag_cells(
    frame: Floats3,
    background: Floats3,
    noise: Floats3,
    flicker: Floats2,
    unrest: Floats2,
    cover: Bytes2,
    rules: Rules,
    flags: Bytes2,
    thresholds: Bytes2,
) -> None:
    arguments = frame, background, noise, flicker, unrest, cover, rules, flags, thresholds
    in_parallel(_flag_band, -(-len(cover) // _STRIP), arguments)
