"""Twins of `bgsep.kernels.planes`."""

import numpy as np

from bgsep.kernels.cpu.jit import (
    Bytes,
    Floats,
    f32,
    helper,
    inlined,
    leaf,
    prange,
    signed,
    threaded,
    unsigned,
)
from bgsep.kernels.cpu.tiles import combine
from bgsep.kernels.planes import CHROMA_OFFSET, LUMA_OFFSET
from bgsep.kernels.runs import find_runs


@leaf
def _render_row(basis: Floats, mix: Floats, height: int, width: int, row: int, out: Floats) -> None:
    """A row of luma or, from `height` on, one of Cb or Cr. `out` has its length."""
    rank, count, chroma_row = len(basis), len(out), row - height
    first = row * width if chroma_row < 0 else height * width + chroma_row * count
    combine(out, basis, first, count, mix[:rank])
    picture = basis[0, first:]
    if chroma_row < 0:
        haze, gamma = mix[rank] * f32(128), mix[rank + 1] / f32(256)
        for i in range(count):
            out[i] += haze + gamma * picture[i] * picture[i]
        return
    plane, y = divmod(chroma_row * (width // count), height)
    saturation, tint, luma = mix[rank + 2], mix[rank + 3 + plane], basis[0, y * width :]
    if count == width:
        for i in range(count):
            out[i] += saturation * picture[i] + tint * luma[i]
    else:
        for i in range(count):
            out[i] += saturation * picture[i] + tint * luma[2 * i]


@inlined
def _places(height: int, width: int, step: int, y: int, plane: int) -> tuple[int, int, int]:
    """For row y of a plane's picture: its number among all rows, its first place and its length."""
    if plane == 0:
        return y, y * width, width
    row = ((plane - 1) * height + y) // step
    return height + row, height * width + row * (width // step), width // step


@threaded
def render(basis: Floats, mix: Floats, height: int, width: int, out: Floats) -> None:
    step = 1 if len(out) == 3 * height * width else 2
    for y in prange(height):
        for plane in range(3 if signed(y) % step == 0 else 1):
            row, first, count = _places(height, width, step, signed(y), plane)
            _render_row(basis, mix, height, width, row, out[first : first + count])


@inlined
def _to_byte(level: np.float32) -> np.int32:
    return np.int32(min(max(level + f32(0.5), f32(0)), f32(255)))


@threaded
def paint(basis: Floats, mix: Floats, height: int, width: int) -> Bytes:
    out = np.empty(basis.shape[1], np.uint8)
    for y in prange(height):
        picture = np.empty(width, f32)
        for plane in range(3 if signed(y) % 2 == 0 else 1):
            row, first, count = _places(height, width, 2, signed(y), plane)
            _render_row(basis, mix, height, width, row, picture[:count])
            levels, offset = out[first:], f32(CHROMA_OFFSET if plane else LUMA_OFFSET)
            for i in range(count):
                levels[i] = _to_byte(picture[i] + offset)
    return out


@helper
def _conceal_band(
    planes: Bytes, background: Floats, shifts: Floats, cells: Bytes, scale: int, row: int
) -> None:
    height, width = cells.shape[0] * scale, cells.shape[1] * scale
    added, covered = np.empty(width, f32), np.empty(width, np.uint8)
    for plane in range(3):
        halved, offset = (1, f32(CHROMA_OFFSET)) if plane else (0, f32(LUMA_OFFSET))
        for x in range(cells.shape[1]):
            for i in range(
                unsigned((x * scale + halved) >> halved), unsigned(((x + 1) * scale + halved) >> halved)
            ):
                added[i], covered[i] = shifts[plane, row, x], cells[row, x]
        for y in range((row * scale + halved) >> halved << halved, (row + 1) * scale, 1 + halved):
            _, first, count = _places(height, width, 2, y, plane)
            picture, levels = background[first:], planes[first:]
            for i in range(count):
                picture[i] = value = picture[i] + added[i]
                levels[i] = _to_byte(value + offset) if covered[i] else levels[i]


@threaded
def conceal(planes: Bytes, background: Floats, shifts: Floats, cells: Bytes, scale: int) -> None:
    for row in prange(len(cells)):
        _conceal_band(planes, background, shifts, cells, scale, signed(row))


@inlined
def _detail_cell(
    planes: Bytes,
    picture: Floats,
    gain: np.float32,
    offsets: tuple[np.float32, np.float32, np.float32],
    needed: np.float32,
    weight: np.float32,
    top: int,
    left: int,
    size: int,
    out: Bytes,
) -> None:
    one, width, luma_size = unsigned(1), unsigned(out.shape[1]), unsigned(out.size)
    for y in range(top, top + size):
        for x in range(left, left + size):
            i, j = y * width + x, luma_size + (y >> one) * (width >> one) + (x >> one)
            k = j + (luma_size >> unsigned(2))
            colour = abs(f32(planes[j]) - gain * picture[j] - offsets[1]) + abs(
                f32(planes[k]) - gain * picture[k] - offsets[2]
            )
            out[y, x] = abs(f32(planes[i]) - gain * picture[i] - offsets[0]) + weight * colour >= needed


@threaded
def detail(
    planes: Bytes,
    picture: Floats,
    coarse: Floats,
    mix: Floats,
    background: Floats,
    needed: Bytes,
    chroma_weight: float,
    out: Bytes,
) -> None:
    scale, gain, runs = len(out) // len(needed), mix[0], find_runs(needed, np.uint8(255), np.bool_(False))
    for i in prange(len(runs)):
        y = runs[i, 0]
        for x in range(runs[i, 1], runs[i, 2]):
            offsets = (
                background[0, y, x] - gain * coarse[0, y, x] + f32(LUMA_OFFSET),
                background[1, y, x] - gain * coarse[1, y, x] + f32(CHROMA_OFFSET),
                background[2, y, x] - gain * coarse[2, y, x] + f32(CHROMA_OFFSET),
            )
            _detail_cell(
                planes,
                picture,
                gain,
                offsets,
                f32(needed[y, x]),
                f32(chroma_weight),
                unsigned(y * scale),
                unsigned(x * scale),
                unsigned(scale),
                out,
            )
