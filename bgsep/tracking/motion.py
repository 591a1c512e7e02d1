"""Tell which objects really move, and since when.

A mask also holds things that do not: ghosts, patches of changed light, blocks of compression, the digits of a
clock. So each object is *anchored*, with the colours of some of its pixels. It takes a *step* when its
centroid has left the anchor and those colours are found again, shifted. A few steps one way, which take its
whole box along, prove that it travels. For some seconds after that any change of it counts, such as a turn.
"""

import math
from typing import NamedTuple

import numpy as np

from bgsep.images import Image, to_bgr
from bgsep.tracking.geometry import Camera, Warp
from bgsep.tracking.records import Flags, Floats, Integers, Objects, Table
from bgsep.tracking.tracker import Tracker

_PIXELS, _SCENE_SIDE = 64, 7
_LEAST_STEP, _STEP_SHARE = 1.5, 1 / 800  # in pixels, and of the frame's diagonal
_CAMERA_ERROR = 0.1  # of the way that the camera has gone since an anchor was set
_LEAST_CHANGE, _LARGE_CHANGE = 3.0**2, 16.0**2  # mean squares, in grey levels
_EXPLAINED = 0.55  # A shift must leave less than this share of the change.
_PROOF_STEPS, _PROOF_LEAPS = 4, 2
_LONGEST_PROOF_S = 1.0
_WAY, _LEAP, _MOST_WAY_SHARE = 0.5, 4.0, 1 / 50  # in units of the object's size, and of the frame's diagonal
_TEXT_SHARE = 1 / 12  # of the frame's diagonal
# Each of these times is stretched to some frames, for a time-lapse.
_PAUSE_S, _PAUSE_FRAMES = 0.6, 1.5
_LOOK_BACK_S, _LOOK_BACK_FRAMES = 3.0, 6
_TRUST_S, _TRUST_FRAMES = 4.0, 4

_COMPASS = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y], float)

_WATCH = np.dtype(
    [
        ("number", np.int64),
        ("seen_s", float),
        # The anchor.
        ("centre", float, 2),
        ("box", float, (2, 2)),
        ("points", float, (_PIXELS, 2)),
        ("colours", np.float32, (_PIXELS, 3)),
        ("scene", np.float32, _SCENE_SIDE**2),
        ("slack", float),
        ("anchored_s", float),
        ("rested_s", float),  # when it was last at the anchor
        # The steps that it has taken one way.
        ("steps", np.int64),
        ("way", float, 2),
        ("first_box", float, (2, 2)),
        ("stepped_s", float),
        ("since_s", float),  # when the motion that is not yet proved began, or infinity
        ("proved_s", float),
    ]
)


class Motion(NamedTuple):
    """What one frame shows of motion."""

    moving: Flags
    """For each object."""
    since_s: float | None
    """If this frame proves motion: the time from which that has gone on."""
    undecided_from_s: float
    """No later frame will prove motion from before this time."""


class MotionWatch:
    """Watches the objects of a tracker, in the frames that their masks came from.

    An object counts once it has moved for `shortest_s`, up to a second. Otherwise raindrops that are each too
    brief would add up to an event.
    """

    def __init__(self, tracker: Tracker, shortest_s: float) -> None:
        self._tracker, self._shortest_s = tracker, min(shortest_s, _LONGEST_PROOF_S)
        self._watches: Table = np.zeros(0, _WATCH)
        self._time_s: float | None = None
        self._undecided_from_s = -math.inf

    def update(self, objects: Objects, frame: Image, time_s: float, camera: Camera | None = None) -> Motion:
        """Take the objects that the tracker has just returned."""
        before_s, self._time_s = time_s if self._time_s is None else self._time_s, time_s
        pause_s = max(_PAUSE_S, _PAUSE_FRAMES * (time_s - before_s))
        look_back_s = max(_LOOK_BACK_S, _LOOK_BACK_FRAMES * (time_s - before_s))
        trust_s = max(_TRUST_S, _TRUST_FRAMES * (time_s - before_s))
        frame, diagonal = to_bgr(frame), math.hypot(*frame.shape[:2])
        self._follow(camera, frame.shape)
        watches, absent, is_new = self._line_up(objects, time_s)
        boxes, scene = objects.xyxy.astype(float).reshape(-1, 2, 2), _scene_levels(frame)

        step = max(_LEAST_STEP, _STEP_SHARE * diagonal) + watches["slack"]
        distance = np.hypot(*(objects.centroid - watches["centre"]).T) * ~is_new
        has_left = distance >= step
        shift, change = np.zeros((len(objects), 2)), np.zeros(len(objects))
        if has_left.any():
            shifts = _shifts_to_try(
                watches[has_left], objects.centroid[has_left], boxes[has_left], step[has_left]
            )
            shift[has_left], change[has_left] = _compare(watches[has_left], shifts, frame, scene)
        has_stepped = shift.any(axis=1)
        has_changed = has_left & (change > _LARGE_CHANGE)

        # Motion began when the thing left its anchor, unless that only goes on from the step before.
        goes_on = watches["rested_s"] - watches["stepped_s"] <= pause_s
        began_s = np.where(goes_on, watches["anchored_s"], watches["rested_s"])
        is_idle = time_s - watches["stepped_s"] > look_back_s
        has_paused = (watches["steps"] == 0) & (watches["rested_s"] - watches["anchored_s"] > pause_s)
        watches["since_s"][has_paused | (is_idle & (time_s - watches["since_s"] > look_back_s))] = np.inf
        watches["since_s"][has_stepped] = np.minimum(watches["since_s"], began_s)[has_stepped]
        has_turned = (shift * watches["way"]).sum(axis=1) < 0
        _count_steps(watches, shift, is_idle | has_turned, time_s)
        is_proved = has_stepped & _has_travelled(watches, boxes, objects.area, step, frame.shape)
        is_proved &= (time_s - watches["since_s"] >= self._shortest_s) | (
            time_s - watches["proved_s"] <= trust_s
        )
        watches["proved_s"][is_proved], watches["steps"][is_proved] = time_s, 0

        is_trusted = time_s - watches["proved_s"] <= trust_s
        stirs = is_trusted & (has_stepped | has_changed)
        since_s = None
        if stirs.any():
            since_s = max(self._undecided_from_s, float(np.minimum(watches["since_s"], began_s)[stirs].min()))
        watches["since_s"][stirs], watches["stepped_s"][stirs] = np.inf, time_s

        watches["rested_s"][distance < step / 2] = time_s
        is_stale = has_left & (
            has_changed | (distance > 4 * step) | (time_s - watches["rested_s"] > look_back_s)
        )
        self._anchor(watches, is_new | has_stepped | is_stale, objects, frame, scene)
        self._watches = np.concatenate([watches, absent[time_s - absent["seen_s"] <= look_back_s]])
        # These may yet turn out to have been moving already.
        waiting_s = np.r_[watches["since_s"], watches["rested_s"][is_trusted], time_s - pause_s]
        undecided_s = max(float(waiting_s.min()), time_s - look_back_s)
        self._undecided_from_s = max(self._undecided_from_s, undecided_s)
        return Motion(
            is_trusted & (time_s - watches["stepped_s"] <= pause_s), since_s, self._undecided_from_s
        )

    def _follow(self, camera: Camera | None, shape: tuple[int, ...]) -> None:
        if warp := Warp.of(camera, shape):
            watches = self._watches
            watches["slack"] += _CAMERA_ERROR * np.hypot(
                *(warp.points(watches["centre"]) - watches["centre"]).T
            )
            for field in ("centre", "box", "points", "first_box"):
                watches[field] = warp.points(watches[field])

    def _line_up(self, objects: Objects, time_s: float) -> tuple[Table, Table, Flags]:
        """A watch for each object; the watches of absent objects; and which of the first are new."""
        watches, is_new = np.zeros(len(objects), _WATCH), np.ones(len(objects), bool)
        watches["number"], watches["since_s"] = objects.track, time_s
        watches["rested_s"] = watches["anchored_s"] = watches["stepped_s"] = time_s
        watches["proved_s"] = -np.inf
        _, present, known = np.intersect1d(objects.track, self._watches["number"], True, True)
        watches[present], is_new[present] = self._watches[known], False
        watches["seen_s"] = time_s
        return watches, np.delete(self._watches, known), is_new

    def _anchor(self, watches: Table, chosen: Flags, objects: Objects, frame: Image, scene: Floats) -> None:
        if chosen.any():
            points = self._tracker.pixels(objects.track[chosen], _PIXELS)
            watches["points"][chosen], watches["colours"][chosen] = points, _colours(frame, points)
            watches["centre"][chosen] = objects.centroid[chosen]
            watches["box"][chosen] = objects.xyxy[chosen].reshape(-1, 2, 2)
            watches["scene"][chosen], watches["slack"][chosen] = scene, 0
            watches["anchored_s"][chosen] = watches["rested_s"][chosen] = self._time_s


def _colours(frame: Image, points: Floats) -> Floats:
    x, y = (np.rint(points[..., axis]).astype(np.intp).clip(0, frame.shape[1 - axis] - 1) for axis in (0, 1))
    return np.asarray(frame[y, x], np.float32)


def _scene_levels(frame: Image) -> Floats:
    """The brightness at a few places, which tells how the light has changed."""
    y, x = (((np.arange(_SCENE_SIDE) + 0.5) * side / _SCENE_SIDE).astype(int) for side in frame.shape[:2])
    return np.asarray(frame[y[:, None], x].mean(axis=2).ravel() + 1)


def _shifts_to_try(watches: Table, centroids: Floats, boxes: Floats, step: Floats) -> Floats:
    """No shift, and then the likely ones. A thing that comes into view moves as its leading edge does."""
    moved, edges = (centroids - watches["centre"])[:, None], boxes - watches["box"]
    crossed = np.stack([edges[:, :, 0], edges[:, ::-1, 1]], axis=-1)
    return np.concatenate([0 * moved, moved, edges, crossed, step[:, None, None] * _COMPASS], axis=1)


def _compare(watches: Table, shifts: Floats, frame: Image, scene: Floats) -> tuple[Floats, Floats]:
    """The shift that explains how each anchor's pixels have changed, or 0; and the size of that change."""
    then, now = watches["colours"], _colours(frame, watches["points"][:, None] + shifts[:, :, None])
    gain = np.median(scene / watches["scene"], axis=1).astype(np.float32)[:, None, None]
    offset = np.median(scene - watches["scene"], axis=1).astype(np.float32)[:, None, None]
    lights = then, then * gain, then + offset
    errors = np.min([np.square(now - lit[:, None]).mean(axis=(2, 3)) for lit in lights], axis=0)
    change, best = errors[:, 0], errors.argmin(axis=1)
    left = errors.min(axis=1)
    is_explained = (left < _EXPLAINED * change) & (change - left > _LEAST_CHANGE)
    return shifts[np.arange(len(best)), best] * is_explained[:, None], change


def _count_steps(watches: Table, shift: Floats, starts_again: Flags, time_s: float) -> None:
    has_stepped = shift.any(axis=1)
    watches["steps"][starts_again] = 0
    is_first = watches["steps"] == 0
    watches["way"][is_first], watches["first_box"][is_first] = 0, watches["box"][is_first]
    watches["way"] += shift
    watches["steps"] += has_stepped
    watches["stepped_s"][has_stepped] = time_s


def _has_travelled(
    watches: Table, boxes: Floats, area: Integers, step: Floats, shape: tuple[int, ...]
) -> Flags:
    """Whether enough steps have taken both sides of the box far enough. A digit only grows and shrinks."""
    size, way = np.sqrt(area), watches["way"]
    sides = (boxes - watches["first_box"]) * np.sign(way)[:, None]
    # A side that the frame cuts off cannot be seen to move.
    limits = np.array([[0, 0], shape[1::-1]])
    is_cut = (boxes == limits) | (watches["first_box"] == limits)
    sides = np.where(is_cut & ~is_cut[:, ::-1], sides[:, ::-1], sides)
    # One side is enough for what is too large to be text, such as a man who steps away from his bag.
    is_large = size > _TEXT_SHARE * math.hypot(*shape[:2])
    least = np.where(is_large[:, None], sides.max(axis=1), sides.min(axis=1))
    gone = np.hypot(*np.clip(least, 0, np.where(is_large, 1, 2)[:, None] * np.abs(way)).T)
    far = np.maximum(4 * step, np.minimum(_WAY * size, _MOST_WAY_SHARE * math.hypot(*shape[:2])))
    has_leapt = (watches["steps"] >= _PROOF_LEAPS) & (gone >= np.maximum(far, _LEAP * size))
    return np.asarray(has_leapt | ((watches["steps"] >= _PROOF_STEPS) & (gone >= far)))
