"""Choose the source that can read an input."""

import os
from contextlib import closing
from pathlib import Path

import cv2

from bgsep.errors import InputError
from bgsep.images import Image
from bgsep.video.file_source import FileSource
from bgsep.video.source import Source
from bgsep.video.stills_source import StillsSource, is_still

_FFMPEG_QUIET = "-8"


def open_source(path: Path, fallback_fps: float | None = None, *, decodes_ahead: bool = True) -> Source:
    """A video file, a folder of stills or one still. `fallback_fps` is for an input with no rate.

    Without `decodes_ahead`, the decoder has no threads of its own, and works only when asked for a frame.
    """
    _silence_decoders()
    try:
        if path.is_dir():
            return StillsSource(path, fallback_fps)
        _check_file(path)
        return (
            StillsSource(path, fallback_fps)
            if is_still(path)
            else FileSource(path, fallback_fps, decodes_ahead)
        )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_picture(path: Path) -> Image:
    """A still, or a video's first frame."""
    with closing(open_source(path).frames()) as frames:
        return next(frames).image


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
    """Sources report faults in their own words. OpenCV's own variables bring its logs back."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    if "OPENCV_LOG_LEVEL" not in os.environ:
        # Older OpenCV 4 has the function at the top level.
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)
