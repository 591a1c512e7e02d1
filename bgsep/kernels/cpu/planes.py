"""Twins of `bgsep.kernels.planes`."""

import numpy as np

from bgsep.kernels.cpu.jit import Bytes, Doubles, Floats, f32, inlined, prange, serial, signed, threaded
from bgsep.kernels.cpu.tiles import (
    TILE_ROWS,
    add_gram,
    chunk_count,
    chunk_span,
    combine,
    new_grams,
    new_tile,
    sum_grams,
)
from bgsep.kernels.planes import CHROMA_OFFSET, LUMA_OFFSET

_BANDS = 16  # shares of a picture's rows; each has its own scratch


@inlined
def _pool(sums: Floats, size: int, gain: np.float32, offset: np.float32, out: Floats) -> None:
    for x in range(len(out)):
        total = f32(0)
        for j in range(size):
            total += sums[x * size + j]
        out[x] = total * gain - offset


@serial
def _pool_row(sums: Floats, size: int, gain: np.float32, offset: np.float32, out: Floats) -> None:
    # A constant size lets the compiler unroll and vectorise the common cases.
    if size == 1:
        _pool(sums, 1, gain, offset, out)
    elif size == 2:
        _pool(sums, 2, gain, offset, out)
    elif size == 3:
        _pool(sums, 3, gain, offset, out)
    elif size == 4:
        _pool(sums, 4, gain, offset, out)
    else:
        _pool(sums, size, gain, offset, out)


@inlined
def _sum_rows(
    planes: Bytes | Floats, origin: int, width: int, top: int, rows: int, shift: int, sums: Floats
) -> None:
    for x in range(width):
        sums[x] = 0
    for y in range(top, top + rows):
        row = planes[origin + (y >> shift) * width :]
        for x in range(width):
            sums[x] += f32(row[x])


@threaded
def coarsen(planes: Bytes | Floats, scale: int, out: Floats) -> None:
    _, rows, columns = out.shape
    width, luma_size = columns * scale, rows * columns * scale * scale
    offsets = f32(1) if planes.itemsize == 1 else f32(0)
    for band in prange(_BANDS):
        sums, wide = np.empty(width, f32), np.empty(width, f32)
        for y in range(rows * signed(band) // _BANDS, rows * (signed(band) + 1) // _BANDS):
            _sum_rows(planes, 0, width, y * scale, scale, 0, sums)
            _pool_row(sums, scale, f32(1 / scale**2), offsets * f32(LUMA_OFFSET), out[0, y])
            for c in range(2):
                origin, offset = luma_size + c * luma_size // 4, offsets * f32(CHROMA_OFFSET)
                if scale % 2 == 0:
                    _sum_rows(planes, origin, width // 2, y * scale // 2, scale // 2, 0, sums)
                    _pool_row(sums, scale // 2, f32(4 / scale**2), offset, out[1 + c, y])
                else:  # cells cut chroma samples in half
                    _sum_rows(planes, origin, width // 2, y * scale, scale, 1, sums)
                    for x in range(width // 2):
                        wide[2 * x] = wide[2 * x + 1] = sums[x]
                    _pool_row(wide, scale, f32(1 / scale**2), offset, out[1 + c, y])


@serial
def _render_span(basis: Floats, mix: Floats, luma_size: int, first: int, count: int, out: Floats) -> None:
    rank = len(basis)
    combine(out, basis, first, count, mix[:rank])
    split = min(max(luma_size - first, 0), count)
    picture = basis[0, first : first + count]
    haze, gamma, saturation = mix[rank] * f32(128), mix[rank + 1] / f32(256), mix[rank + 2]
    for i in range(split):
        out[i] += haze + gamma * picture[i] * picture[i]
    chroma, out = picture[split:], out[split:]
    for i in range(len(chroma)):
        out[i] += saturation * chroma[i]


@threaded
def render(basis: Floats, mix: Floats, luma_size: int, out: Floats) -> None:
    for chunk in prange(chunk_count(0, len(out))):
        first, last = chunk_span(0, len(out), chunk)
        _render_span(basis, mix, luma_size, first, last - first, out[first:last])


@serial
def _paint_span(basis: Floats, mix: Floats, luma_size: int, first: int, scratch: Floats, out: Bytes) -> None:
    """`out` must lie within luma or within chroma."""
    _render_span(basis, mix, luma_size, first, len(out), scratch)
    offset = f32(0.5 + (LUMA_OFFSET if first < luma_size else CHROMA_OFFSET))
    for i in range(len(out)):
        out[i] = np.int32(min(max(scratch[i] + offset, f32(0)), f32(255)))


@threaded
def paint(basis: Floats, mix: Floats, luma_size: int) -> Bytes:
    out = np.empty(basis.shape[1], np.uint8)
    luma_chunks = chunk_count(0, luma_size)
    for chunk in prange(luma_chunks + chunk_count(luma_size, len(out))):
        if chunk < luma_chunks:
            first, last = chunk_span(0, luma_size, chunk)
        else:
            first, last = chunk_span(luma_size, len(out), signed(chunk) - luma_chunks)
        _paint_span(basis, mix, luma_size, first, np.empty(last - first, f32), out[first:last])
    return out


@serial
def _gap_span(planes: Bytes, basis: Floats, mix: Floats, first: int, scratch: Floats, out: Bytes) -> None:
    _paint_span(basis, mix, len(planes) * 2 // 3, first, scratch, out)
    frame = planes[first:]
    for i in range(len(out)):
        out[i] = max(frame[i], out[i]) - min(frame[i], out[i])


@serial
def _difference_row(
    planes: Bytes, basis: Floats, mix: Floats, wanted: Bytes, top: int, scale: int, out: Bytes
) -> None:
    height, width = out.shape
    scratch, chroma = np.empty(width, f32), np.empty((2, width // 2), np.uint8)
    out[top : top + scale] = 0
    end = 0
    while end < len(wanted):
        begin = end
        while begin < len(wanted) and wanted[begin] == 0:
            begin += 1
        end = begin
        while end < len(wanted) and wanted[end] != 0:
            end += 1
        if begin == end:
            break
        left, right = begin * scale, end * scale
        a, b = left // 2, (right + 1) // 2
        for y in range(top, top + scale):
            if y == top or y % 2 == 0:
                for c in range(2):
                    first = height * width + (c * height // 2 + y // 2) * (width // 2) + a
                    _gap_span(planes, basis, mix, first, scratch, chroma[c, a:b])
            _gap_span(planes, basis, mix, y * width + left, scratch, out[y, left:right])
            for x in range(left, right):
                out[y, x] = min(254, np.int32(out[y, x]) + chroma[0, x >> 1] + chroma[1, x >> 1])


@threaded
def difference(planes: Bytes, basis: Floats, mix: Floats, wanted: Bytes, scale: int) -> Bytes:
    out = np.empty((wanted.shape[0] * scale, wanted.shape[1] * scale), np.uint8)
    for band in prange(_BANDS):
        for y in range(signed(band), len(wanted), _BANDS):  # interleaved, as objects gather in a few rows
            _difference_row(planes, basis, mix, wanted[y], y * scale, scale, out)
    return out


@serial
def _solve(system: Doubles) -> Doubles:
    """Gauss-Jordan on [A | b]. A is positive definite, so it needs no pivoting."""
    size = len(system) - 1
    for p in range(size):
        for q in range(size):
            if q != p:
                factor = system[q, p] / system[p, p]
                for j in range(p, size + 1):
                    system[q, j] -= factor * system[p, j]
    solution = np.empty(size)
    for p in range(size):
        solution[p] = system[p, size] / system[p, p]
    return solution


@serial
def fit(
    columns: Floats, values: Floats, trust: Floats, mix: Floats, rounds: int, softness: float, ridge: float
) -> Floats:
    size = len(columns)
    mix, tile, roots = mix.copy(), new_tile(size + 1), np.empty(TILE_ROWS, f32)
    for _ in range(rounds):
        parts = new_grams(1, size + 1)
        for a in range(0, len(values), TILE_ROWS):
            count = min(TILE_ROWS, len(values) - a)
            combine(roots, columns, a, count, mix)
            value, weight, misfit = values[a:], trust[a:], tile[size]
            for i in range(count):
                gap = value[i] - roots[i]
                roots[i] = np.sqrt(weight[i] / (abs(gap) + f32(softness)))
                misfit[i] = roots[i] * gap
            for k in range(size):
                column, row = columns[k, a:], tile[k]
                for i in range(count):
                    row[i] = roots[i] * column[i]
            add_gram(tile, count, parts[0])
        # Solving for the change keeps float32's rounding out of the mix itself.
        system = sum_grams(parts, size + 1)
        for k in range(size):
            system[k, k] += ridge
            system[k, size] += ridge * ((k == 0) - mix[k])
        change = _solve(system)
        for k in range(size):
            mix[k] += change[k]
    return mix
