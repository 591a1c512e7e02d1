"""Times as the report writes them."""

import math
from typing import NamedTuple

_TICKS_S = (1, 2, 5, 10, 15, 30, *(60 * n for n in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)))


class Times(NamedTuple):
    """Writes a run's times as a player would show them, which counts from the input's start."""

    start_s: float
    """Where in the input the run began."""
    length_s: float

    def at(self, time_s: float) -> str:
        """A time of the run, with more decimals if the run is short."""
        return self.label(self.start_s + time_s, self.length_s / 200 or 1)

    def label(self, input_s: float, step_s: float) -> str:
        """A time of the input as m:ss or h:mm:ss, with the decimals that show a step of `step_s`."""
        places = max(0, math.ceil(-math.log10(step_s) - 1e-9))
        whole, fraction = divmod(round(input_s * 10**places), 10**places)
        minutes, seconds = divmod(whole, 60)
        has_hours = self.start_s + self.length_s >= 3600
        text = f"{minutes // 60}:{minutes % 60:02}" if has_hours else str(minutes)
        return f"{text}:{seconds:02}" + (f".{fraction:0{places}}" if places else "")

    def ticks(self, most: int) -> dict[float, str]:
        """Up to `most` round times of the input, by their time in the run."""
        least_s = self.length_s / (most - 1)
        if not least_s:
            return {0.0: self.at(0)}
        unit = _TICKS_S[-1] if least_s > _TICKS_S[-1] else 1
        power = unit * 10.0 ** math.floor(math.log10(least_s / unit))
        steps = _TICKS_S if 1 <= least_s <= _TICKS_S[-1] else [power * n for n in (1, 2, 5, 10)]
        step_s = next(step for step in steps if step >= least_s)
        first, last = self.start_s / step_s, (self.start_s + self.length_s) / step_s
        counts = range(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1)
        return {count * step_s - self.start_s: self.label(count * step_s, step_s) for count in counts}


def duration(seconds: float) -> str:
    """Such as "0.04 s", "12.5 s", "3 min 20 s" or "1 h 5 min"."""
    if seconds < 59.95:
        return f"{seconds:.3g} s" if not 0 < seconds < 0.001 else f"{1000 * seconds:.3g} ms"
    is_long = round(seconds) >= 3600
    large, small = divmod(round(seconds / 60 if is_long else seconds), 60)
    large_unit, small_unit = ("h", "min") if is_long else ("min", "s")
    return f"{large} {large_unit}" + (f" {small} {small_unit}" if small else "")
