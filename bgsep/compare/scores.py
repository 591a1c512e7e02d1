"""Scores that are gathered frame by frame, in memory that does not grow with the video."""

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.compare.schedule import Schedule
from bgsep.images import Image

_CURVE_POINTS = 400


class Series:
    """A value for each frame, kept as its mean after the warm-up and as a curve of bounded length."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._sum, self._count = 0.0, 0
        self._bins = np.zeros((min(_CURVE_POINTS, schedule.frames), 3))  # sums of 1, the number, the value

    def add(self, number: int, value: float | None) -> None:
        if value is None:
            return
        self._bins[(number - 1) * len(self._bins) // self._schedule.frames] += 1, number, value
        if number in self._schedule.measured:
            self._sum += value
            self._count += 1

    @property
    def mean(self) -> float | None:
        return self._sum / self._count if self._count else None

    @property
    def curve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Frame numbers and values, each the mean over a run of frames."""
        counts, numbers, values = self._bins[self._bins[:, 0] > 0].T
        return numbers / counts, values / counts


class MaskAgreement:
    """The F-measure between two series of masks. The share of equal pixels would flatter an empty mask."""

    def __init__(self) -> None:
        self._shared = self._total = 0

    def add(self, first: Image, second: Image) -> None:
        self._shared += cv2.countNonZero(first & second)
        self._total += cv2.countNonZero(first) + cv2.countNonZero(second)

    @property
    def value(self) -> float:
        return 2 * self._shared / self._total if self._total else 1.0
