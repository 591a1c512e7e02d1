"""From the times that a caller gives its frames to the time that a model counts, which is in frames."""

import sys
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from bgsep.errors import FrameError

# A step that is this near a whole number of frames is taken for it. Many formats round to milliseconds.
_JITTER_FRAMES, _ROUNDING_S, _MOST_ROUNDING_FRAMES = 0.05, 0.001, 0.25
_LONGEST_GAP_FRAMES = 1e6  # A longer one counts as this, so that no counter overflows.


class FrameTime(NamedTuple):
    """When a frame was taken. It cannot change, so a frame that is refused leaves no trace."""

    fps: float
    elapsed: float = 1.0
    """Since the frame before, in frames of the nominal rate."""
    clock_s: float = 0.0
    """On a clock that always advances, whether or not frames come with times."""
    given_s: float | None = None
    """The latest time that was given."""
    untimed: int = 0
    """The frames that have come since with no later time, each of which counted as one."""

    def next(self, time_s: object) -> "FrameTime":
        """The time of the next frame. Raises `FrameError` if it is no number, or goes backwards."""
        given_s = None if time_s is None else _seconds(time_s)
        if given_s is None or given_s == self.given_s:  # A clock that stands still must not stop the model.
            return self._after(1.0, self.given_s, self.untimed + 1)
        if self.given_s is None:
            return self._after(1.0, given_s)
        if given_s < self.given_s:
            raise FrameError(
                f"time_s must not go backwards, but {given_s!r} follows {self.given_s!r}; "
                "if the clock has started again, add an offset to its times."
            )
        frames = min((given_s - self.given_s) * self.fps - self.untimed, _LONGEST_GAP_FRAMES)
        return self._after(frames if frames > 0 else 1.0, given_s)

    def _after(self, frames: float, given_s: float | None, untimed: int = 0) -> "FrameTime":
        whole = max(round(frames), 1)
        slack = max(_JITTER_FRAMES, min(_ROUNDING_S * self.fps, _MOST_ROUNDING_FRAMES))
        elapsed = float(whole) if abs(frames - whole) <= slack else frames
        return FrameTime(self.fps, elapsed, self.clock_s + frames / self.fps, given_s, untimed)


def _seconds(time_s: Any) -> float:
    # Torch's decoders give their times as tensors. NumPy's time spans pass for numbers, but have any unit.
    is_scalar = getattr(time_s, "shape", None) == () and not isinstance(
        time_s, np.timedelta64 | np.datetime64
    )
    value = time_s.item() if is_scalar else time_s
    is_number = isinstance(value, int | float | Fraction) and not isinstance(value, bool)
    if not (is_number and abs(value) <= sys.float_info.max):
        raise FrameError(f"time_s must be a finite number of seconds, or None, not {time_s!r}.")
    return float(value)
