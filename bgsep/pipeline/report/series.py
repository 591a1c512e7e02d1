"""Measures over time, in memory that does not grow with the length of the run."""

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
        """Note a stretch of time, later than those before it."""
        if self._spans and start_s - self._spans[-1][1] < self.bin_s:
            start_s = self._spans.pop()[0]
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
