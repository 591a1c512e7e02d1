"""A video file as a `Source`. OpenCV decodes plain files to BGR; PyAV decodes the rest, and gives planes."""

import copy
import math
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path
from threading import Event
from typing import NamedTuple, Self, cast

import cv2

from bgsep.errors import InputError
from bgsep.frames import AnyFrame, Frame, PlanarFrame
from bgsep.images import Image
from bgsep.span import WHOLE, Span
from bgsep.video.colour import Band, Converter
from bgsep.video.files.container import open_container, size_of, vanished
from bgsep.video.files.damage import Tally, pass_warnings, repair_warnings
from bgsep.video.files.probe import probe
from bgsep.video.files.sampling import Thinner, by_seeking, by_skimming
from bgsep.video.files.sound import Soundtrack
from bgsep.video.files.traits import Traits
from bgsep.video.hardware import DECODED_FORMATS, HardwareFault
from bgsep.video.source import Clock, is_coarse, with_pauses

# OpenCV answers a damaged packet as it does the end of the file, but reads on if it is asked again.
_FAILED_READS_IN_A_ROW = 3000


class Decoded(NamedTuple):
    """A frame as either decoder gives it, before it is timed, scaled or rotated."""

    stamp_s: float | None
    picture: Callable[[], Image]
    """Converts the frame to BGR. It is a function so that a skipped frame is never converted."""
    planar: Callable[[], PlanarFrame | None] = lambda: None


class FileSource:
    """A `Source` that plays a video file, or the `span` of it. It skips damaged frames, and warns of them."""

    def __init__(
        self,
        path: Path,
        fallback_fps: float | None = None,
        decodes_ahead: bool = True,
        span: Span = WHOLE,
        planar: bool = False,
        gpu: int | None = None,
    ) -> None:
        """With `planar`, `frames` gives each frame that allows it as a `PlanarFrame`.

        With the number of a `gpu`, its NVDEC decodes until it fails. The CPU then goes on from that frame.
        """
        self.path, self._decodes_ahead, self._span = path, decodes_ahead, span
        self._opened_size = size_of(path)
        self._probe = probe(path, fallback_fps)
        self.size, self.fps, self.band = self._probe.geometry.size, self._probe.fps, self._probe.band
        # OpenCV seeks by the nominal rate, and so misses in a file whose rate varies.
        suits_opencv = self._probe.suits_opencv and not span.start_s
        self._is_planar = planar and self._probe.is_planar
        self._gpu = gpu
        self._gpu_warnings: list[str] = []
        if gpu is not None and self._probe.pixel_format not in DECODED_FORMATS:
            self._leave_gpu(f"it is used only for 4:2:0 video, not {self._probe.pixel_format}")
        self.uses_opencv = (
            suits_opencv and not self._is_planar and self._gpu is None and opencv_can_decode(path)
        )
        promised = self._probe.promised_frames
        self.expected_frames = len(span.indices(promised or 0, self.fps)) or None
        self._tally = Tally()
        self._warnings: list[str] | None = None
        self.origin_s = 0.0
        """The time in the file of the span's first frame."""
        if span != WHOLE:
            self._find_origin()

    def _find_origin(self) -> None:
        with closing(self.frames()) as frames:
            next(frames)  # raises if the span is empty
        self._tally = Tally()

    def starting_at(self, start_s: float) -> Self:
        """The same, from this time of the file."""
        other = copy.copy(self)
        other._span, other.uses_opencv = Span(start_s, self._span.end_s), self.uses_opencv and not start_s
        other._find_origin()
        return other

    @property
    def end_s(self) -> float | None:
        """About when the span ends in the file. None if no time can be reached without decoding up to it."""
        length_s = self._probe.promised_s
        return min(length_s, self._span.end_s or math.inf) if length_s and self._can_seek else None

    @property
    def _can_seek(self) -> bool:
        return not (self._probe.stamps_may_restart or is_coarse(self._probe.tick_s, self.fps))

    def key_frame_before(self, time_s: float) -> float:
        """The time of the key frame on which a seek lands, or else the given one."""
        first_s = self._probe.first_stamp_s
        with open_container(self.path) as container:
            packets = container.packets() if container.seek(first_s + time_s) else iter(())
            packet = next((each for each in packets if each.stream.index == container.video.index), None)
            stamp_s = None if packet is None else container.stamp_s(packet)
        return time_s if stamp_s is None else stamp_s - first_s

    def assume_pass(self, frames: int, last_s: float, is_cut: bool, was_repaired: bool) -> None:
        """Warn as if a pass had given so many frames, up to this time. Unless cut, the file ends there."""
        last_s += self.origin_s
        self._tally = Tally(
            frames, self._span.start_s or Tally.from_s, last_s if is_cut else Tally.to_s, last_s
        )
        if was_repaired:
            self._tally.adrift_from_s, self._tally.adrift_to_s = 0.0, math.inf
        self._warnings = None

    def has_true_times(self, start_s: float, end_s: float) -> bool:
        """Whether the stamps lead to the frames that the latest pass gave between these times."""
        tally = self._tally
        return self.origin_s + end_s < tally.adrift_from_s or self.origin_s + start_s > tally.adrift_to_s

    def afresh(self) -> Self:
        """A copy for a second reading, on the CPU, which converts only the pictures that are used."""
        other = copy.copy(self)
        other._gpu, other._is_planar = None, self._probe.is_planar
        other.uses_opencv = self.uses_opencv and not other._is_planar
        return other

    @property
    def first_stamp_s(self) -> float:
        return self._probe.first_stamp_s

    @property
    def traits(self) -> Traits:
        return self._probe.traits

    @property
    def repair_warnings(self) -> list[str]:
        """Those of the warnings that cost nothing to ask for."""
        return repair_warnings(self.path, self._tally)

    @property
    def soundtrack(self) -> Soundtrack | None:
        """The file's sound, if it has any, from the first frame of the span."""
        stamp_s = self._probe.sound_stamp_s
        return None if stamp_s is None else Soundtrack(self.path, self.fps, stamp_s + self.origin_s)

    @property
    def warnings(self) -> list[str]:
        # Worked out only when asked for, as that takes another look at the file.
        if self._warnings is None and self._tally.frames:
            with suppress(InputError):  # the file has gone since
                self._warnings = pass_warnings(self.path, self._probe, self._tally, self._opened_size)
        return self._probe.warnings + self._gpu_warnings + (self._warnings or []) + self.repair_warnings

    def frames(self) -> Generator[Frame, None, None]:
        tally = self._tally = Tally()
        origin_s = time_s = None
        with closing(self._timed(tally)) as timed:
            for time_s, decoded in timed:
                if self._span.starts_after(time_s, self.fps):
                    continue
                if self._span.is_over_at(time_s, self.fps):
                    break
                if origin_s is None:
                    origin_s = self.origin_s = time_s
                    tally.from_s = self._span.start_s or tally.from_s
                tally.frames, tally.to_s, self._warnings = tally.frames + 1, time_s, None
                tally.last_s = time_s
                yield Frame(self._picture(decoded), time_s - origin_s)
            else:
                tally.to_s, self._warnings = Tally.to_s, None
        if time_s is None:
            raise vanished(self.path)
        if not tally.frames:
            ending = f": its last is at {time_s:g} s" if self._span.starts_after(time_s, self.fps) else ""
            raise InputError(f"{self.path} has no frame {self._span}{ending}.")

    def sample_frames(
        self, count: int, before_s: float = math.inf, stop: Event | None = None
    ) -> Generator[Frame, None, None]:
        """Yield the first frame and others from all over the span, up to `count` in all and in order."""
        with closing(self._in_span()) as frames:
            origin_s, first = next(frames, (0.0, None))
            if first is None:
                raise vanished(self.path)
            shown, converter = self._probe.geometry.shown, Converter()
            end_s = min(self._span.end_s or math.inf, origin_s + before_s)
            yield Frame(shown(first.picture()), 0.0)
            for find in (by_seeking, partial(by_skimming, stop=stop)):
                with open_container(self.path) as container:
                    found = find(container, self._probe, origin_s, end_s, count - 1)
                if found is not None:
                    while found:  # Each is let go once it is converted.
                        time_s, frame = found.pop(0)
                        yield Frame(shown(converter.bgr(frame, self.band)), time_s - origin_s)
                    return
            kept: Thinner[Frame] = Thinner(count - 1)
            for time_s, decoded in chain([(origin_s, first)], frames):
                if kept and (time_s >= end_s or (stop and stop.is_set())):
                    break
                last = time_s, decoded
                if kept.wants_next():
                    kept.append(Frame(shown(decoded.picture()), time_s - origin_s))
        yield from kept[1:]
        if (time_s := last[0] - origin_s) > kept[-1].time_s:
            yield Frame(shown(last[1].picture()), time_s)

    def _picture(self, decoded: Decoded) -> AnyFrame:
        planar = decoded.planar() if self._is_planar else None
        if planar and planar.shape[1::-1] == self.size:  # the size may change midway
            return planar
        return self._probe.geometry.shown(decoded.picture())

    def _in_span(self) -> Generator[tuple[float, Decoded], None, None]:
        with closing(self._timed()) as timed:
            for time_s, decoded in timed:
                if self._span.is_over_at(time_s, self.fps):
                    return
                if not self._span.starts_after(time_s, self.fps):
                    yield time_s, decoded

    def _timed(self, tally: Tally | None = None) -> Generator[tuple[float, Decoded], None, None]:
        """Yield frames with their times in the whole file, starting at or before the span's start."""
        clock, first_stamp_s = Clock(self.fps, self._probe.tick_s), self._probe.first_stamp_s

        def timed(frames: Iterable[Decoded], from_s: float) -> Iterator[tuple[float, Decoded]]:
            for decoded, ends_a_pause in with_pauses(frames, lambda each: each.stamp_s, self.fps):
                time_s = from_s + clock.tick(decoded.stamp_s or 0.0, ends_a_pause)
                # A stamp that is missing or coarse is not wrong.
                if (
                    tally
                    and clock.drift_s
                    and decoded.stamp_s
                    and not is_coarse(self._probe.tick_s, self.fps)
                ):
                    tally.note_drift(time_s, clock.drift_s * self.fps)
                yield time_s, decoded

        if (start_s := self._span.start_s) and self._can_seek:
            with closing(self._decoded(first_stamp_s + start_s)) as frames:
                # Without an index, a seek may overshoot. Then all that comes before is decoded instead.
                landing = next(frames, None)
                if landing and 0 < (landed_s := (landing.stamp_s or 0.0) - first_stamp_s) <= start_s:
                    yield from timed(chain([landing], frames), landed_s)
                    return
        with closing(self._decoded()) as frames:
            yield from timed(frames, 0.0)

    def _decoded(self, near_stamp_s: float | None = None) -> Generator[Decoded, None, None]:
        if self.uses_opencv:
            return opencv_frames(self.path, self._decodes_ahead)
        return self._pyav_frames(near_stamp_s)

    def _pyav_frames(self, near_stamp_s: float | None) -> Generator[Decoded, None, None]:
        decode, done = partial(pyav_frames, self.path, self._decodes_ahead, self.band, near_stamp_s), 0
        if self._gpu is not None:
            try:
                with closing(decode(self._gpu)) as frames:
                    for frame in frames:
                        yield frame
                        done += 1
                return
            except HardwareFault as fault:
                self._leave_gpu(str(fault), done)
        with closing(decode()) as frames:
            yield from islice(frames, done, None)

    def _leave_gpu(self, cause: str, done: int = 0) -> None:
        self._gpu, fault = None, f"failed after {done} frames" if done else "could not be used"
        self._gpu_warnings = [f"NVDEC {fault} ({cause}), so the CPU decoded instead."]


def opencv_can_decode(path: Path) -> bool:
    with _capture(path, threaded=False) as capture:
        return capture.read()[0]


def opencv_frames(path: Path, threaded: bool) -> Generator[Decoded, None, None]:
    """Decode with OpenCV from the first frame, reading on past damage."""
    with _capture(path, threaded) as capture:
        failures, is_first = 0, True
        while failures < _FAILED_READS_IN_A_ROW:
            decoded, image = capture.read()
            failures = 0 if decoded else failures + 1
            if decoded:
                # It gives 0 for a frame with no stamp, and so only the first can be at 0.
                stamp_s = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 or (0.0 if is_first else None)
                yield Decoded(stamp_s, partial(cast, Image, image))
                is_first = False


def pyav_frames(
    path: Path, threaded: bool, band: Band | None, near_stamp_s: float | None = None, gpu: int | None = None
) -> Generator[Decoded, None, None]:
    """Decode with PyAV from the first frame, or from a key frame near `near_stamp_s`."""
    converter, threads = Converter(), 0 if threaded else 1
    with open_container(path, gpu) as container:
        if near_stamp_s is not None and gpu is None:
            container.prime(threads)
        if near_stamp_s is None or container.seek(near_stamp_s):
            for frame in container.frames(threads) if gpu is None else container.frames_from_gpu():
                pictures = partial(converter.bgr, frame, band), partial(converter.planar, frame)
                yield Decoded(container.stamp_s(frame), *pictures)


@contextmanager
def _capture(path: Path, threaded: bool) -> Iterator[cv2.VideoCapture]:
    # The path is absolute, or FFmpeg would read "cam:1.mp4" as a protocol. The backend is FFmpeg, because
    # OpenCV's others take a "%d" or a number in the name for a pattern, and open the neighbouring files.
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
