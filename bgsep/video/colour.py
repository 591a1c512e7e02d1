"""Turn decoded samples of any depth and colour space into the 8-bit BGR that a player shows."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias, cast

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter
from numpy.typing import NDArray

from bgsep.images import Image, to_bgr

DeepImage: TypeAlias = NDArray[Any]

SAMPLED_FRAMES = 9
# A picture that uses less of its range than this is a measurement, not one that was exposed to be looked at.
_NARROW_SHARE = 1 / 4
# Room on each side for what is warmer or colder than anything in the sampled frames.
_HEADROOM = 1 / 8


class Band(NamedTuple):
    """The values that become 0 and 255."""

    black: float
    white: float

    def to_8_bits(self, image: DeepImage) -> Image:
        gain = 255 / (self.white - self.black)
        return cast(Image, cv2.addWeighted(image, gain, image, 0, -self.black * gain, dtype=cv2.CV_8U))


def full_band(image: DeepImage) -> Band:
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
    smooth = cv2.medianBlur(values, 3)  # without dead and stuck pixels
    return float(smooth.min()), float(smooth.max())


# By the codes of ITU-T H.273, which a frame holds.
_MATRICES = {
    1: Colorspace.ITU709,
    4: Colorspace.FCC,
    5: Colorspace.ITU601,
    6: Colorspace.ITU601,
    7: Colorspace.SMPTE240M,
    9: Colorspace.BT2020,
    10: Colorspace.BT2020,
}
_HD_WIDTH, _TALLEST_SD = 1280, 576
_DEEPEST_ORDINARY_COLOUR = 12


def bit_depth(frame: av.VideoFrame) -> int:
    return max(component.bits for component in frame.format.components)


def may_be_measurement(frame: av.VideoFrame) -> bool:
    """Whether this is a format of thermal and scientific cameras, and not of phones or broadcasts."""
    return bit_depth(frame) > (8 if _is_grey(frame) else _DEEPEST_ORDINARY_COLOUR)


def needs_no_tags(frame: av.VideoFrame) -> bool:
    """Whether FFmpeg's defaults give the right colours: 8 bits, BT.601, and the format's usual range."""
    if bit_depth(frame) > 8:
        return False
    is_full_range = frame.color_range == ColorRange.JPEG
    return not _is_yuv(frame) or (
        _matrix(frame) == Colorspace.ITU601 and is_full_range == frame.format.name.startswith("yuvj")
    )


class Converter:
    def __init__(self) -> None:
        self._reformatter = VideoReformatter()  # kept, as setting one up costs more than a frame

    def bgr(self, frame: av.VideoFrame, band: Band | None) -> Image:
        if band or may_be_measurement(frame):
            deep = self.deep(frame)
            return to_bgr((band or full_band(deep)).to_8_bits(deep))
        return cast(Image, self._converted(frame, "bgr24"))

    def deep(self, frame: av.VideoFrame) -> DeepImage:
        """Grey or BGR, scaled to 16 bits."""
        if _is_grey(frame):
            return self._converted(frame, "gray16le")
        return np.ascontiguousarray(self._converted(frame, "rgb48le")[..., ::-1])

    def _converted(self, frame: av.VideoFrame, pixel_format: str) -> DeepImage:
        matrix = _matrix(frame) if _is_yuv(frame) else None
        converted = self._reformatter.reformat(frame, format=pixel_format, src_colorspace=matrix, threads=1)
        array = converted.to_ndarray()
        # A frame that needed no change is still the decoder's, which may predict the next from it.
        return array.copy() if converted is frame else np.ascontiguousarray(array)


def _is_grey(frame: av.VideoFrame) -> bool:
    return frame.format.name.startswith(("gray", "ya", "mono"))


def _is_yuv(frame: av.VideoFrame) -> bool:
    return not (_is_grey(frame) or frame.format.is_rgb or frame.format.has_palette)


def _matrix(frame: av.VideoFrame) -> Colorspace:
    is_hd = frame.width >= _HD_WIDTH or frame.height > _TALLEST_SD
    return _MATRICES.get(frame.colorspace, Colorspace.ITU709 if is_hd else Colorspace.ITU601)
