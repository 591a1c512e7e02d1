"""The report's times: a bounded series of each column of frames.csv, and how a time is written."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bgsep.tracking.records import Floats

BINS = 1024
"""About as many as a plot has pixels across."""


class Curve(NamedTuple):
    """One measure, in each bin that has it."""

    time_s: Floats
    least: Floats
    mean: Floats
    most: Floats


class Series:
    """Sorts frames into bins of equal time. When the bins run out, each two become one.

    A bin keeps its least and greatest values, so a peak of one frame still shows after a week.
    """

    def __init__(self, columns: Sequence[str], fps: float) -> None:
        self._columns = columns
        self.bin_s = 0.5 / fps
        shape = BINS, 1 + len(columns)  # The time comes first.
        self._least, self._most = np.full(shape, np.nan), np.full(shape, np.nan)
        self._sums, self._counts = np.zeros(shape), np.zeros(shape)
        self._spans: list[tuple[float, float]] = []

    def add(self, time_s: float, values: Mapping[str, float | None]) -> None:
        while (index := int(time_s / self.bin_s)) >= BINS:
            self._join_pairs()
        row = np.array([time_s, *(values[column] for column in self._columns)], float)
        is_known = ~np.isnan(row)
        np.fmin(self._least[index], row, out=self._least[index])
        np.fmax(self._most[index], row, out=self._most[index])
        np.add(self._sums[index], row, out=self._sums[index], where=is_known)
        self._counts[index] += is_known

    def mark(self, start_s: float, end_s: float) -> None:
        """Note a stretch of time. Those of zones may overlap the ones before."""
        while self._spans and start_s - self._spans[-1][1] < self.bin_s:
            first_s, last_s = self._spans.pop()
            start_s, end_s = min(start_s, first_s), max(end_s, last_s)
        self._spans.append((start_s, end_s))

    @property
    def spans(self) -> Sequence[tuple[float, float]]:
        """The marked stretches. Those that are less than a bin apart are joined."""
        return self._spans

    @property
    def is_thinned(self) -> bool:
        """Whether some bin holds several frames."""
        return bool(self._counts.max() > 1)

    def curve(self, column: str) -> Curve:
        index = 1 + self._columns.index(column)
        (bins,) = self._counts[:, index].nonzero()
        means = self._sums[bins] / np.maximum(self._counts[bins], 1)
        return Curve(means[:, 0], self._least[bins, index], means[:, index], self._most[bins, index])

    def mean(self, column: str) -> float | None:
        """Over all frames; None if no frame has it."""
        index = 1 + self._columns.index(column)
        count = self._counts[:, index].sum()
        return float(self._sums[:, index].sum() / count) if count else None

    def _join_pairs(self) -> None:
        for table, join, empty in (
            (self._least, np.fmin, math.nan),
            (self._most, np.fmax, math.nan),
            (self._sums, np.add, 0),
            (self._counts, np.add, 0),
        ):
            table[: BINS // 2], table[BINS // 2 :] = join(table[::2], table[1::2]), empty
        self.bin_s *= 2
        spans, self._spans = self._spans, []
        for span in spans:
            self.mark(*span)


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
