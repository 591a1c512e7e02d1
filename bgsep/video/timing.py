"""Make a usable rate and usable frame times from what a file claims."""

import statistics
from collections.abc import Sequence
from itertools import pairwise

DEFAULT_FPS = 25.0
# From here up, a header's "rate" is nearly always its clock: 1000 in Matroska, 90,000 in MPEG.
_CLOCK_RATE = 1000
# A step outside these bounds is a broken timestamp, and an MP4 could not hold it either.
_SHORTEST_STEP_S = 1e-4
_LONGEST_STEP_S = 3600.0


def is_plausible_rate(fps: float) -> bool:
    return 1 / _LONGEST_STEP_S < fps < _CLOCK_RATE


def measured_rate(stamps_s: Sequence[float]) -> float | None:
    """The typical rate of these timestamps, or None if they never advance."""
    steps = [later - earlier for earlier, later in pairwise(stamps_s) if _is_plausible_step(later - earlier)]
    return 1 / statistics.median(steps) if steps else None


class Clock:
    """Turns timestamps into times from 0 that always rise, at the nominal rate where a stamp is broken."""

    def __init__(self, fps: float) -> None:
        self._period_s = 1 / fps
        self._origin_s: float | None = None
        self.time_s = 0.0
        self.step_s = self._period_s

    def tick(self, stamp_s: float) -> float:
        if self._origin_s is None:
            self._origin_s = stamp_s
        else:
            step_s = stamp_s - self._origin_s - self.time_s
            self.step_s = step_s if _is_plausible_step(step_s) else self._period_s
            self.time_s += self.step_s
        return self.time_s


def _is_plausible_step(step_s: float) -> bool:
    return _SHORTEST_STEP_S <= step_s <= _LONGEST_STEP_S
