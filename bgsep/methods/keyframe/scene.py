"""Decide when the model must start again: after a fade, a cut, a knock or a switch to night mode."""

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.kernels.host.checks import count_edges
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.grid import Layout
from bgsep.methods.keyframe.outlines import Picture
from bgsep.methods.state import State

_WHITE = 255.0


def is_other_scene(luma: Picture, background: Picture, before: Picture, outside: Image) -> bool:
    """Whether most of the scene's edges have given way to others that stand as they did `before`.

    Edges survive any change of light. A thing that passes close to the camera hides them too, but it moves.
    """
    blocks, textured, replaced = count_edges(luma, background, before, outside, tuning.EDGES)
    return replaced >= max(tuning.CUT_SHARE * textured, tuning.CUT_LEAST_SHARE * blocks, 4)


class SceneWatch:
    def __init__(self, layout: Layout, outside: Image, keeps_everything: bool) -> None:
        """With `keeps_everything`, no amount of foreground is by itself a new scene."""
        self._outside, self._keeps_everything = outside, keeps_everything
        cells = np.argwhere(outside == 0)
        cells = cells[np.linspace(0, len(cells) - 1, tuning.BRIGHTNESS_SAMPLES).astype(int)]
        self._places = tuple(np.minimum(cells * layout.scale, np.subtract(layout.shape[:2], 1)).T)
        self._plate_luma = np.zeros(layout.grid, np.float32)
        self._first_brightness, self._strange_checks = _WHITE, 0
        self._has_plate = self._has_left_plate = False
        self.starts_from_plate = False
        """Whether the start that `is_new` asked for should be from the plate."""

    def state(self) -> State:
        names = "_first_brightness", "_strange_checks", "_has_plate", "_has_left_plate", "starts_from_plate"
        return State({"plate_luma": self._plate_luma}, {name.lstrip("_"): (self, name) for name in names})

    def keep_plate(self, luma: Picture) -> None:
        self._plate_luma[:], self._has_plate = luma, True

    def start(self, first: Image | None) -> None:
        """`first` is the frame that the model starts from, or None if it starts from its plate."""
        self._first_brightness = _WHITE if first is None else self._brightness(first)
        self._has_left_plate, self._strange_checks = self._has_plate and first is not None, 0
        self.starts_from_plate = False

    def has_dawned(self, frame: Image, is_young: bool) -> bool:
        """Whether the start was on black, or so early in a fade that it says too little about the scene."""
        first = self._first_brightness
        is_in_doubt = first < tuning.BLACK or (is_young and first * tuning.FADE_GAIN < _WHITE)
        return is_in_doubt and self._brightness(frame) > tuning.FADE_GAIN * first

    def is_new(self, objects: Image, luma: Picture, typical: Picture, before: Picture) -> bool:
        """Call at each check. `before` is the last check's luma."""
        # Shares are of the whole frame: a car that fills a small region of interest is no new scene.
        swamped = (
            not self._keeps_everything and cv2.countNonZero(objects) > tuning.SWAMPED_SHARE * objects.size
        )
        is_strange = swamped or is_other_scene(luma, typical, before, self._outside)
        self._strange_checks = self._strange_checks + 1 if is_strange else 0
        if self._strange_checks < tuning.CUT_CHECKS + swamped:
            return False
        self.starts_from_plate = self._has_left_plate and not is_other_scene(
            luma, self._plate_luma, before, self._outside
        )
        return True

    def _brightness(self, frame: Image) -> float:
        """A median: a fade brightens most places, and a bright thing on black does not."""
        return float(np.median(frame[self._places])) + 2
