"""From a decoder's planes to the model's, on the host and with no BGR picture between them.

Each 2 x 2 square's mean colour is taken to RGB, clipped as a picture would be, and taken on to BT.601. Its
four lumas keep their differences. So a plate or a saved model that was made from pictures fits these frames.
"""

from functools import cache
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.frames import Colours, PlanarFrame, split_planes
from bgsep.kernels.jit import Bytes, Bytes2, Floats, Floats1, f32, inlined, kernel, leaf
from bgsep.kernels.records import CHROMA_OFFSET, LUMA_OFFSET, WHITE

Pairs: TypeAlias = Annotated[NDArray[np.uint16], 2]
"""Lumas, two neighbours to a value."""

_CHROMA_RANGE = 224.0
_RED, _BLUE = 0.299, 0.114  # BT.601's shares in the luma


def model_planes(frame: PlanarFrame, height: int, width: int) -> Bytes:
    """New uint8 planes of this size. A smaller frame is padded by repeating its edges."""
    planes = np.empty((height * 3 // 2, width), np.uint8)
    (luma, blue, red), (new_luma, new_blue, new_red) = frame.planes, split_planes(planes)
    rows, columns = frame.shape[:2]
    lumas = luma.view(np.uint16), new_luma.view(np.uint16)
    _convert(*lumas, blue, red, new_blue, new_red, columns // 2, _factors(frame.colours))
    if (rows, columns) != (height, width):
        for step, plane in zip((1, 2, 2), (new_luma, new_blue, new_red), strict=True):
            plane[:, columns // step :] = plane[:, columns // step - 1, None]
            plane[rows // step :] = plane[rows // step - 1]
    return planes.reshape(-1)


@cache
def _factors(colours: Colours) -> Floats:
    """The luma's black and gain, and what the chromas add to R, G and B. Here white is `WHITE`."""
    (black, _, _), (luma, blue, red) = colours.to_bgr()
    steps = np.array([luma[0], red[2], -red[1], blue[0], -blue[1]]) * (WHITE / 255)
    return np.array([black, *steps], f32)


@inlined
def _clipped(level: np.float32) -> np.float32:
    level = level if level > f32(0) else f32(0)
    return level if level < f32(WHITE) else f32(WHITE)


@inlined
def _pair(left: np.float32, right: np.float32) -> int:
    offset = f32(LUMA_OFFSET + 0.5)
    return int(np.int32(_clipped(left) + offset) | np.int32(_clipped(right) + offset) << 8)


@leaf
def _convert_rows(
    lumas: Pairs, new_lumas: Pairs, blue: Bytes, red: Bytes, new_blue: Bytes, new_red: Bytes, factors: Floats
) -> None:
    black, gain, red_in_red, red_in_green = factors[0], factors[1], factors[2], factors[3]
    blue_in_blue, blue_in_green = factors[4], factors[5]
    upper, lower, new_upper, new_lower = lumas[0], lumas[1], new_lumas[0], new_lumas[1]
    for x in range(len(blue)):
        a, b = gain * f32(np.uint8(upper[x])), gain * f32(np.uint8(upper[x] >> 8))
        c, d = gain * f32(np.uint8(lower[x])), gain * f32(np.uint8(lower[x] >> 8))
        mean, u, v = (a + b + c + d) * f32(0.25), f32(blue[x]) - f32(128), f32(red[x]) - f32(128)
        y = mean - gain * black
        r, bl = _clipped(y + red_in_red * v), _clipped(y + blue_in_blue * u)
        g = _clipped(y - red_in_green * v - blue_in_green * u)
        y = f32(_RED) * r + f32(1 - _RED - _BLUE) * g + f32(_BLUE) * bl
        new_blue[x] = np.int32(
            (bl - y) * f32(_CHROMA_RANGE / WHITE / (2 - 2 * _BLUE)) + f32(CHROMA_OFFSET + 0.5)
        )
        new_red[x] = np.int32(
            (r - y) * f32(_CHROMA_RANGE / WHITE / (2 - 2 * _RED)) + f32(CHROMA_OFFSET + 0.5)
        )
        shift = y - mean
        new_upper[x], new_lower[x] = _pair(a + shift, b + shift), _pair(c + shift, d + shift)


@kernel
def _convert(
    luma: Pairs,
    new_luma: Pairs,
    blue: Bytes2,
    red: Bytes2,
    new_blue: Bytes2,
    new_red: Bytes2,
    count: int,
    factors: Floats1,
) -> None:
    for y in range(len(blue)):
        _convert_rows(
            luma[2 * y :], new_luma[2 * y :], blue[y, :count], red[y], new_blue[y], new_red[y], factors
        )
