"""OpenCV's MOG2 and KNN subtractors, with its default settings. Nothing here imports torch."""

from collections.abc import Iterable
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.result import Result

_SHADOW_LABEL = 127  # counts as background


class _Subtractor:
    """Runs one of OpenCV's subtractors as a `Method`."""

    device = "cpu"
    kernels = None
    read_ahead_frames = 0

    def __init__(self, subtractor: cv2.BackgroundSubtractor) -> None:
        self._subtractor = subtractor

    def read_ahead(self, frames: Iterable[Image]) -> None:
        """These methods are causal."""

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        frame = np.array(frame, order="C")  # the result keeps it, and the caller may reuse its buffer
        _, mask = cv2.threshold(self._subtractor.apply(frame), _SHADOW_LABEL, 255, cv2.THRESH_BINARY)
        background = cast(Image, self._subtractor.getBackgroundImage())  # now, before the model moves on
        return Result(frame, cast(Image, mask), lambda: background)


class Mog2(_Subtractor):
    """A mixture of Gaussians for each pixel (Zivkovic 2004)."""

    def __init__(self) -> None:
        super().__init__(cv2.createBackgroundSubtractorMOG2())


class Knn(_Subtractor):
    """A set of past samples for each pixel (Zivkovic and van der Heijden 2006)."""

    def __init__(self, seed: int) -> None:
        super().__init__(cv2.createBackgroundSubtractorKNN())
        self._generator = np.random.default_rng(seed)

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        # KNN draws from the thread's OpenCV generator, which anything may have used since the last frame.
        cv2.setRNGSeed(int(self._generator.integers(1, 2**31)))
        return super().apply(frame, time_s)
