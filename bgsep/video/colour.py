"""Turn decoded samples of any depth and colour space into the 8-bit BGR that a player shows.

Thermal and scientific cameras use only a narrow band of their 16-bit or float range. That band is found from
a few sampled frames, and stretched over the 8 bits.

HDR and wide-gamut video is turned into linear light, moved to BT.709's primaries, and encoded with sRGB's
curve. Highlights are rolled off first. The curves are fixed, so a pixel depends on no other pixel or frame.
"""

import threading
from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, NamedTuple, Self, TypeAlias, cast

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from numpy.typing import NDArray

from bgsep.frames import Colours, PlanarFrame
from bgsep.images import Image, to_bgr

Floats: TypeAlias = NDArray[np.floating[Any]]

# These are the codes of ITU-T H.273, as in `frame.color_trc` and `frame.color_primaries`.
_PQ, _HLG = 16, 18
_BT709, _UNSET, _BT601, BT2020, _DCI_P3, _DISPLAY_P3 = 1, 2, 6, 9, 11, 12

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


class ColourTags(NamedTuple):
    """How a video of ordinary colour is to be tagged, in the codes of H.273. The defaults suit RGB stills."""

    primaries: int = _BT709
    transfer: int = _BT709
    matrix: int = _BT709
    range: int = ColorRange.MPEG

    @classmethod
    def of(cls, frame: av.VideoFrame, shown_size: tuple[int, int]) -> Self:
        """The frame's own, unless its pictures are shown in other colours than it stores."""
        if Look.of(frame) or not _is_yuv(frame):
            return cls()
        full_range = ColorRange.JPEG if frame.format.name.startswith("yuvj") else frame.color_range
        matrix = frame.colorspace if frame.colorspace in _MATRICES else _UNSET
        if matrix == _UNSET and _guessed_matrix(*shown_size) != _matrix(frame):
            matrix = _BT709 if _matrix(frame) == Colorspace.ITU709 else _BT601
        return cls(int(frame.color_primaries), int(frame.color_trc), int(matrix), int(full_range))

    def colours(self, width: int, height: int) -> Colours:
        matrix = _MATRICES.get(self.matrix, _guessed_matrix(width, height))
        return Colours(*_RED_AND_BLUE_WEIGHTS[matrix], self.range == ColorRange.JPEG)


DeepImage: TypeAlias = NDArray[Any]

SAMPLED_FRAMES = 9
# A picture that uses less of its range than this is taken for sensor data, and is stretched.
_NARROW_SHARE = 1 / 4
# This share is added on each side of the band, for values beyond those of the sampled frames.
_HEADROOM = 1 / 8

# The keys are the matrix codes of ITU-T H.273, as in `frame.colorspace`.
_MATRICES = {
    1: Colorspace.ITU709,
    4: Colorspace.FCC,
    5: Colorspace.ITU601,
    6: Colorspace.ITU601,
    7: Colorspace.SMPTE240M,
    9: Colorspace.BT2020,
    10: Colorspace.BT2020,
}
_RED_AND_BLUE_WEIGHTS = {
    Colorspace.ITU709: (0.2126, 0.0722),
    Colorspace.FCC: (0.30, 0.11),
    Colorspace.ITU601: (0.299, 0.114),
    Colorspace.SMPTE240M: (0.212, 0.087),
    Colorspace.BT2020: (0.2627, 0.0593),
}
# OpenCV 5 changes the colours of video with any other primaries or transfer than these, of SDR television.
_PLAIN_PRIMARIES = (1, 2, 5, 6)
_PLAIN_TRANSFERS = (1, 2, 6, 13)
_HD_WIDTH, _TALLEST_SD = 1280, 576
_DEEPEST_ORDINARY_COLOUR = 12


class Band(NamedTuple):
    """A range of sample values to stretch over 8 bits: `black` becomes 0 and `white` 255."""

    black: float
    white: float

    def to_8_bits(self, image: DeepImage) -> Image:
        gain = 255 / (self.white - self.black)
        return cast(Image, cv2.addWeighted(image, gain, image, 0, -self.black * gain, dtype=cv2.CV_8U))


def full_band(image: DeepImage) -> Band:
    """The whole range of the image's type, which is 0 to 1 for floats."""
    return Band(0, 1 if image.dtype.kind == "f" else np.iinfo(image.dtype).max)


def band_in_use(samples: Iterable[DeepImage], full: Band, step: float) -> Band | None:
    """The band that the samples fill, or None if `full` suits them. `step` is one count of the sensor."""
    # A flat frame is a closed shutter or a blank lead-in, and says nothing of the scene.
    extremes = [(low, high) for low, high in map(_extremes, samples) if low < high]
    if not extremes:
        return None
    low, high = min(low for low, _ in extremes), max(high for _, high in extremes)
    if full.black <= low and high <= full.white and high - low >= _NARROW_SHARE * full.white:
        return None
    width = max((high - low) * (1 + 2 * _HEADROOM), 255 * step)  # more gain would only enlarge the noise
    black = (low + high - width) / 2
    if low >= 0:
        black = max(black, 0)
    return Band(black, black + width)


def _extremes(image: DeepImage) -> tuple[float, float]:
    values = image.astype(np.float32)
    finite = np.isfinite(values)
    if not finite.any():
        return 0, 0
    values[~finite] = values[finite].min()
    smooth = cv2.medianBlur(values, 3)  # removes dead and stuck pixels
    return float(smooth.min()), float(smooth.max())


class Converter:
    """Converts PyAV's frames to arrays, with the colour matrix that each frame's tags or size imply."""

    def __init__(self) -> None:
        self._reformatter = VideoReformatter()  # kept, as setting one up costs more than a frame
        self._lock = threading.Lock()  # any thread may ask for the picture of a planar frame

    @cached_property
    def other(self) -> "Converter":
        """For frames with other tags, as a change of those would set this one up again."""
        return Converter()

    def planar(self, frame: av.VideoFrame) -> PlanarFrame | None:
        """The frame's own planes, if it is ordinary 8-bit 4:2:0."""
        if not is_planar(frame):
            return None
        planes = [
            np.frombuffer(cast(bytes, plane), np.uint8).reshape(plane.height, -1) for plane in frame.planes
        ]
        is_full_range = frame.color_range == ColorRange.JPEG or frame.format.name.startswith("yuvj")
        colours = Colours(*_RED_AND_BLUE_WEIGHTS[_matrix(frame)], is_full_range)
        return PlanarFrame(planes, frame.height, frame.width, colours, _Decoder(self, frame))

    def bgr(self, frame: av.VideoFrame, band: Band | None) -> Image:
        """Convert to 8-bit BGR, stretching `band` if there is one."""
        if band or may_be_measurement(frame):
            deep = self.deep(frame)
            return to_bgr((band or full_band(deep)).to_8_bits(deep))
        if look := Look.of(frame):
            return look.shown(self._converted(frame, "rgb48le" if bit_depth(frame) > 8 else "rgb24"))
        return cast(Image, self._converted(frame, "bgr24"))

    def deep(self, frame: av.VideoFrame) -> DeepImage:
        """Convert to 16-bit grey or BGR."""
        if _is_grey(frame):
            return self._converted(frame, "gray16le")
        return np.ascontiguousarray(self._converted(frame, "rgb48le")[..., ::-1])

    def _converted(self, frame: av.VideoFrame, pixel_format: str) -> DeepImage:
        matrix = _matrix(frame) if _is_yuv(frame) else None
        with self._lock:
            converted = self._reformatter.reformat(
                frame, format=pixel_format, src_colorspace=matrix, threads=1
            )
        array = converted.to_ndarray()
        # An unconverted frame shares its memory with the decoder, which may still use it as a reference.
        return array.copy() if converted is frame else np.ascontiguousarray(array)


class _Decoder(NamedTuple):
    converter: Converter
    frame: av.VideoFrame

    def to_bgr(self) -> Image:
        return self.converter.bgr(self.frame, None)

    def planes_to_bgr(self, planes: Image) -> Image:
        frame = av.VideoFrame.from_numpy_buffer(planes, "yuv420p")
        frame.colorspace = Colorspace.ITU601
        return self.converter.other.bgr(frame, None)


def is_planar(frame: av.VideoFrame) -> bool:
    """Whether a `PlanarFrame` can stand for it."""
    return (
        frame.format.name in ("yuv420p", "yuvj420p")
        and not (frame.width % 2 or frame.height % 2 or Look.of(frame))
        and all(plane.line_size > 0 and plane.line_size % 2 == 0 for plane in frame.planes)
    )


def bit_depth(frame: av.VideoFrame) -> int:
    return max(component.bits for component in frame.format.components)


def may_be_measurement(frame: av.VideoFrame) -> bool:
    """Whether this is a format of thermal and scientific cameras, and not of phones or broadcasts."""
    return bit_depth(frame) > (8 if _is_grey(frame) else _DEEPEST_ORDINARY_COLOUR) and not Look.of(frame)


def needs_no_tags(frame: av.VideoFrame) -> bool:
    """Whether FFmpeg's defaults give the right colours: 8-bit SDR, BT.601, and the format's usual range."""
    is_plain = frame.color_primaries in _PLAIN_PRIMARIES and frame.color_trc in _PLAIN_TRANSFERS
    if bit_depth(frame) > 8 or not is_plain:
        return False
    is_full_range = frame.color_range == ColorRange.JPEG
    return not _is_yuv(frame) or (
        _matrix(frame) == Colorspace.ITU601 and is_full_range == frame.format.name.startswith("yuvj")
    )


def _is_grey(frame: av.VideoFrame) -> bool:
    return frame.format.name.startswith(("gray", "ya", "mono"))


def _is_yuv(frame: av.VideoFrame) -> bool:
    return not (_is_grey(frame) or frame.format.is_rgb or frame.format.has_palette)


def _matrix(frame: av.VideoFrame) -> Colorspace:
    if frame.colorspace not in _MATRICES and (look := Look.of(frame)) and look.primaries == BT2020:
        return Colorspace.BT2020
    return _MATRICES.get(frame.colorspace, _guessed_matrix(frame.width, frame.height))


def _guessed_matrix(width: int, height: int) -> Colorspace:
    """What a player takes for a video with no tag."""
    return Colorspace.ITU709 if width >= _HD_WIDTH or height > _TALLEST_SD else Colorspace.ITU601
