"""Find masked places where the background, not the frame, is wrong."""

import math

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.kernels.host.checks import count_stillness
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.masks import grow
from bgsep.methods.keyframe.outlines import Outline, Picture, outlines


class GhostWatch:
    """Looks a few times a second for things that have left, and things that have come to stay."""

    def __init__(self, outside: Image, interval_seconds: float, absorb_after: float | str) -> None:
        self._interval_seconds = interval_seconds
        named = {"auto": tuning.ABSORB_SECONDS, "never": math.inf}
        absorb_seconds = named[absorb_after] if isinstance(absorb_after, str) else absorb_after
        self._absorb_checks = absorb_seconds / interval_seconds
        # How many checks each cell has been: masked; still without a break; still on balance.
        self.counts = np.zeros((3, *outside.shape), np.int32)
        self._outside = outside

    def check(self, objects: Image, frame: Picture, before: Picture, background: Picture) -> Image | None:
        """The cells to take from the frame into the background, if any. `before` is the last check's luma."""
        still, longest, most_rested = count_stillness(
            objects, frame[0], before, tuning.STILLNESS, self.counts
        )
        taken = np.zeros(objects.shape, np.uint8)
        if longest > (restless := tuning.RESTLESS_FACTOR * self._absorb_checks):
            taken[self.counts[0] > restless] = 255
        if most_rested >= self._absorb_checks:
            taken |= self._parked()
        for outline in self._still_outlines(still, objects | self._outside, frame, background):
            is_lasting = outline.mean_of(self.counts[1]) * self._interval_seconds >= tuning.LASTING_SECONDS
            if outline.is_ghost(tuning.GHOST_RATIO) or (is_lasting and outline.is_faint()):
                outline.fill(taken)
        if not cv2.countNonZero(taken):
            return None
        taken = grow(taken, tuning.GHOST_MARGIN)
        self.counts *= taken == 0
        return taken

    @staticmethod
    def _still_outlines(still: Image, objects: Image, frame: Picture, background: Picture) -> list[Outline]:
        # Most still cells are the plain inside of something that moves, and face no open ground.
        places = np.flatnonzero(still.ravel() > 0)
        reach = tuning.OUTLINE_REACH[-1] * np.array([[-1], [1], [-objects.shape[1]], [objects.shape[1]]])
        if np.count_nonzero(objects.take(places + reach, mode="clip") == 0) < tuning.SHORTEST_OUTLINE:
            return []
        found = outlines(still, objects, frame, background, tuning.SHORTEST_OUTLINE)
        return [outline for outline in found if outline.open_share >= tuning.GHOST_OPEN]

    def _parked(self) -> Image:
        """A thing goes whole, once most of it has rested for long enough."""
        rested = self.counts[2]
        count, labels = cv2.connectedComponents((rested > self._absorb_checks / 4).view(np.uint8))
        areas = np.bincount(labels.ravel(), minlength=count)
        due = np.bincount(labels[rested >= self._absorb_checks], minlength=count) > areas / 2
        return np.asarray(due[labels] * np.uint8(255))
