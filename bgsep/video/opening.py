"""Choose the source that can read an input."""

import os
import warnings
from contextlib import closing
from pathlib import Path
from threading import Event

import cv2

from bgsep.errors import InputError
from bgsep.files import reading
from bgsep.images import Image
from bgsep.span import WHOLE, Span
from bgsep.video.file_source import FileSource
from bgsep.video.live_input import LiveInput
from bgsep.video.live_source import LiveSource
from bgsep.video.source import Source
from bgsep.video.stills import StillsSource, is_still

_FFMPEG_QUIET = "-8"


def open_source(
    path: Path, fallback_fps: float | None = None, *, decodes_ahead: bool = True, span: Span = WHOLE
) -> Source:
    """Open a video file, a folder of stills or one still. `fallback_fps` is for an input with no rate.

    Without `decodes_ahead`, the decoder has no threads of its own, and works only when asked for a frame.
    """
    _silence_decoders()
    return _open_recording(path, fallback_fps, decodes_ahead, span)


def open_live(origin: LiveInput, fallback_fps: float | None, stop: Event) -> LiveSource:
    """Open a camera, an address or a pipe. The caller must close the source."""
    _silence_decoders()
    return LiveSource(origin, fallback_fps, stop)


def open_reference(path: Path, levels_of: object, fps: float | None = None, span: Span = WHOLE) -> Source:
    """Open a clean plate or a true background.

    If it is deep and uses a narrow band of values, it is stretched to 8 bits just as the input `levels_of`
    is, so that the two can be compared.
    """
    _silence_decoders()
    source = _open_recording(path, fps, False, span)
    if source.band and isinstance(levels_of, Path) and (levels_of.is_file() or levels_of.is_dir()):
        source.band = _open_recording(levels_of, None, False, WHOLE).band
    return source


def read_picture(path: Path, levels_of: object = None) -> Image:
    """Read a still, or a video's first frame. `levels_of` is as in `open_reference`."""
    with closing(open_reference(path, levels_of).frames()) as frames:
        return next(frames).image


def _open_recording(
    path: Path, fallback_fps: float | None, decodes_ahead: bool, span: Span
) -> FileSource | StillsSource:
    with reading(path):
        if path.is_dir():
            return StillsSource(path, fallback_fps, span)
        _check_file(path)
        if is_still(path):
            return StillsSource(path, fallback_fps, span)
        return FileSource(path, fallback_fps, decodes_ahead, span)


def _check_file(path: Path) -> None:
    """Name the causes that OpenCV would report only as "not opened"."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if not path.is_file():
        raise InputError(f"{path} is neither a file nor a folder.")
    with path.open("rb") as file:
        if not file.read(1):
            raise InputError(f"{path} is empty.")


def _silence_decoders() -> None:
    """Turn off the libraries' logs, as the sources report faults. OpenCV's variables turn its logs on."""
    warnings.filterwarnings("ignore", module=r"PIL\.")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    if "OPENCV_LOG_LEVEL" not in os.environ:
        # Older OpenCV 4 has the function at the top level.
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)
