"""Show HDR and wide-gamut video as a player does on an ordinary screen.

The signal is turned into linear light, moved to BT.709's primaries, and encoded with sRGB's curve. HDR's
highlights are rolled off first. The curves are fixed, so a pixel's colour depends on no other pixel or frame.
"""

from functools import cache
from typing import Any, NamedTuple, Self, TypeAlias

import av
import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image

Floats: TypeAlias = NDArray[np.floating[Any]]

# These are the codes of ITU-T H.273, as in `frame.color_trc` and `frame.color_primaries`.
_PQ, _HLG = 16, 18
_BT709, _UNSET, BT2020, _DCI_P3, _DISPLAY_P3 = 1, 2, 9, 11, 12

# The x and y of red, green and blue. Every white is taken to be the screen's, as the eye adapts to it.
_P3 = ((0.680, 0.320), (0.265, 0.690), (0.150, 0.060))
_PRIMARIES = {
    _BT709: ((0.640, 0.330), (0.300, 0.600), (0.150, 0.060)),
    BT2020: ((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)),
    _DCI_P3: _P3,
    _DISPLAY_P3: _P3,
}
_D65 = (0.3127, 0.3290)

# Light is measured in units of a white sheet of paper, which HDR puts at these levels (ITU-R BT.2408).
_PQ_WHITE_NITS, _HLG_WHITE_SIGNAL = 203, 0.75
_KNEE = 0.5  # HDR that is darker than this keeps its brightness
_BRIGHTEST = 8  # what the largest 16-bit number stands for; PQ above it, at 1,624 nits, is clipped
_TOP = 2**16 - 1
_STRIP_PIXELS = 2**16  # few enough to stay in the cache through all three steps


class Look(NamedTuple):
    """The tags of a frame that an ordinary screen cannot show as it is."""

    primaries: int
    hdr_transfer: int | None

    @classmethod
    def of(cls, frame: av.VideoFrame) -> Self | None:
        """None for an ordinary frame. The primaries of SD television count as BT.709's."""
        transfer = frame.color_trc if frame.color_trc in (_PQ, _HLG) else None
        primaries = BT2020 if transfer and frame.color_primaries == _UNSET else frame.color_primaries
        primaries = primaries if primaries in _PRIMARIES else _BT709
        return cls(primaries, transfer) if transfer or primaries != _BT709 else None

    def shown(self, rgb: NDArray[Any]) -> Image:
        """Convert the signal, as RGB of 8 or 16 bits, to the screen's BGR."""
        to_light = _light_table(self.hdr_transfer, np.iinfo(rgb.dtype).max)
        to_screen, mixing = _screen_table(self.hdr_transfer), _mixing(self.primaries)
        bgr = np.empty(rgb.shape, np.uint8)
        rows = max(1, _STRIP_PIXELS // rgb.shape[1])
        for top in range(0, len(rgb), rows):
            light = cv2.transform(_look_up(to_light, rgb[top : top + rows]), mixing)
            bgr[top : top + rows] = _look_up(to_screen, light)
        return bgr


def _look_up(table: NDArray[Any], indices: NDArray[Any]) -> NDArray[Any]:
    try:
        return cv2.LUT(indices, table)
    except cv2.error:  # Older OpenCV takes only 8-bit indices.
        return table.take(indices, mode="wrap")


@cache
def _mixing(primaries: int) -> Floats:
    """The matrix from linear RGB in these primaries to linear BGR in BT.709's."""
    return np.linalg.solve(_to_xyz(_BT709), _to_xyz(primaries))[::-1].copy()


def _to_xyz(primaries: int) -> Floats:
    *colours, white = (np.array([x, y, 1 - x - y]) / y for x, y in (*_PRIMARIES[primaries], _D65))
    columns = np.transpose(colours)
    return np.asarray(columns * np.linalg.solve(columns, white))


@cache
def _light_table(transfer: int | None, top: int) -> NDArray[np.uint16]:
    light = _light(transfer, np.arange(top + 1) / top)
    return np.asarray(np.rint((light / _BRIGHTEST).clip(0, 1) * _TOP), np.uint16)


@cache
def _screen_table(transfer: int | None) -> Image:
    light: Floats = np.linspace(0, _BRIGHTEST, _TOP + 1)
    if transfer:
        light = _rolled_off(light, peak=min(_BRIGHTEST, float(_light(transfer, np.ones(1))[0])))
    signal = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.asarray(np.rint(255 * signal.clip(0, 1)), np.uint8)


def _light(transfer: int | None, signal: Floats) -> Floats:
    """Undo the curve of PQ or HLG (ITU-R BT.2100), or else that of sRGB."""
    if transfer == _PQ:
        power = signal ** (32 / 2523)
        ratio = (power - 107 / 128).clip(0) / (2413 / 128 - 2392 / 128 * power)
        return np.asarray(10_000 / _PQ_WHITE_NITS * ratio ** (8192 / 1305))
    if transfer == _HLG:  # Its system gamma is about 1 on a screen as dim as an ordinary one.
        return _hlg_light(signal) / _hlg_light(np.array([_HLG_WHITE_SIGNAL]))
    return np.where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def _hlg_light(signal: Floats) -> Floats:
    bright = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.where(signal <= 0.5, signal**2 / 3, bright)


def _rolled_off(light: Floats, peak: float) -> Floats:
    """Bend what is above the knee with Reinhard's curve, so that `peak` becomes 1."""
    over, most = (light - _KNEE).clip(0) / (1 - _KNEE), (peak - _KNEE) / (1 - _KNEE)
    return np.asarray(light.clip(0, _KNEE) + (1 - _KNEE) * over * (1 + over / most**2) / (1 + over))
