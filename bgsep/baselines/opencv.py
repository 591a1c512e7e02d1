"""OpenCV's MOG2 and KNN subtractors, with its default settings. Nothing here imports torch."""

from collections.abc import Iterable
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.separation.protocol import Result

_FOREGROUND_LABEL = 255  # shadows get 127, and count as background


class _Subtractor:
    device = "cpu"
    read_ahead_frames = 0

    def __init__(self, subtractor: cv2.BackgroundSubtractor) -> None:
        self._subtractor = subtractor

    def read_ahead(self, frames: Iterable[Image]) -> None:
        """These methods are causal."""

    def apply(self, frame: Image) -> Result:
        frame = np.array(frame, order="C")  # the result keeps it, and the caller may reuse its buffer
        mask = cast(Image, cv2.compare(self._subtractor.apply(frame), _FOREGROUND_LABEL, cv2.CMP_EQ))
        background = cast(Image, self._subtractor.getBackgroundImage())  # now, before the model moves on
        return Result(frame, mask, lambda: background)


class Mog2(_Subtractor):
    """A mixture of Gaussians for each pixel (Zivkovic 2004)."""

    def __init__(self) -> None:
        super().__init__(cv2.createBackgroundSubtractorMOG2())


class Knn(_Subtractor):
    """A set of past samples for each pixel (Zivkovic and van der Heijden 2006)."""

    def __init__(self) -> None:
        super().__init__(cv2.createBackgroundSubtractorKNN())
