"""Numba twins of `reference.refiner`. They touch only the tiles that are used."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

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
from bgsep.kernels.network import DARK, FEATURES, LAYERS, LEVELS_PER_LOGIT, NEUTRAL, SAMPLES, TILE, forward
from bgsep.kernels.parallel import in_parallel
from bgsep.kernels.records import CHROMA_OFFSET, LIGHT_COLUMNS, LUMA_OFFSET

Places: TypeAlias = Annotated[NDArray[np.int32], 3]
Indices: TypeAlias = NDArray[np.int64]

_LANES, _PIXELS = 16, 4  # So many sums stay in the registers of any processor.
_SIDE = TILE + 2
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)


def _sum_products(typing: Any, *words: Any) -> Any:
    """The heart of a convolution: `_LANES` outputs at each of `_PIXELS` pixels.

    It takes addresses and distances in bytes. Numba would keep these sums in memory, at a fifth of the speed.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, pixel_step, row_step, rows, length, weights, out, out_step = cgutils.unpack_tuple(
            builder, arguments[0]
        )
        word, lanes = values.type, ir.VectorType(ir.IntType(32), _LANES)(None)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{_LANES}f32"
        )

        def at(kind: Any, address: Any, index: Any, step: Any) -> Any:
            return builder.inttoptr(builder.add(address, builder.mul(index, step)), kind.as_pointer())

        bias = builder.load(builder.inttoptr(weights, _VECTOR.as_pointer()), align=4)
        sums = [cgutils.alloca_once_value(builder, bias) for _ in range(_PIXELS)]
        with cgutils.for_range(builder, rows) as row:
            start = builder.add(values, builder.mul(row.index, row_step))
            inputs = [at(ir.FloatType(), start, word(pixel), pixel_step) for pixel in range(_PIXELS)]
            own = at(_VECTOR, weights, builder.add(builder.mul(row.index, length), word(1)), word(4 * _LANES))
            with cgutils.for_range(builder, length) as column:
                weight = builder.load(builder.gep(own, [column.index]), align=4)
                for total, source in zip(sums, inputs, strict=True):
                    value = builder.load(builder.gep(source, [column.index]))
                    spread = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
                    spread = builder.shuffle_vector(spread, spread, lanes)
                    builder.store(builder.call(fused, [spread, weight, builder.load(total)]), total)
        floor = builder.select(
            builder.icmp_signed(">", rows, word(1)), _VECTOR([0.0] * _LANES), _VECTOR([-1e30] * _LANES)
        )
        for pixel, total in enumerate(map(builder.load, sums)):
            rectified = builder.select(builder.fcmp_ordered(">", total, floor), total, floor)
            builder.store(rectified, at(_VECTOR, out, word(pixel), out_step), align=4)

    return types.void(types.StarArgUniTuple(types.int64, len(words))), generate


_add_up = cast(Callable[..., None], intrinsic(_sum_products))


def prepared(weights: Mapping[str, Floats], upload: object = None) -> dict[str, Floats]:
    """Each layer's weights in the order in which they are read: for each `_LANES` outputs, the bias first."""
    layers = {}
    for name, (_, outputs, _, _) in LAYERS.items():
        rows = np.c_[weights[f"{name}.bias"], weights[name].transpose(0, 2, 3, 1).reshape(outputs, -1)]
        blocks = np.pad(rows, ((0, -outputs % _LANES), (0, 0))).reshape(-1, _LANES, rows.shape[1])
        layers[name] = _aligned(len(blocks), rows.shape[1], _LANES)
        layers[name][:] = blocks.transpose(0, 2, 1)
    return layers


def _aligned(height: int, width: int, channels: int) -> Floats:
    padded = np.empty(height * width * channels + _LANES, f32)
    skip = -padded.__array_interface__["data"][0] // 4 % _LANES
    return padded[skip : skip - _LANES].reshape(height, width, channels)


@helper
def _used_rows(places: Places, side: int) -> Indices:
    """Each row of each run of used tiles, as y, left and right in a layer with `side` values to a tile."""
    found, count = np.empty((places.size // 6 * side + 1, 3), np.int64), 0
    for row in range(len(places)):
        left = 0
        for column in range(1, places.shape[1]):
            if places[row, column, 2] and not places[row, column - 1, 2]:
                left = column
            elif places[row, column - 1, 2] and not places[row, column, 2]:
                for y in range(row * side, (row + 1) * side):
                    found[count, 0], found[count, 1], found[count, 2] = y, left * side, column * side
                    count += 1
    return found[:count]


@leaf
def _clear_around(rows: Indices, out: Floats) -> None:
    """Zero the empty values that the next layer reads."""
    flat, width, channels = out.reshape(-1), out.shape[1], out.shape[2]
    for i in range(len(rows)):
        y, left, right = rows[i, 0], rows[i, 1], rows[i, 2]
        is_after = i > 0 and rows[i - 1, 0] == y - 1 and rows[i - 1, 1] == left and rows[i - 1, 2] == right
        is_before = (
            i + 1 < len(rows)
            and rows[i + 1, 0] == y + 1
            and rows[i + 1, 1] == left
            and rows[i + 1, 2] == right
        )
        for row, first, last in (
            (y, left - 1, left),
            (y, right, right + 1),
            (y - 1, left - 1, left - 1 if is_after else right + 1),
            (y + 1, left - 1, left - 1 if is_before else right + 1),
        ):
            part = flat[(row * width + first) * channels : (row * width + last) * channels]
            for j in range(len(part)):
                part[j] = 0


@helper
def _convolve_rows(
    first: int, last: int, rows: Indices, values: Floats, weights: Floats, size: int, out: Floats
) -> None:
    stride, margin, channels = len(values) // len(out), signed(size > 1), out.shape[2]
    spare = np.empty((_PIXELS, channels), f32)
    for i in range(first, last):
        y, right = rows[i, 0], rows[i, 2]
        for x in range(rows[i, 1], right, _PIXELS):
            source = (
                signed(values.ctypes.data)
                + (y * stride - margin) * values.strides[0]
                + (x * stride - margin) * values.strides[1]
            )
            is_whole = x + _PIXELS <= right  # If not, the rest is read from empty tiles and thrown away.
            target = (
                signed(out.ctypes.data) + y * out.strides[0] + x * out.strides[1]
                if is_whole
                else signed(spare.ctypes.data)
            )
            for block in range(len(weights)):
                _add_up(
                    source,
                    stride * values.strides[1],
                    values.strides[0],
                    size,
                    size * values.shape[2],
                    signed(weights.ctypes.data) + block * weights.strides[0],
                    target + 4 * _LANES * block,
                    out.strides[1],
                )
            for pixel in range(0 if is_whole else right - x):
                for channel in range(channels):
                    out[y, x + pixel, channel] = spare[pixel, channel]


@kernel
def _convolve(values: Floats3, weights: Floats3, size: int, places: Places, out: Floats3) -> None:
    rows = _used_rows(places, len(out) // len(places))
    _clear_around(rows, out)
    in_parallel(_convolve_rows, len(rows), (rows, values, weights, size, out))


@leaf
def _add_enlarged_rows(first: int, last: int, rows: Indices, finer: Floats, coarser: Floats) -> None:
    for i in range(first, last):
        target, source = finer[rows[i, 0]], coarser[rows[i, 0] // 2]
        for x in range(unsigned(rows[i, 1]), unsigned(rows[i, 2])):
            for block in range(0, finer.shape[2], _LANES):
                for lane in range(_LANES):
                    target[x, unsigned(block + lane)] += source[x >> unsigned(1), unsigned(block + lane)]


@kernel
def _add_enlarged(finer: Floats3, coarser: Floats3, places: Places) -> None:
    rows = _used_rows(places, len(finer) // len(places))
    in_parallel(_add_enlarged_rows, len(rows), (rows, finer, coarser))


@kernel
def _to_verdicts(logits: Floats3, places: Places, out: Bytes2) -> None:
    rows = _used_rows(places, TILE // 2)
    for i in range(len(rows)):
        y = unsigned(rows[i, 0])
        for x in range(unsigned(rows[i, 1]), unsigned(rows[i, 2])):
            for corner in range(4):
                level = logits[y, x, corner] * f32(LEVELS_PER_LOGIT) + f32(NEUTRAL + 0.5)
                out[y + y + unsigned(corner // 2), x + x + unsigned(corner % 2)] = np.int32(
                    min(max(level, f32(0)), f32(255))
                )


def judge_tiles(features: Floats, weights: Mapping[str, Floats], places: Places) -> Bytes:
    def convolve(values: Floats, name: str) -> Floats:
        _, _, size, stride = LAYERS[name]
        out = _aligned(len(values) // stride, values.shape[1] // stride, len(weights[name]) * _LANES)
        _convolve(values, weights[name], size, places, out)
        return out

    def add_enlarged(finer: Floats, coarser: Floats) -> Floats:
        _add_enlarged(finer, coarser, places)
        return finer

    verdicts = np.full(features.shape[:2], NEUTRAL, np.uint8)
    _to_verdicts(forward(features, convolve, add_enlarged), places, verdicts)
    return verdicts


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
    _clear_around(_used_rows(places, TILE), out)
    runs, statistics = _used_rows(places, 1), (noise, unrest, flicker)
    in_parallel(
        _describe_runs,
        len(runs),
        (runs, planes, basis, coefficients, height, width, statistics, places, mask, levels, out),
    )


def describe_tiles(*, mask: Bytes, **arguments: Any) -> Floats:
    """Of the empty tiles, only the pixels beside a used one are written."""
    features = _aligned(mask.shape[0], mask.shape[1], FEATURES)
    _describe(mask=mask, **arguments, out=features)
    return features
