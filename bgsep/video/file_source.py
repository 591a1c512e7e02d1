"""A video file, decoded by OpenCV."""

import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import cv2

from bgsep.errors import InputError
from bgsep.images import Image
from bgsep.video.source import Frame, Size, scaled_to
from bgsep.video.timing import DEFAULT_FPS, Clock, is_plausible_rate, measured_rate

_PROBED_FRAMES = 4
# Where a header has no count, OpenCV makes one from the duration, and sound often outlasts the picture.
_LENGTH_SLACK_S = 0.25
# FFmpeg would draw any .txt file as a scrolling terminal.
_TEXT_CODEC = int.from_bytes(b"ansi", "little")


class FileSource:
    def __init__(self, path: Path, fallback_fps: float | None = None, decodes_ahead: bool = True) -> None:
        self._path, self._decodes_ahead = path, decodes_ahead
        with _capture(path, decodes_ahead=False) as capture:
            first = _read(capture)
            if first is None or capture.get(cv2.CAP_PROP_FOURCC) == _TEXT_CODEC:
                raise InputError(f"Cannot decode a frame of {path}: it is damaged, or not a video.")
            self._header_fps = capture.get(cv2.CAP_PROP_FPS)
            header_frames = capture.get(cv2.CAP_PROP_FRAME_COUNT)
            stamps_s = [_stamp_s(capture)]
            while len(stamps_s) < _PROBED_FRAMES and capture.grab():
                stamps_s.append(_stamp_s(capture))

        header_fps = self._header_fps if is_plausible_rate(self._header_fps) else None
        if stamped_fps := measured_rate(stamps_s):
            self.fps = header_fps or stamped_fps
        else:  # a bare stream, for which FFmpeg may have made the header's rate up
            self.fps = fallback_fps or header_fps or DEFAULT_FPS
        self.size = Size.of(first)
        self.expected_frames = int(header_frames) if header_fps and header_frames >= 1 else None
        self.warnings: list[str] = []

    def frames(self) -> Generator[Frame, None, None]:
        self.warnings = []
        clock, count = Clock(self.fps), 0
        with _capture(self._path, self._decodes_ahead) as capture:
            while (image := _read(capture)) is not None:
                count += 1
                yield Frame(scaled_to(self.size, image), clock.tick(_stamp_s(capture)))
        if not count:
            raise InputError(f"{self._path} was changed or removed while it was being read.")
        if self._ended_early(count, clock.time_s + clock.step_s):
            self.warnings.append(
                f"Only {count} of the {self.expected_frames} frames that {self._path} promises could be "
                "decoded; it may be damaged or cut short."
            )

    def _ended_early(self, count: int, end_s: float) -> bool:
        if self.expected_frames is None or count >= self.expected_frames:
            return False
        # A variable rate also gives fewer frames than the header's count, but they fill its duration.
        return end_s < self.expected_frames / self._header_fps - _LENGTH_SLACK_S


@contextmanager
def _capture(path: Path, decodes_ahead: bool) -> Iterator[cv2.VideoCapture]:
    # Absolute, or FFmpeg reads "cam:1.mp4" as a protocol. FFmpeg alone, or OpenCV's other
    # backends take a "%d" or a number in the name for a pattern and open the neighbouring files.
    name = str(path.absolute())
    try:
        name.encode()
    except UnicodeEncodeError:  # a name that is not UTF-8 crashes OpenCV unless it comes as bytes
        name = cast(str, os.fsencode(name))
    capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG, [] if decodes_ahead else [cv2.CAP_PROP_N_THREADS, 1])
    try:
        yield capture
    finally:
        capture.release()


def _read(capture: cv2.VideoCapture) -> Image | None:
    decoded, image = capture.read()
    return cast(Image, image) if decoded else None


def _stamp_s(capture: cv2.VideoCapture) -> float:
    """The timestamp of the frame last read; 0 if it has none."""
    return capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
