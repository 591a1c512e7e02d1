"""The network's layers, from features to verdicts. Start at `judge_tiles`."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bgsep.kernels.cpu.refiner.sheet import LANES, Indices, Places, aligned, clear_around, used_rows
from bgsep.kernels.jit import Bytes, Bytes2, Floats, Floats3, f32, helper, kernel, leaf, signed, unsigned
from bgsep.kernels.network import LAYERS, LEVELS_PER_LOGIT, NEUTRAL, TILE, forward
from bgsep.kernels.parallel import in_parallel

_PIXELS = 4  # So many vectors of sums stay in the registers of any processor.
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _sum_products(typing: Any, *words: Any) -> Any:
    """The heart of a convolution: `LANES` outputs at each of `_PIXELS` pixels.

    It takes addresses and distances in bytes. Numba would keep these sums in memory, at a fifth of the speed.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, pixel_step, row_step, rows, length, weights, out, out_step = cgutils.unpack_tuple(
            builder, arguments[0]
        )
        word, lanes = values.type, ir.VectorType(ir.IntType(32), LANES)(None)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f32"
        )

        def at(kind: Any, address: Any, index: Any, step: Any) -> Any:
            return builder.inttoptr(builder.add(address, builder.mul(index, step)), kind.as_pointer())

        bias = builder.load(builder.inttoptr(weights, _VECTOR.as_pointer()), align=4)
        sums = [cgutils.alloca_once_value(builder, bias) for _ in range(_PIXELS)]
        with cgutils.for_range(builder, rows) as row:
            start = builder.add(values, builder.mul(row.index, row_step))
            inputs = [at(ir.FloatType(), start, word(pixel), pixel_step) for pixel in range(_PIXELS)]
            own = at(_VECTOR, weights, builder.add(builder.mul(row.index, length), word(1)), word(4 * LANES))
            with cgutils.for_range(builder, length) as column:
                weight = builder.load(builder.gep(own, [column.index]), align=4)
                for total, source in zip(sums, inputs, strict=True):
                    value = builder.load(builder.gep(source, [column.index]))
                    spread = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
                    spread = builder.shuffle_vector(spread, spread, lanes)
                    builder.store(builder.call(fused, [spread, weight, builder.load(total)]), total)
        floor = builder.select(
            builder.icmp_signed(">", rows, word(1)), _VECTOR([0.0] * LANES), _VECTOR([-1e30] * LANES)
        )
        for pixel, total in enumerate(map(builder.load, sums)):
            rectified = builder.select(builder.fcmp_ordered(">", total, floor), total, floor)
            builder.store(rectified, at(_VECTOR, out, word(pixel), out_step), align=4)

    return types.void(types.StarArgUniTuple(types.int64, len(words))), generate


_add_up = cast(Callable[..., None], intrinsic(_sum_products))


def prepared(weights: Mapping[str, Floats], upload: object = None) -> dict[str, Floats]:
    """Each layer's weights in the order in which they are read: for each `LANES` outputs, the bias first."""
    layers = {}
    for name, (_, outputs, _, _) in LAYERS.items():
        rows = np.c_[weights[f"{name}.bias"], weights[name].transpose(0, 2, 3, 1).reshape(outputs, -1)]
        blocks = np.pad(rows, ((0, -outputs % LANES), (0, 0))).reshape(-1, LANES, rows.shape[1])
        layers[name] = aligned(len(blocks), rows.shape[1], LANES)
        layers[name][:] = blocks.transpose(0, 2, 1)
    return layers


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
                    target + 4 * LANES * block,
                    out.strides[1],
                )
            for pixel in range(0 if is_whole else right - x):
                for channel in range(channels):
                    out[y, x + pixel, channel] = spare[pixel, channel]


@kernel
def _convolve(values: Floats3, weights: Floats3, size: int, places: Places, out: Floats3) -> None:
    rows = used_rows(places, len(out) // len(places))
    clear_around(rows, out)
    in_parallel(_convolve_rows, len(rows), (rows, values, weights, size, out))


@leaf
def _add_enlarged_rows(first: int, last: int, rows: Indices, finer: Floats, coarser: Floats) -> None:
    for i in range(first, last):
        target, source = finer[rows[i, 0]], coarser[rows[i, 0] // 2]
        for x in range(unsigned(rows[i, 1]), unsigned(rows[i, 2])):
            for block in range(0, finer.shape[2], LANES):
                for lane in range(LANES):
                    target[x, unsigned(block + lane)] += source[x >> unsigned(1), unsigned(block + lane)]


@kernel
def _add_enlarged(finer: Floats3, coarser: Floats3, places: Places) -> None:
    rows = used_rows(places, len(finer) // len(places))
    in_parallel(_add_enlarged_rows, len(rows), (rows, finer, coarser))


@kernel
def _to_verdicts(logits: Floats3, places: Places, out: Bytes2) -> None:
    rows = used_rows(places, TILE // 2)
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
        out = aligned(len(values) // stride, values.shape[1] // stride, len(weights[name]) * LANES)
        _convolve(values, weights[name], size, places, out)
        return out

    def add_enlarged(finer: Floats, coarser: Floats) -> Floats:
        _add_enlarged(finer, coarser, places)
        return finer

    verdicts = np.full(features.shape[:2], NEUTRAL, np.uint8)
    _to_verdicts(forward(features, convolve, add_enlarged), places, verdicts)
    return verdicts
