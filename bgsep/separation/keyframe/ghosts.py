"""Find masked places where the background, not the frame, is wrong."""

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.separation.keyframe import tuning
from bgsep.separation.keyframe.masks import grow
from bgsep.separation.keyframe.outlines import Picture, outlines


class GhostWatch:
    """Looks a few times a second for things that have left, and things that have come to stay."""

    def __init__(self, grid: tuple[int, int], interval_seconds: float) -> None:
        self._interval_seconds = interval_seconds
        self._masked_seconds, self._still_seconds, self._before = np.zeros((3, *grid), np.float32)

    def check(self, objects: Image, frame: Picture, background: Picture) -> Image | None:
        """The cells to take from the frame into the background, if any."""
        changed = (cv2.absdiff(frame[0], self._before) > tuning.STILL_CHANGE) * np.uint8(255)
        self._before[:] = frame[0]
        masked = objects > 0
        self._masked_seconds += self._interval_seconds
        self._masked_seconds *= masked
        self._still_seconds += self._interval_seconds
        self._still_seconds *= masked & (cv2.blur(changed, (7, 7)) < 255 * tuning.STILL_SHARE)

        taken = (self._masked_seconds > tuning.ABSORB_SECONDS) * np.uint8(255)
        still = (self._still_seconds >= tuning.STILL_SECONDS - 1e-3).view(np.uint8)
        for outline in outlines(still, objects, tuning.GHOST_OUTLINE):
            if outline.open_share >= tuning.GHOST_OPEN and outline.contrast(
                background
            ) > tuning.GHOST_RATIO * outline.contrast(frame):
                outline.fill(taken)
        if not taken.any():
            return None
        self._masked_seconds[taken > 0] = self._still_seconds[taken > 0] = 0
        return grow(taken, tuning.GHOST_MARGIN)
