"""What the network sees of the frame, the background and the mask. Start at `describe_tiles`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsep.kernels.cpu.refiner.sheet import Indices, Places, aligned, clear_around, used_rows
from bgsep.kernels.jit import (
    Bytes,
    Bytes1,
    Bytes2,
    Floats,
    Floats1,
    Floats2,
    Floats3,
    f32,
    helper,
    inlined,
    kernel,
    leaf,
    signed,
    unsigned,
)
from bgsep.kernels.network import DARK, FEATURES, SAMPLES, TILE
from bgsep.kernels.parallel import in_parallel
from bgsep.kernels.records import CHROMA_OFFSET, LIGHT_COLUMNS, LUMA_OFFSET

_SIDE = TILE + 2


@inlined
def _draw_line(basis: Floats, coefficients: Floats, start: int, length: int, out: Floats) -> None:
    """A stretch of one row of the background. To draw all of it in vectors is faster than to pick from it."""
    for x in range(signed(length)):
        out[x] = 0
    for k in range(len(basis)):
        weight = coefficients[k]
        if weight != 0:  # A picture that is not in use need not be fetched.
            for x in range(signed(length)):
                out[x] += weight * basis[k, start + unsigned(x)]


@leaf
def _sample(
    planes: Bytes,
    basis: Floats,
    coefficients: Floats,
    height: int,
    width: int,
    statistics: tuple[Floats, Floats, Floats],
    place: NDArray[np.int32],
    taps: NDArray[np.uint64],
    line: Floats,
    out: Floats,
) -> None:
    """One tile's samples, with their rim."""
    noise, unrest, flicker = statistics
    step, size, light = signed(place[2]), height * width, coefficients[-LIGHT_COLUMNS:]
    haze, gamma, count = light[0] * f32(128), light[1] / f32(256), 1 if step == 1 else 2
    for axis, side, cells in ((0, height, noise.shape[0]), (1, width, noise.shape[1])):
        for i in range(_SIDE):
            for tap in range(2):
                taps[axis, tap, i] = min(
                    max(place[axis] + step * (i - 1) + step * (2 * tap + 1) // 4, 0), side - 1
                )
            taps[axis, 2, i] = signed(taps[axis, 0, i]) * cells // side
    share, one, across = f32(1 / count**2), unsigned(1), unsigned(width)
    left, right = taps[1, 0, 0], taps[1, count - 1, _SIDE - 1]
    for i in range(_SIDE):
        first = i * _SIDE
        for j in range(_SIDE):
            out[0, first + j], out[3, first + j] = -f32(LUMA_OFFSET), haze
        for a in range(count):
            row = taps[0, a, i] * across
            _draw_line(basis, coefficients, row + left, right - left + one, line)
            for b in range(count):
                for j in range(_SIDE):
                    x, k = taps[1, b, j], unsigned(first + j)
                    out[0, k] += share * f32(planes[row + x])
                    out[3, k] += share * (line[x - left] + gamma * basis[0, row + x] * basis[0, row + x])
        y = taps[0, 0, i]
        for plane in range(2):
            row, start = unsigned(size + plane * size // 4) + (y >> one) * (across >> one), left >> one
            _draw_line(basis, coefficients, row + start, (right >> one) - start + one, line)
            for j in range(_SIDE):
                x, k = taps[1, 0, j], unsigned(first + j)
                out[1 + plane, k] = f32(planes[row + (x >> one)]) - f32(CHROMA_OFFSET)
                out[4 + plane, k] = (
                    line[(x >> one) - start]
                    + light[2] * basis[0, row + (x >> one)]
                    + light[3 + plane] * basis[0, y * across + x]
                )
        y = taps[0, 2, i]
        for j in range(_SIDE):
            x, k = taps[1, 2, j], unsigned(first + j)
            out[6, k], out[7, k] = max(noise[y, x], unrest[y, x]), flicker[y, x]


@inlined
def _squashed(value: np.float32, half: np.float32) -> np.float32:
    return value / (abs(value) + half)


@inlined
def _steepness(values: Floats, k: int) -> np.float32:
    across = values[unsigned(k + 1)] - values[unsigned(k - 1)]
    return f32(abs(across) + abs(values[unsigned(k + _SIDE)] - values[unsigned(k - _SIDE)]))


@leaf
def _features_of(samples: Floats, levels: Floats, out: Floats) -> None:
    """All but the mask. Each loop is short, so that it is vectorised. The last row of `out` is scratch."""
    lit, model_lit, ratio, mean, contrast = samples[0], samples[3], out[-1], levels[0] + f32(DARK), levels[1]
    one, two, three, plain = f32(1), f32(2), f32(3), contrast / (f32(3) * mean)
    for k in range(_SIDE**2):
        lit[k], model_lit[k] = max(lit[k], f32(0)) + f32(DARK), max(model_lit[k], f32(0)) + f32(DARK)
        ratio[k] = (lit[k] - model_lit[k]) / (lit[k] + model_lit[k])
    for k in range(_SIDE**2):
        out[0, k], out[1, k] = (lit[k] - mean) / (two * contrast), (model_lit[k] - mean) / (two * contrast)
    for k in range(_SIDE**2):
        out[2, k], out[3, k] = two * _squashed(lit[k] - model_lit[k], contrast / two), three * ratio[k]
    for k in range(_SIDE**2):
        out[4, k] = three * _squashed(abs(lit[k] - model_lit[k]), f32(4) * samples[6, k] + two) - f32(1.5)
    for plane in range(2):
        tint, model_tint, own, change = samples[1 + plane], samples[4 + plane], out[8 + plane], out[5 + plane]
        for k in range(_SIDE**2):
            tint[k] /= lit[k]
        for k in range(_SIDE**2):
            model_tint[k] = tint[k] - model_tint[k] / model_lit[k]
        for k in range(_SIDE**2):
            own[k], change[k] = two * _squashed(tint[k], f32(0.2)), two * _squashed(model_tint[k], f32(0.07))
    for k in range(_SIDE**2):
        out[7, k] = two * _squashed(abs(samples[4, k]) + abs(samples[5, k]), f32(0.07))
    for values, edges in ((lit, out[10]), (model_lit, out[11])):
        for k in range(_SIDE, _SIDE**2 - _SIDE):
            edges[k] = three * _squashed(_steepness(values, k), plain * values[k]) - one
    for k in range(_SIDE, _SIDE**2 - _SIDE):
        out[12, k] = three * _squashed(_steepness(ratio, k), plain / two) - one
    for k in range(_SIDE**2):
        out[13, k] = f32(4) * _squashed(samples[6, k], contrast / f32(10)) - one
        out[14, k] = two * _squashed(samples[7, k], f32(0.05))


@helper
def _describe_runs(
    first: int,
    last: int,
    runs: Indices,
    planes: Bytes,
    basis: Floats,
    coefficients: Floats,
    height: int,
    width: int,
    statistics: tuple[Floats, Floats, Floats],
    places: Places,
    mask: Bytes,
    levels: Floats,
    out: Floats,
) -> None:
    samples, features = np.empty((SAMPLES, _SIDE**2), f32), np.empty((FEATURES, _SIDE**2), f32)
    taps, line = np.empty((2, 3, _SIDE), np.uint64), np.empty(width, f32)
    for run in range(first, last):
        row = runs[run, 0]
        for column in range(runs[run, 1], runs[run, 2]):
            place = places[row, column]
            _sample(planes, basis, coefficients, height, width, statistics, place, taps, line, samples)
            _features_of(samples, levels, features)
            for i in range(TILE):
                for j in range(TILE):
                    y, x, k = unsigned(row * TILE + i), unsigned(column * TILE + j), (i + 1) * _SIDE + j + 1
                    for feature in range(FEATURES - 1):
                        out[y, x, feature] = features[feature, k]
                    out[y, x, FEATURES - 1] = f32(mask[y, x]) / f32(127.5) - f32(1)


@kernel
def _describe(
    planes: Bytes1,
    basis: Floats2,
    coefficients: Floats1,
    height: int,
    width: int,
    noise: Floats2,
    unrest: Floats2,
    flicker: Floats2,
    places: Places,
    mask: Bytes2,
    levels: Floats1,
    out: Floats3,
) -> None:
    clear_around(used_rows(places, TILE), out)
    runs, statistics = used_rows(places, 1), (noise, unrest, flicker)
    in_parallel(
        _describe_runs,
        len(runs),
        (runs, planes, basis, coefficients, height, width, statistics, places, mask, levels, out),
    )


def describe_tiles(*, mask: Bytes, **arguments: Any) -> Floats:
    """Of the empty tiles, only the pixels beside a used one are written."""
    features = aligned(mask.shape[0], mask.shape[1], FEATURES)
    _describe(mask=mask, **arguments, out=features)
    return features
