"""The checks, a few times a second, for a background that has become wrong: in one place, or all over.

A ghost is a masked place that something has left. A parked thing has come to stay. A new scene follows a
fade, a cut, a knock or a switch to night mode.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from bgsep.frames import AnyFrame, PlanarFrame, as_image
from bgsep.images import Image
from bgsep.kernels.masks.changes import count_edges, count_stillness
from bgsep.kernels.records import LUMA_OFFSET, WHITE, Edges
from bgsep.methods.device_frame import DeviceFrame, Sampler
from bgsep.methods.grid import Grid, Gridded, dilate
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.contrast import Contrast
from bgsep.methods.keyframe.outlines import Outline, outlines
from bgsep.methods.keyframe.relit import relit_cells
from bgsep.methods.state import State

_FULL_BRIGHTNESS = 255.0


class GhostWatch:
    """Finds the masked cells that should become background: ghosts, a lamp's light, and parked things."""

    def __init__(
        self, shape: tuple[int, int], interval_seconds: float, absorb_checks: float, contrast: Contrast
    ) -> None:
        """Checks are `interval_seconds` apart, and a thing that has rested for `absorb_checks` has parked."""
        self._interval_seconds, self._absorb_checks = interval_seconds, absorb_checks
        self._contrast = contrast
        # How many checks each cell has been: masked; still without a break; still on balance.
        self.counts = np.zeros((3, *shape), np.int32)

    def state(self) -> State:
        return State({"still_counts": self.counts})

    def start(self) -> None:
        self.counts[:] = 0

    def check(
        self,
        cover: Image,
        excluded: Image,
        frame: Gridded,
        before: Gridded,
        background: Gridded,
        checks: int,
        is_young: bool,
        watched_checks: float,
        is_trusted: bool = False,
    ) -> Image | None:
        """The cells to take from the frame into the background, if any.

        `excluded` holds the objects and all that the frame does not show. `before` is the last check's luma.
        After dropped frames, this check stands for several `checks`. A background that `is_young` is still
        close to a single frame, and so is likely to hold ghosts. `relit_cells` explains `watched_checks`.

        One that `is_trusted` began as a plate of the empty scene. What looks like a ghost is then more
        likely a plain thing beside ground of its own colour, such as a dark coat at a black bar. So it must
        last, and lie in the open.
        """
        unit = self._contrast.unit
        rules = tuning.STILLNESS._replace(change=tuning.STILLNESS.change * unit)
        # A light stays where it is. What has a plain side, and so looks still, leaves some cells behind.
        is_staying = cv2.countNonZero(cover) > tuning.LAMP_STAYS * np.count_nonzero(self.counts[0])
        still, longest, most_rested = count_stillness(cover, frame[0], before, rules, checks, self.counts)
        absorbed = np.zeros(cover.shape, np.uint8)
        if longest > (restless := tuning.RESTLESS_FACTOR * self._absorb_checks):
            absorbed[self.counts[0] > restless] = 255
        if most_rested >= self._absorb_checks:
            absorbed |= self._parked()
        ratio = 1 if is_young else tuning.GHOST_RATIO
        for outline in self._still_outlines(still, excluded, frame, background):
            is_lasting = outline.mean_of(self.counts[1]) * self._interval_seconds >= tuning.LASTING_SECONDS
            if is_trusted and not (is_lasting and outline.open_share >= tuning.TRUSTED_OPEN):
                continue
            if outline.is_ghost(ratio) or (is_lasting and outline.is_faint(unit)):
                outline.fill(absorbed)
        relit = relit_cells(frame[0], background[0], self.counts, unit, watched_checks * is_staying)
        if relit is not None and not (is_trusted and _is_small_part(relit, cover)):
            absorbed |= relit
        if not cv2.countNonZero(absorbed):
            return None
        absorbed = dilate(absorbed, tuning.FRINGE)
        self.counts *= absorbed == 0
        return absorbed

    @staticmethod
    def _still_outlines(still: Image, cover: Image, frame: Gridded, background: Gridded) -> list[Outline]:
        # Most still cells are the plain inside of something that moves, and face no open ground.
        places = np.flatnonzero(still.ravel() > 0)
        reach = tuning.OUTLINE_REACH[-1] * np.array([[-1], [1], [-cover.shape[1]], [cover.shape[1]]])
        if np.count_nonzero(cover.take(places + reach, mode="clip") == 0) < tuning.SHORTEST_OUTLINE:
            return []
        found = outlines(still, cover, frame, background, tuning.SHORTEST_OUTLINE)
        return [outline for outline in found if outline.open_share >= tuning.GHOST_OPEN]

    def lingering(self) -> Image:
        """The cells of whoever has been in one place since before the checks that found a new scene."""
        return np.asarray((self.counts[0] > 2 * (tuning.CUT_CHECKS + 1)) * np.uint8(255))

    def _parked(self) -> Image:
        """A thing goes whole, once most of it has rested for long enough."""
        rested = self.counts[2]
        count, labels = cv2.connectedComponents((rested > self._absorb_checks / 4).view(np.uint8))
        areas = np.bincount(labels.ravel(), minlength=count)
        due = np.bincount(labels[rested >= self._absorb_checks], minlength=count) > areas / 2
        return np.asarray(due[labels] * np.uint8(255))


def _is_small_part(cells: Image, cover: Image) -> bool:
    """Whether they are little of the things that they lie on, as a plain panel is of a train."""
    count, labels = cv2.connectedComponents(cover | cells)
    areas = np.bincount(labels.ravel(), minlength=count)
    return bool(cv2.countNonZero(cells) < tuning.TRUSTED_PART * areas[np.unique(labels[cells > 0])].sum())


def is_other_scene(luma: Gridded, background: Gridded, before: Gridded, outside: Image, unit: float) -> bool:
    """Whether most of the scene's edges have given way to others that stand as they did `before`.

    Edges survive any change of light. A thing that passes close to the camera hides them too, but it moves.
    """
    blocks, textured, _, replaced = count_edges(luma, background, before, outside, _edge_rules(unit))
    return replaced >= max(tuning.CUT_SHARE * textured, tuning.CUT_LEAST_SHARE * blocks, 4)


def _is_same_scene(luma: Gridded, known: Gridded, outside: Image, unit: float) -> bool:
    _, textured, kept, _ = count_edges(luma, known, luma, outside, _edge_rules(unit))
    return kept > tuning.CUT_SHARE * textured


def _edge_rules(unit: float) -> Edges:
    return tuning.EDGES._replace(texture=tuning.EDGES.texture * unit, changed=tuning.EDGES.changed * unit)


@dataclass
class SceneHistory:
    """What `SceneWatch` knows of the model's start and of the checks since."""

    first_brightness: float = _FULL_BRIGHTNESS
    strange_checks: int = 0
    """How many in a row have not recognised the scene."""
    has_plate: bool = False
    has_left_plate: bool = False
    starts_from_plate: bool = False


class SceneWatch:
    """Decides when the model must start again, and whether from its plate."""

    def __init__(self, grid: Grid, outside: Image, keeps_everything: bool, contrast: Contrast) -> None:
        """With `keeps_everything`, no amount of foreground is by itself a new scene."""
        self._outside, self._keeps_everything, self._contrast = outside, keeps_everything, contrast
        cells = np.argwhere(outside == 0)
        cells = cells[np.linspace(0, len(cells) - 1, tuning.BRIGHTNESS_SAMPLES).astype(int)]
        self._places = tuple(np.minimum(cells * grid.scale, np.subtract(grid.frame_shape[:2], 1)).T)
        self._sampler: Sampler | None = None
        self._plate_luma = np.zeros(grid.shape, np.float32)
        self._history = SceneHistory()

    @property
    def starts_from_plate(self) -> bool:
        """Whether the start that `is_new` asked for should be from the plate."""
        return self._history.starts_from_plate

    @property
    def has_seen_another(self) -> bool:
        """Whether the last check found another scene."""
        return self._history.strange_checks > 0

    def state(self) -> State:
        return State({"plate_luma": self._plate_luma}, (self._history,))

    @property
    def has_plate(self) -> bool:
        """Whether the caller gave one. If not, the scene before this one stands in for it."""
        return self._history.has_plate

    @property
    def is_at_plate(self) -> bool:
        """Whether the model last started from the caller's plate."""
        return self._history.has_plate and not self._history.has_left_plate

    def keep_plate(self, luma: Gridded, is_given: bool) -> None:
        self._plate_luma[:], self._history.has_plate = luma, is_given

    def start(self, first: AnyFrame | None) -> None:
        """`first` is the frame that the model starts from, or None if it starts from its plate."""
        has_plate, self._sampler = self._history.has_plate, None
        self._history = SceneHistory(
            first_brightness=_FULL_BRIGHTNESS if first is None else self._brightness(first),
            has_plate=has_plate,
            has_left_plate=has_plate and first is not None,
        )

    def has_faded_in(self, frame: AnyFrame, is_young: bool) -> bool:
        """Whether the start was on black, or so early in a fade that it says too little about the scene."""
        first = self._history.first_brightness
        is_in_doubt = first < tuning.BLACK or (is_young and first * tuning.FADE_GAIN < _FULL_BRIGHTNESS)
        return is_in_doubt and self._brightness(frame) > tuning.FADE_GAIN * first

    def is_new(
        self, cover: Image, hidden: Image, luma: Gridded, background: Gridded, before: Gridded
    ) -> bool:
        """Whether the scene has been another for long enough. `before` is the last check's luma."""
        # Shares are of the whole frame: a car that fills a small region of interest is no new scene.
        shown, outside = cover.size - cv2.countNonZero(hidden), self._outside | hidden
        swamped = not self._keeps_everything and cv2.countNonZero(cover) > tuning.SWAMPED_SHARE * shown
        history = self._history
        is_strange = swamped or is_other_scene(luma, background, before, outside, self._contrast.unit)
        history.strange_checks = history.strange_checks + 1 if is_strange else 0
        if history.strange_checks < tuning.CUT_CHECKS + swamped:
            return False
        plate, unit = self._plate_luma, self._contrast.unit
        if history.has_plate:
            is_back = history.has_left_plate and not is_other_scene(luma, plate, before, outside, unit)
        else:
            is_back = _is_same_scene(luma, plate, outside, unit)
        history.starts_from_plate = is_back
        return True

    def _brightness(self, frame: AnyFrame) -> float:
        """A median: a fade brightens most places, and a bright thing on black does not."""
        if isinstance(frame, DeviceFrame):
            if self._sampler is None:
                channels = math.prod(frame.shape[2:])
                pixels = np.ravel_multi_index(self._places, frame.shape[:2])
                self._sampler = Sampler(pixels[:, None] * channels + np.arange(channels))
            return _middle(self._sampler.of_last_frame(frame)) + 2
        if not isinstance(frame, PlanarFrame):
            return _middle(as_image(frame)[self._places]) + 2
        level = _middle(frame.luma[self._places])
        return (level if frame.colours.is_full_range else max(level - LUMA_OFFSET, 0) * 255 / WHITE) + 2


def _middle(levels: Image) -> float:
    """The median of an odd number of levels, in a tenth of the time that NumPy's takes."""
    return float(np.partition(levels, levels.size // 2, axis=None)[levels.size // 2])
