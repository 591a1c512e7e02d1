"""The two decoders of video files. Each gives stored pictures, neither turned nor stretched."""

import os
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import cv2

from bgsep.images import Image
from bgsep.video.colour import Converter
from bgsep.video.container import open_container
from bgsep.video.levels import Band

# OpenCV answers a damaged packet as it does the end of the file, but reads on if it is asked again.
_FAILED_READS_IN_A_ROW = 3000


class Decoded(NamedTuple):
    stamp_s: float
    """0 if the frame has none."""
    picture: Callable[[], Image]
    """Converts the frame to BGR, which one that is skipped can spare."""


def opencv_can_decode(path: Path) -> bool:
    with _capture(path, threaded=False) as capture:
        return capture.read()[0]


def opencv_frames(path: Path, threaded: bool) -> Generator[Decoded, None, None]:
    with _capture(path, threaded) as capture:
        failures = 0
        while failures < _FAILED_READS_IN_A_ROW:
            decoded, image = capture.read()
            failures = 0 if decoded else failures + 1
            if decoded:
                yield Decoded(capture.get(cv2.CAP_PROP_POS_MSEC) / 1000, partial(cast, Image, image))


def pyav_frames(
    path: Path, threaded: bool, band: Band | None, near_stamp_s: float | None = None
) -> Generator[Decoded, None, None]:
    """From the first frame, or from a key frame near a stamp."""
    converter = Converter()
    with open_container(path) as container:
        if near_stamp_s is None or container.seek(near_stamp_s):
            for frame in container.frames(threads=0 if threaded else 1):
                yield Decoded(container.stamp_s(frame) or 0.0, partial(converter.bgr, frame, band))


@contextmanager
def _capture(path: Path, threaded: bool) -> Iterator[cv2.VideoCapture]:
    # Absolute, or FFmpeg reads "cam:1.mp4" as a protocol. FFmpeg alone, or OpenCV's other
    # backends take a "%d" or a number in the name for a pattern and open the neighbouring files.
    name = str(path.absolute())
    try:
        name.encode()
    except UnicodeEncodeError:  # a name that is not UTF-8 crashes OpenCV unless it comes as bytes
        name = cast(str, os.fsencode(name))
    capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG, [] if threaded else [cv2.CAP_PROP_N_THREADS, 1])
    try:
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # its default differs between versions
        yield capture
    finally:
        capture.release()
