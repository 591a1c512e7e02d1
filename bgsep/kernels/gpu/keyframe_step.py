"""The default method's step on its window of key frames. Z is worked out where it is needed, never stored."""

import torch
import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import at_once, inlined, program
from bgsep.kernels.gpu.parts import RANK, SAMPLE_ROWS, clip, only_if, own_items, product
from bgsep.kernels.records import RowSpan

# The key frames and the rows in one product.
_TILE, _CHUNK = tl.constexpr(16), tl.constexpr(min(at_once(32), SAMPLE_ROWS.value))


@inlined
def _clipped(
    frames: tl.const, low: tl.tensor, is_real: tl.tensor, offset: tl.float32, tau: tl.float32
) -> tl.tensor:
    level = tl.load(frames, only_if(tau > 0, is_real), 0).to(tl.float32)
    return tl.where(is_real, low + clip(level - (low + offset), -tau, tau), 0.0)


@program(block=1)
def _clipped_gram(
    frames: tl.const,
    frames_stride: tl.int64,
    pictures: tl.const,
    pictures_stride: tl.int64,
    weights: tl.const,
    out: tl.tensor,
    offset: tl.float32,
    tau: tl.float32,
    scaling: tl.float32,
    window: tl.int32,
    count: tl.int32,
    spacing: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """An item is a run of rows, and a layer is a tile of its Gram matrix."""
    run, tile, tiles = tl.program_id(0), tl.program_id(1), tl.cdiv(window, _TILE)
    i = (tile // tiles * _TILE + tl.arange(0, _TILE))[:, None]
    j = (tile % tiles * _TILE + tl.arange(0, _TILE))[None, :]
    start, total = run * spacing * SAMPLE_ROWS, tl.zeros((_TILE, _TILE), tl.float32)
    for first in range(start, tl.minimum(start + SAMPLE_ROWS, count), _CHUNK):
        row = tl.arange(0, _CHUNK) + first
        is_real = row < count
        left, right = tl.zeros((_TILE, _CHUNK), tl.float32), tl.zeros((_CHUNK, _TILE), tl.float32)
        for picture in tl.static_range(RANK + 1):
            levels = tl.load(pictures + pictures_stride.to(tl.int64) * picture + row, is_real, 0.0)
            left += tl.load(weights + window * picture + i, i < window, 0.0) * levels[None, :]
            right += tl.load(weights + window * picture + j, j < window, 0.0) * levels[:, None]
        across = frames + i.to(tl.int64) * frames_stride + row[None, :]
        down = frames + j.to(tl.int64) * frames_stride + row[:, None]
        left = _clipped(across, left, (i < window) & is_real[None, :], offset, tau)
        right = _clipped(down, right, (j < window) & is_real[:, None], offset, tau)
        total = product(left, right, total)
    place = (run.to(tl.int64) * window + i) * window + j
    tl.store(out + place, total.to(tl.float64) * scaling, (i < window) & (j < window))


@program(block=512)
def _project(
    frames: tl.const,
    frames_stride: tl.int64,
    pictures: tl.const,
    pictures_stride: tl.int64,
    weights: tl.const,
    onto: tl.const,
    out: tl.tensor,
    out_stride: tl.int64,
    offset: tl.float32,
    tau: tl.float32,
    window: tl.int32,
    rank: tl.int32,
    count: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    tl.static_assert(RANK == 4)
    row, is_real = own_items(count, BLOCK)
    picture, step, frame = pictures + row, pictures_stride.to(tl.int64), frames + row
    a, b, c = tl.load(picture), tl.load(picture + step), tl.load(picture + 2 * step)
    d, e, zero = tl.load(picture + 3 * step), tl.load(picture + 4 * step), tl.zeros((BLOCK,), tl.float32)
    first, second, third, fourth = zero, zero, zero, zero
    for column in range(window):
        weight, vectors = weights + column, onto + column * RANK
        low = a * tl.load(weight) + b * tl.load(weight + window) + c * tl.load(weight + 2 * window)
        low += d * tl.load(weight + 3 * window) + e * tl.load(weight + 4 * window)
        z = _clipped(frame, low, is_real, offset, tau)
        first, second = first + z * tl.load(vectors), second + z * tl.load(vectors + 1)
        third, fourth = third + z * tl.load(vectors + 2), fourth + z * tl.load(vectors + 3)
        frame += frames_stride
    sums = first, second, third, fourth
    for index in tl.static_range(RANK):
        tl.store(out + out_stride.to(tl.int64) * index + row, sums[index], only_if(rank > index, is_real))


def clipped_gram(*, frames: Tensor, pictures: Tensor, weights: Tensor, span: RowSpan, stride: int) -> Tensor:
    rows, count, window = slice(span.start, span.stop), span.stop - span.start, frames.shape[0]
    whole, rest = divmod(count, SAMPLE_ROWS.value * stride)
    scaling = count / (whole * SAMPLE_ROWS.value + min(rest, SAMPLE_ROWS.value))
    runs, tiles = whole + (rest > 0), -(-window // _TILE.value)
    # Atomic sums would spare these parts, but their order, and so the result, would change from run to run.
    parts = pictures.new_empty((runs, window, window), dtype=torch.float64)
    buffers = frames[:, rows], pictures[:, rows], weights, parts
    _clipped_gram(runs, *buffers, span.offset, span.tau, scaling, window, count, stride, layers=tiles**2)
    return parts.sum(0)


def project(
    *, frames: Tensor, pictures: Tensor, weights: Tensor, span: RowSpan, onto: Tensor, out: Tensor
) -> None:
    rows, count = slice(span.start, span.stop), span.stop - span.start
    buffers = frames[:, rows], pictures[:, rows], weights, onto, out[:, rows]
    _project(count, *buffers, span.offset, span.tau, frames.shape[0], out.shape[0], count)
