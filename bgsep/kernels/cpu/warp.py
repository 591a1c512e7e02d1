"""The twin of `reference.warp`.

A pose is close to a shift, so a long run of a row reads the same two rows of the source, at the same offset.
Such a run needs no gather, so the warp is several times as fast as OpenCV's.
"""

import math

import cv2
import numpy as np

from bgsep.frames import split_planes
from bgsep.kernels.cpu.convert import grid_planes
from bgsep.kernels.jit import Bytes, Bytes2, Doubles, Doubles2, Floats, f32, inlined, kernel, leaf
from bgsep.kernels.parallel import in_parallel

_LONGEST_RUN = 128
_BEND = 0.01  # pixels by which a run may leave the straight line that stands for it


@inlined
def _steps_inside(fraction: float, drift: float) -> int:
    """How many steps of `drift` keep the fraction between 0 and 1."""
    return int(min((1 - fraction if drift > 0 else fraction) / (abs(drift) + 1e-9), _LONGEST_RUN - 1)) + 1


@inlined
def _cubic(a: np.float32, b: np.float32, c: np.float32, d: np.float32, t: np.float32) -> np.float32:
    """Keys's cubic with a slope of -3/4, as torch has it, at `t` of the way from b to c."""
    s = f32(1) - t
    outer = f32(-0.75) * s * t * (s * (a - b) + t * (d - c))
    return b + (c - b) * t * (f32(0.75) + t * (f32(0.75) - f32(0.5) * t)) + outer


@inlined
def _cubic_across(row: Bytes, i: int, t: np.float32) -> np.float32:
    return _cubic(f32(row[i]), f32(row[i + 1]), f32(row[i + 2]), f32(row[i + 3]), t)


@leaf
def _warp_row(source: Bytes, pose: Doubles, y: int, left: int, right: int, cubic: bool, out: Bytes) -> None:
    x, last_row, last_column = left, len(source) - 1, source.shape[1] - 1
    while x < right:
        depth = 1 / (pose[2, 0] * x + pose[2, 1] * y + pose[2, 2])
        u = (pose[0, 0] * x + pose[0, 1] * y + pose[0, 2]) * depth
        v = (pose[1, 0] * x + pose[1, 1] * y + pose[1, 2]) * depth
        if not (0 <= u < last_column and 0 <= v < last_row):
            x += 1
            continue
        column, row = math.floor(u), math.floor(v)
        du, dv = (pose[0, 0] - u * pose[2, 0]) * depth - 1, (pose[1, 0] - v * pose[2, 0]) * depth
        straight = int(math.sqrt(_BEND / (abs(pose[2, 0] * depth) + 1e-9))) + 1
        is_cubic = cubic and 0 < column < last_column - 1  # the outermost columns are never shown
        room = min(right - x, last_column - is_cubic - column, straight if column else 1)
        count = min(_steps_inside(u - column, du), _steps_inside(v - row, dv), room)
        above, below, run = source[row, column:], source[row + 1, column:], out[x:]
        first_across, first_down, across_step, down_step = f32(u - column), f32(v - row), f32(du), f32(dv)
        start = column - is_cubic
        a, b = source[max(row - 1, 0), start:], source[row, start:]
        c, d = source[row + 1, start:], source[min(row + 2, last_row), start:]
        for i in range(count if is_cubic else 0):
            place = f32(np.int32(i))
            t, down = first_across + place * across_step, first_down + place * down_step
            rows = (
                _cubic_across(a, i, t),
                _cubic_across(b, i, t),
                _cubic_across(c, i, t),
                _cubic_across(d, i, t),
            )
            level = _cubic(rows[0], rows[1], rows[2], rows[3], down)
            run[i] = np.int32(min(max(level + f32(0.5), f32(0)), f32(255)))
        for i in range(0 if is_cubic else count):
            place = f32(np.int32(i))
            across, down = first_across + place * across_step, first_down + place * down_step
            upper = f32(above[i]) + across * (f32(above[i + 1]) - f32(above[i]))
            lower = f32(below[i]) + across * (f32(below[i + 1]) - f32(below[i]))
            run[i] = np.int32(upper + down * (lower - upper) + f32(0.5))
        x += count


@leaf
def _warp_rows(
    first: int,
    last: int,
    source: Bytes,
    pose: Doubles,
    left: int,
    top: int,
    right: int,
    cubic: bool,
    out: Bytes,
) -> None:
    for y in range(top + first, top + last):
        _warp_row(source, pose, y, left, right, cubic, out[y])


@kernel
def _warp(
    source: Bytes2, pose: Doubles2, left: int, top: int, right: int, bottom: int, cubic: bool, out: Bytes2
) -> None:
    in_parallel(_warp_rows, bottom - top, (source, pose, left, top, right, cubic, out))


def warp_frame(
    source: Bytes,
    source_width: int,
    homography: tuple[float, ...],
    cubic: bool,
    hidden: Bytes,
    background: Floats,
    scale: int,
    planes: Bytes,
    gridded: Floats,
) -> None:
    left, top, width, height = cv2.boundingRect(~hidden)
    sources, targets = source.reshape(-1, source_width), planes.reshape(-1, hidden.shape[1] * scale)
    pairs = zip(split_planes(sources), split_planes(targets), strict=True)
    for step, (plane, out) in zip((1, 2, 2), pairs, strict=True):
        # Only the box around the cells that are shown is drawn.
        x, y, middle = left * scale // step, top * scale // step, (step - 1) / 2
        right, bottom = -(-(left + width) * scale // step), -(-(top + height) * scale // step)
        to_pixels = np.array([[step, 0, middle], [0, step, middle], [0, 0, 1]])
        to_samples = np.array([[1, 0, -middle], [0, 1, -middle], [0, 0, step]])
        pose = to_samples @ np.reshape(homography, (3, 3)) @ to_pixels
        _warp(plane, pose, x, y, right, bottom, cubic and step == 1, out)
    grid_planes(planes, scale, gridded)
    for known, out in zip(background, gridded, strict=True):
        cv2.copyTo(known, hidden, out)
