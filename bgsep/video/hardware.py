"""NVIDIA's video decoder and encoder, NVDEC and NVENC, as PyAV offers them."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import av
import av.logging
from av.codec.hwaccel import HWAccel
from av.video.reformatter import VideoReformatter

from bgsep.errors import first_line
from bgsep.kernels import driver

ENCODER = "h264_nvenc"
# A constant quality, as under x264's crf, which needs the stream's bit rate to stay at 0.
ENCODER_OPTIONS = {"preset": "p4", "rc": "vbr", "cq": "23", "g": "250"}

DECODED_FORMATS = ("yuv420p", "yuvj420p", "yuv420p10le")
"""NVDEC may thin out the colours of any other."""
_NO_DRIVER = "FFmpeg cannot load NVIDIA's driver or its video libraries"
_NOT_BUILT = "this build of PyAV has none of NVIDIA's codecs"
_QUOTED_LINES = 2
_AS_STORED = {"nv12": "yuv420p", "p010le": "yuv420p10le"}


class HardwareFault(Exception):
    """The GPU's codec cannot start or cannot go on. Its text is the cause."""


@contextmanager
def as_faults(is_starting: bool = True) -> Iterator[None]:
    """FFmpeg's error is only a number, so while a codec `is_starting` the reason is taken from its log."""
    with ExitStack() as stack:
        log = stack.enter_context(_logged()) if is_starting else []
        try:
            yield
        except av.FFmpegError as error:
            # The first lines name the cause, and the later ones only the calls that failed because of it.
            said = "; ".join(dict.fromkeys(first_line(text) for *_, text in log[:_QUOTED_LINES]))
            # FFmpeg gives -1 for a library that it cannot load, and for a format that the card lacks.
            is_missing = error.errno == errno.EPERM and not said and driver.newest_cuda() is None
            raise HardwareFault(
                _NO_DRIVER if is_missing else f"FFmpeg says: {said or error.strerror}"
            ) from None
        except (RuntimeError, ValueError) as error:  # PyAV's own, for a codec that the GPU or FFmpeg lacks
            is_built = ENCODER in av.codecs_available
            raise HardwareFault(first_line(error) if is_built else _NOT_BUILT) from None


@contextmanager
def _logged() -> Iterator[list[tuple[int, str, str]]]:
    usual, skips = av.logging.get_level(), av.logging.get_skip_repeated()
    av.logging.set_level(av.logging.ERROR)
    av.logging.set_skip_repeated(False)  # A second stream fails with the same words.
    try:
        with av.logging.Capture() as log:
            yield log
    finally:
        av.logging.set_level(usual)
        av.logging.set_skip_repeated(skips)


def decoder_on(gpu: int) -> HWAccel:
    """With PyAV's own fallback, nobody would learn that it was taken."""
    return HWAccel("cuda", str(gpu), allow_software_fallback=False)


def as_stored(frame: av.VideoFrame, reformatter: VideoReformatter) -> av.VideoFrame:
    """NVDEC interleaves Cb and Cr. Parting them changes no sample, and gives the frame that a CPU would."""
    if frame.format.name not in _AS_STORED:
        return frame
    return reformatter.reformat(frame, format=_AS_STORED[frame.format.name], threads=1)
