"""Draw the background, and compare a frame with it at full size. An item is a pixel, with its chroma."""

import torch
import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import inlined, program
from bgsep.kernels.gpu.parts import (
    CHROMA_OFFSET,
    LUMA_OFFSET,
    RANK,
    chroma_place,
    only_if,
    own_items,
    to_byte,
)


@inlined
def _changes(
    samples: tl.const, stride: tl.int64, coefficients: tl.const, is_wanted: tl.tensor, total: tl.tensor
) -> tl.tensor:
    """Add the pictures after the first. Most scenes leave some unused, and those are not read."""
    for picture in tl.static_range(1, RANK):
        weight = tl.load(coefficients + picture)
        total += weight * tl.load(
            samples + stride.to(tl.int64) * picture, only_if(weight != 0, is_wanted), 0.0
        )
    return total


@inlined
def _put(out: tl.tensor, level: tl.tensor, is_wanted: tl.tensor, OFFSET: tl.constexpr) -> None:
    if out.dtype.element_ty == tl.uint8:
        tl.store(out, to_byte(level + OFFSET), is_wanted)
    else:
        tl.store(out, level, is_wanted)


@program(block=512, warps=8)
def _render(
    basis: tl.const,
    basis_stride: tl.int64,
    coefficients: tl.const,
    out: tl.tensor,
    height: tl.int32,
    width: tl.int32,
    halved: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """`halved` is 1 for planes, and 0 for a gridded picture, whose chroma is as fine as its luma."""
    size = height * width
    pixel, is_real = own_items(size, BLOCK)
    y, x, light = pixel // width, pixel % width, coefficients + RANK
    gain, luma = tl.load(coefficients), tl.load(basis + pixel)
    level = tl.load(light) * 128 + (gain + tl.load(light + 1) * (1 / 256) * luma) * luma
    _put(
        out + pixel, _changes(basis + pixel, basis_stride, coefficients, is_real, level), is_real, LUMA_OFFSET
    )
    has_chroma = is_real & ((y | x) & halved == 0)
    place = size + (y >> halved) * (width >> halved) + (x >> halved)
    for plane in tl.static_range(2):
        chroma = tl.load(basis + place, has_chroma, 0.0)
        level = (gain + tl.load(light + 2)) * chroma + tl.load(light + 3 + plane) * luma
        level = _changes(basis + place, basis_stride, coefficients, has_chroma, level)
        _put(out + place, level, has_chroma, CHROMA_OFFSET)
        place += size >> (2 * halved)


@program(block=512, warps=8)
def _inpaint(
    planes: tl.tensor,
    background: tl.tensor,
    shifts: tl.const,
    mask: tl.const,
    rows: tl.int32,
    columns: tl.int32,
    scale: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    height, width = rows * scale, columns * scale
    pixel, is_real = own_items(height * width, BLOCK)
    y, x = pixel // width, pixel % width
    cell = y // scale * columns + x // scale
    is_masked = tl.load(mask + cell) > 0
    for plane in tl.static_range(3):
        if plane == 0:
            place, is_own = pixel, is_real
        else:
            place = chroma_place(y, x, height, width) + height * width // 4 * (plane - 1)
            is_own = is_real & ((y | x) & 1 == 0)
        level = tl.load(background + place, is_own, 0.0) + tl.load(shifts + rows * columns * plane + cell)
        tl.store(background + place, level, is_own)
        tl.store(
            planes + place, to_byte(level + (CHROMA_OFFSET if plane else LUMA_OFFSET)), is_own & is_masked
        )


@program(block=512, warps=8)
def _mark_edges(
    planes: tl.const,
    picture: tl.const,
    gridded_picture: tl.const,
    coefficients: tl.const,
    background: tl.const,
    thresholds: tl.const,
    out: tl.tensor,
    rows: tl.int32,
    columns: tl.int32,
    scale: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    height, width = rows * scale, columns * scale
    pixel, is_real = own_items(height * width, BLOCK)
    y, x = pixel // width, pixel % width
    cell = y // scale * columns + x // scale
    threshold, gain = tl.load(thresholds + cell), tl.load(coefficients)
    is_wanted, gap = is_real & (threshold > 0), tl.zeros((BLOCK,), tl.float32)
    for plane in tl.static_range(3):
        place = chroma_place(y, x, height, width) + height * width // 4 * (plane - 1) if plane else pixel
        level = tl.load(planes + place, is_wanted, 0).to(tl.float32) - (
            CHROMA_OFFSET if plane else LUMA_OFFSET
        )
        fine = level - gain * tl.load(picture + place, is_wanted, 0.0)
        coarse = tl.load(background + cell, is_wanted, 0.0) - gain * tl.load(
            gridded_picture + cell, is_wanted, 0.0
        )
        gap += tl.abs(fine - coarse)
        cell += rows * columns
    tl.store(out + pixel, (gap >= threshold).to(tl.uint8), is_wanted)


def render(*, basis: Tensor, coefficients: Tensor, height: int, width: int, out: Tensor) -> None:
    _render(height * width, basis, coefficients, out, height, width, out.numel() != 3 * height * width)


def render_bytes(*, basis: Tensor, coefficients: Tensor, height: int, width: int) -> Tensor:
    out = basis.new_empty(basis.shape[1], dtype=torch.uint8)
    render(basis=basis, coefficients=coefficients, height=height, width=width, out=out)
    return out


def inpaint(*, planes: Tensor, background: Tensor, shifts: Tensor, cells: Tensor, scale: int) -> None:
    _inpaint(cells.numel() * scale**2, planes, background, shifts, cells, *cells.shape, scale)


def mark_edges(
    *,
    planes: Tensor,
    picture: Tensor,
    gridded_picture: Tensor,
    coefficients: Tensor,
    background: Tensor,
    thresholds: Tensor,
    out: Tensor,
) -> None:
    rows, columns = thresholds.shape
    buffers = planes, picture, gridded_picture, coefficients, background, thresholds, out
    _mark_edges(out.numel(), *buffers, rows, columns, out.shape[0] // rows)
