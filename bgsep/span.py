"""The part of a recording to read. It imports nothing slow, so `--help` can use it."""

import math
import re
from dataclasses import dataclass

from bgsep.errors import ConfigError

_TIME = re.compile(
    r"(?:(?:(\d{1,6}):(?=[0-5]?\d:))?"  # hours, before minutes under 60
    r"(\d{1,6}):(?=[0-5]?\d(?:\.|$)))?"  # minutes, before seconds under 60
    r"(\d{1,9}(?:\.\d*)?|\.\d+)"
)
# Matroska rounds its timestamps to the millisecond, so the frame at a bound may lie just before it.
_ROUNDING_S = 0.0006


@dataclass(frozen=True)
class Span:
    """A stretch of a recording, in seconds after its first frame. It includes its start, but not its end."""

    start_s: float = 0.0
    end_s: float | None = None

    def __post_init__(self) -> None:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ConfigError(f"--end, {self.end_s:g} s, must be later than the start, {self.start_s:g} s.")

    def __str__(self) -> str:
        return f"from {self.start_s:g} s " + ("on" if self.end_s is None else f"to {self.end_s:g} s")

    def starts_after(self, time_s: float, fps: float = 1.0) -> bool:
        return time_s < self.start_s - _slack_s(fps)

    def is_over_at(self, time_s: float, fps: float = 1.0) -> bool:
        return self.end_s is not None and time_s >= self.end_s - _slack_s(fps)

    def indices(self, count: int, fps: float) -> range:
        """Which of `count` evenly spaced frames lie inside."""
        stop = count if self.end_s is None else min(count, math.ceil((self.end_s - _slack_s(fps)) * fps))
        return range(max(0, math.ceil((self.start_s - _slack_s(fps)) * fps)), stop)


def _slack_s(fps: float) -> float:
    return min(_ROUNDING_S, 0.5 / fps)  # At a high rate, the rounding would take in whole frames.


WHOLE = Span()


def parse_span(start: str | None, end: str | None) -> Span:
    """Read the values of `--start` and `--end`. Raises `ConfigError`."""
    return Span(
        0.0 if start is None else parse_seconds(start, "--start"),
        None if end is None else parse_seconds(end, "--end"),
    )


def parse_seconds(text: str, flag: str) -> float:
    if not (match := _TIME.fullmatch(text.strip())):
        raise ConfigError(f"{flag} must be seconds, mm:ss or hh:mm:ss, such as 90 or 1:30.5, not {text!r}.")
    hours, minutes, seconds = (float(part or 0) for part in match.groups())
    return hours * 3600 + minutes * 60 + seconds


def timecode(time_s: float) -> str:
    """As hh:mm:ss.sss, which `--start` and players take."""
    minutes, milliseconds = divmod(round(time_s * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
