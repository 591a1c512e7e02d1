"""Turn a frame that PyAV decoded into BGR, with the colours that a player shows."""

from typing import cast

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from bgsep.images import Image, to_bgr
from bgsep.video.levels import Band, DeepImage, full_band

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
