"""Video with an alpha channel: ProRes 4444 in a QuickTime file, which editors open."""

from fractions import Fraction

import av
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from bgsep.images import Image
from bgsep.video.sinks import MovieSink
from bgsep.video.source import Size

_PIXELS = "yuva444p10le"
_QUANTISER, _LAMBDA_PER_QUANTISER = 4, 118
_ENCODER_OPTIONS = {
    "profile": "4444",
    # A fixed quantiser spares the search for one that meets a bit rate, which is most of the encoder's work.
    "flags": "+qscale",
    "global_quality": str(_QUANTISER * _LAMBDA_PER_QUANTISER),
    "colorspace": "bt709",
    "color_range": "tv",
    "color_primaries": "bt709",
    "color_trc": "bt709",
}


class ProResSink(MovieSink):
    """A `Sink` for BGRA pictures whose colours are not premultiplied."""

    _FORMAT = "mov"

    def write(self, image: Image, time_s: float) -> None:
        frame = av.VideoFrame.from_ndarray(image, "bgra")
        converted = self._reformatter.reformat(
            frame,
            format=_PIXELS,
            dst_colorspace=Colorspace.ITU709,
            dst_color_range=ColorRange.MPEG,
            threads=1,
        )
        self._write_frame(converted, time_s)

    def _add_video(self, size: Size, rate: Fraction) -> av.VideoStream:
        self._reformatter = VideoReformatter()
        stream = self._container.add_stream("prores_ks", rate, options=dict(_ENCODER_OPTIONS))
        assert isinstance(stream, av.VideoStream)
        (stream.width, stream.height), stream.pix_fmt = size, _PIXELS
        return stream
