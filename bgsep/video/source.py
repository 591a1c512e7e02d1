"""The `Source` protocol, and what its implementations share: size limits, timing and orientation."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from threading import Event
from typing import NamedTuple, Protocol, Self, TypeVar, cast, runtime_checkable

import av
import cv2
import numpy as np

from bgsep.errors import InputError
from bgsep.frames import Frame
from bgsep.images import Image

MAX_SIDE = 16_384  # the most that the H.264 encoder takes
MAX_PIXELS = 16_384 * 8_192  # four times 8K

DEFAULT_FPS = 25.0
MIN_FPS, MAX_FPS = 1e-6, 1e6  # from a frame in eleven days
# A header's frame rate of this or more is nearly always its time base: 1000 in Matroska, 90,000 in MPEG.
_CLOCK_RATE = 1000
# A step outside these bounds is a broken timestamp. They widen to take in the steps of an extreme rate.
_SHORTEST_STEP_S, _SHORTEST_STEP_FRAMES = 1e-4, 0.1
_LONGEST_STEP_S, _LONGEST_STEP_FRAMES = 3600.0, 1000
# A longer step is a pause, if the next few frames go on from it. One of over a year is a clock that was set.
_LONGEST_PAUSE_S, _CONFIRMING_FRAMES = 366 * 86_400.0, 8
_PAUSE = 4  # A step this many times as long as nine in ten of them is a pause in the recording.

_WIDEST_PIXEL = 8  # beyond this, the tag is broken
_FLIP_CODES = {(True, False): 1, (False, True): 0, (True, True): -1}

Item = TypeVar("Item")


class Size(NamedTuple):
    """A picture's size in pixels."""

    width: int
    height: int

    @classmethod
    def of(cls, image: Image) -> Self:
        return cls(image.shape[1], image.shape[0])

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"


class Source(Protocol):
    """An input that gives at least one frame. Opening one that gives none raises `InputError`."""

    @property
    def size(self) -> Size:
        """The first frame's size, and so every frame's."""

    @property
    def fps(self) -> float:
        """The nominal rate. Each frame's own time is in `Frame.time_s`."""

    @property
    def expected_frames(self) -> int | None:
        """A guess at the length, good for a progress bar only."""

    @property
    def warnings(self) -> list[str]:
        """The faults met in the latest pass over the frames, a sentence each."""

    def frames(self) -> Generator[Frame, None, None]:
        """Start a new pass from the first frame. Close the generator to release the input early."""


@runtime_checkable
class Recording(Source, Protocol):
    """A `Source` that is not live, so that any part of it can be read at any time."""

    def sample_frames(
        self, count: int, before_s: float = ..., stop: Event | None = None
    ) -> Generator[Frame, None, None]:
        """Yield the first frame and others from all over the input, up to `count` in all and in order.

        With `before_s` they all come from before that time. Setting `stop` cuts a long search short.
        This leaves `warnings` as they are.
        """


def origin_of(source: Source) -> float:
    """The time in the input of the source's first frame. A pause may put it long after `--start`."""
    return round(float(getattr(source, "origin_s", 0.0)), 9)


def scaled_to(size: Size, image: Image) -> Image:
    if Size.of(image) == size:
        return image
    shrinks = image.shape[1] > size.width
    return cast(Image, cv2.resize(image, size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR))


def check_size(size: Size, path: Path | str) -> None:
    if max(size) > MAX_SIDE or size.width * size.height > MAX_PIXELS:
        raise too_large(path, f"is {size}")


def too_large(path: Path | str, fault: str) -> InputError:
    return InputError(
        f"{path} {fault}, and the limit is {MAX_SIDE} pixels a side and {MAX_PIXELS // 10**6} million "
        "in all; scale it down first."
    )


def is_plausible_rate(fps: float) -> bool:
    """Whether to believe a declared rate that no timestamps bear out."""
    return MIN_FPS <= fps < _CLOCK_RATE


def usual_steps(stamps_s: Sequence[float]) -> list[float]:
    """The steps between these timestamps, less the pauses and the steps back. Empty if they never advance."""
    steps = [later - earlier for earlier, later in pairwise(stamps_s)]
    if not (forward := sorted(step for step in steps if step > 0)):
        return []
    return [step for step in steps if 0 <= step <= _PAUSE * forward[int(0.9 * (len(forward) - 1))]]


def measured_rate(stamps_s: Sequence[float]) -> float | None:
    """The rate of these timestamps between any pauses, or None if they never advance."""
    steps = usual_steps(stamps_s)
    return len(steps) / sum(steps) if steps else None  # not the median, as frames may come in bursts


def longest_step_s(fps: float) -> float:
    """The longest time from one frame to the next that is taken for true with no more evidence."""
    return max(_LONGEST_STEP_S, _LONGEST_STEP_FRAMES / fps)


def longest_pause_s(fps: float) -> float:
    return max(_LONGEST_PAUSE_S, longest_step_s(fps))


def with_pauses(
    items: Iterable[Item], stamp_of: Callable[[Item], float | None], fps: float
) -> Iterator[tuple[Item, bool]]:
    """Yield each item, and whether a long pause ends with it. Only a long step makes this read ahead.

    A recorder that waits for motion may pause for days. A broken stamp leaps too, but the next come back.
    """
    rest, ahead, last_s = iter(items), deque[Item](), math.inf
    step_s, pause_s = longest_step_s(fps), longest_pause_s(fps)
    while True:
        if not ahead:
            ahead.extend(islice(rest, 1))
        if not ahead:
            return
        item, ends_a_pause = ahead.popleft(), False
        if (stamp_s := stamp_of(item)) is not None:
            if step_s < stamp_s - last_s <= pause_s:
                ahead.extend(islice(rest, _CONFIRMING_FRAMES - len(ahead)))
                later_s = [each for each in map(stamp_of, ahead) if each is not None]
                ends_a_pause = bool(later_s) and min(later_s) > (last_s + stamp_s) / 2
            last_s = stamp_s
        yield item, ends_a_pause


def same_time_s(fps: float) -> float:
    """Two times that are nearer than this are those of one frame."""
    return min(_SHORTEST_STEP_S, _SHORTEST_STEP_FRAMES / fps) / 2


class Clock:
    """Turns timestamps into times that start at 0 and always rise.

    Where a timestamp is broken, the time advances by one frame at the nominal rate. So it does where
    the stamps are rounded to a `tick_s` that is too long to tell one frame from the next.
    """

    def __init__(self, fps: float, tick_s: float = 0.0) -> None:
        self._period_s = 1 / fps
        self._shortest_s = min(_SHORTEST_STEP_S, _SHORTEST_STEP_FRAMES / fps)
        if is_coarse(tick_s, fps):
            self._shortest_s = self._period_s + tick_s
        self._longest_s, self._pause_s = longest_step_s(fps), longest_pause_s(fps)
        self._origin_s: float | None = None
        self.time_s = 0.0
        self.step_s = self._period_s
        self.drift_s = 0.0
        """How far the latest time is from what its stamp says."""

    def tick(self, stamp_s: float, ends_a_pause: bool = False) -> float:
        """Return the time of the next frame, given its timestamp."""
        if self._origin_s is None:
            self._origin_s = stamp_s
        else:
            step_s = stamp_s - self._origin_s - self.time_s
            is_true = self._shortest_s <= step_s <= (self._pause_s if ends_a_pause else self._longest_s)
            self.step_s = step_s if is_true else self._period_s
            self.time_s += self.step_s
            self.drift_s = abs(step_s - self.step_s)
        return self.time_s


def is_coarse(tick_s: float, fps: float) -> bool:
    """Whether frames share timestamps, as in Matroska above 1000 frames a second."""
    return tick_s * fps > 1.001


def believed_aspect(pixel_aspect: float) -> float:
    return pixel_aspect if 1 / _WIDEST_PIXEL <= pixel_aspect <= _WIDEST_PIXEL else 1


@dataclass(frozen=True)
class Geometry:
    """How a player shows a stored frame: stretched to square pixels, then rotated or mirrored."""

    stretched: Size
    """The size with square pixels, before any rotation."""
    transposes: bool
    flip_code: int | None

    @classmethod
    def of(cls, frame: av.VideoFrame, pixel_aspect: float) -> Self:
        stretched = Size(max(1, round(frame.width * believed_aspect(pixel_aspect))), frame.height)
        # The matrix takes (x, y) to (a·x + c·y, b·x + d·y). Unlike an angle, it also tells of a mirror.
        matrix = frame.side_data.get("DISPLAYMATRIX")
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist() if matrix else (1, 0, 0, 0, 1)
        transposes = abs(b) > abs(a)
        return cls(stretched, transposes, _FLIP_CODES.get((c < 0, b < 0) if transposes else (a < 0, d < 0)))

    @property
    def size(self) -> Size:
        return Size(self.stretched.height, self.stretched.width) if self.transposes else self.stretched

    def leaves_alone(self, stored: Size) -> bool:
        return stored == self.stretched and not self.transposes and self.flip_code is None

    def shown(self, stored: Image) -> Image:
        """Return the stored picture as a player would show it."""
        image = scaled_to(self.stretched, stored)
        if self.transposes:
            image = cast(Image, cv2.transpose(image))
        return image if self.flip_code is None else cast(Image, cv2.flip(image, self.flip_code))
