"""From a BGR frame to planes, and from planes to cells."""

import triton.language as tl
from torch import Tensor

from bgsep.kernels.gpu.launch import inlined, program
from bgsep.kernels.gpu.parts import (
    CHROMA_OFFSET,
    LUMA_OFFSET,
    TO_BLUE,
    TO_LUMA,
    TO_RED,
    chroma_place,
    clip,
    own_items,
)


@inlined
def _mixed(
    b: tl.tensor, g: tl.tensor, r: tl.tensor, WEIGHTS: tl.constexpr, OFFSET: tl.constexpr
) -> tl.tensor:
    return ((b * WEIGHTS[0] + g * WEIGHTS[1] + r * WEIGHTS[2] + 128) * (1 / 256) + OFFSET).to(tl.uint8)


@program(block=256)
def _to_planes(
    frame: tl.const,
    planes: tl.tensor,
    rows: tl.int32,
    columns: tl.int32,
    height: tl.int32,
    width: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    """An item is a square of four pixels."""
    squares = height * width // 4
    square, is_real = own_items(squares, BLOCK)
    top, left = square // (width // 2) * 2, square % (width // 2) * 2
    half = tl.full((BLOCK,), 2, tl.int32)  # rounds the mean of four
    blue, green, red = half, half, half
    for corner in tl.static_range(4):
        y, x = top + corner // 2, left + corner % 2
        pixel = frame + (tl.minimum(y, rows - 1) * columns + tl.minimum(x, columns - 1)) * 3
        b, g, r = (
            tl.load(pixel).to(tl.int32),
            tl.load(pixel + 1).to(tl.int32),
            tl.load(pixel + 2).to(tl.int32),
        )
        tl.store(planes + y * width + x, _mixed(b, g, r, TO_LUMA, LUMA_OFFSET), is_real)
        blue, green, red = blue + b, green + g, red + r
    blue, green, red = blue >> 2, green >> 2, red >> 2
    tl.store(planes + 4 * squares + square, _mixed(blue, green, red, TO_BLUE, CHROMA_OFFSET), is_real)
    tl.store(planes + 5 * squares + square, _mixed(blue, green, red, TO_RED, CHROMA_OFFSET), is_real)


@program(block=256)
def _average(
    planes: tl.const,
    hidden: tl.const,
    background: tl.const,
    out: tl.tensor,
    rows: tl.int32,
    columns: tl.int32,
    scale: tl.int32,
    BLOCK: tl.constexpr,
) -> None:
    cells, height, width = rows * columns, rows * scale, columns * scale
    cell, is_real = own_items(cells, BLOCK)
    top, left, quarter = cell // columns * scale, cell % columns * scale, height * width // 4
    zero = tl.zeros((BLOCK,), tl.float32)
    luma, blue, red = zero, zero, zero
    for down in range(scale):
        lumas, blues = planes + (top + down) * width, planes + chroma_place(top + down, 0, height, width)
        for across in range(scale):
            x = left + across
            chroma = blues + (x >> 1)
            luma += tl.load(lumas + x)
            blue += tl.load(chroma)
            red += tl.load(chroma + quarter)
    area = (scale * scale).to(tl.float32)
    if planes.dtype.element_ty == tl.uint8:
        luma, blue, red = luma - area * LUMA_OFFSET, blue - area * CHROMA_OFFSET, red - area * CHROMA_OFFSET
    sums = luma, blue, red
    for plane in tl.static_range(3):
        place, mean = cells * plane + cell, sums[plane] / area
        if hidden is not None:
            mean = tl.where(tl.load(hidden + cell) > 0, tl.load(background + place), mean)
        tl.store(out + place, mean, is_real)


@program(block=256)
def _smooth(source: tl.const, out: tl.tensor, rows: tl.int32, columns: tl.int32, BLOCK: tl.constexpr) -> None:
    cell, is_real = own_items(rows * columns, BLOCK)
    y, x, plane = cell // columns, cell % columns, tl.program_id(1) * rows * columns
    above, below = tl.maximum(y - 1, 0) * columns, tl.minimum(y + 1, rows - 1) * columns
    total = tl.zeros((BLOCK,), tl.float32)
    for across in tl.static_range(-1, 2):
        column = source + plane + clip(x + across, 0, columns - 1)
        levels = tl.load(column + above) + 2 * tl.load(column + y * columns) + tl.load(column + below)
        total += levels * (2 - across * across)
    tl.store(out + plane + cell, total * 0.0625, is_real)


def average(
    planes: Tensor, scale: int, out: Tensor, hidden: Tensor | None = None, background: Tensor | None = None
) -> None:
    """Average planes of either type over the cells. Those that are `hidden` show the `background`."""
    _, rows, columns = out.shape
    _average(rows * columns, planes, hidden, background, out, rows, columns, scale)


def downsample(*, picture: Tensor, scale: int, out: Tensor) -> None:
    average(picture, scale, out)


def grid_planes(*, planes: Tensor, scale: int, gridded: Tensor) -> None:
    average(planes, scale, gridded)


def smooth(*, gridded: Tensor) -> None:
    _, rows, columns = gridded.shape
    # In place, one instance would read what its neighbour had blurred.
    _smooth(rows * columns, gridded.clone(), gridded, rows, columns, layers=3)


def convert_frame(*, frame: Tensor, scale: int, planes: Tensor, gridded: Tensor) -> None:
    height, width = gridded.shape[1] * scale, gridded.shape[2] * scale
    _to_planes(height * width // 4, frame, planes, *frame.shape[:2], height, width)
    average(planes, scale, gridded)
