"""Tell which objects really move, and since when.

A mask also holds things that do not: ghosts, patches of changed light, blocks of compression, the digits of a
clock. An object *proves* that it travels by a few steps one way that take its whole box
along. For some seconds after that it is *trusted*, and any change of it counts, such as a turn on the spot.

An *anchor* holds an object's place and the colours of some of its pixels. The object takes a *step* when its
centroid has left the anchor and those colours are found again, shifted the same way.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bgsep.frames import AnyFrame, pixels_at
from bgsep.images import to_bgr
from bgsep.tracking.geometry import CameraMotion, Warp
from bgsep.tracking.records import Flags, Floats, Objects, Table
from bgsep.tracking.tracker import Tracker

PIXELS = 64
_SCENE_SIDE = 7
_LEAST_STEP, _STEP_SHARE = 1.5, 1 / 800  # in pixels, and of the frame's diagonal
_CAMERA_ERROR = 0.1  # of the way that the camera has gone since the anchor was set
_LEAST_CHANGE, _LARGE_CHANGE = 3.0**2, 16.0**2  # mean squares, in grey levels
_EXPLAINED = 0.6  # A shift must leave less than this share of the change.
_COMPASS = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y], float)

ANCHOR = np.dtype(
    [
        ("centre", float, 2),
        ("box", float, (2, 2)),
        ("points", float, (PIXELS, 2)),
        ("colours", np.float32, (PIXELS, 3)),
        ("scene", np.float32, _SCENE_SIDE**2),
        ("drift", float, 2),  # how far the camera's motion has carried it across the frame
    ]
)


class Steps(NamedTuple):
    """What each object has done since its anchor was set."""

    length: Floats
    """Of the shortest step, in pixels."""
    distance: Floats
    """Of its centroid from the anchor, in such steps."""
    shift: Floats
    """Its step, or 0."""
    has_changed: Flags
    """Whether it has left the anchor and its pixels look quite different, be it by a step or not."""


def set_anchors(objects: Objects, chosen: Flags, points: Floats, frame: AnyFrame) -> Table:
    """Anchors for the chosen objects, given `PIXELS` points of each."""
    anchors = np.zeros(len(points), ANCHOR)
    anchors["centre"], anchors["box"] = objects.centroid[chosen], objects.xyxy[chosen].reshape(-1, 2, 2)
    anchors["points"], anchors["colours"], anchors["scene"] = points, _colours(frame, points), _scene(frame)
    return anchors


def carry_anchors(anchors: Table, warp: Warp) -> None:
    anchors["drift"] += warp.points(anchors["centre"]) - anchors["centre"]
    for field in ("centre", "box", "points"):
        anchors[field] = warp.points(anchors[field])


def find_steps(anchors: Table, objects: Objects, frame: AnyFrame) -> Steps:
    moved, drift = objects.centroid - anchors["centre"], np.hypot(*anchors["drift"].T)
    length = max(_LEAST_STEP, _STEP_SHARE * math.hypot(*frame.shape[:2])) + _CAMERA_ERROR * drift
    distance, shift, change = np.hypot(*moved.T) / length, np.zeros_like(moved), np.zeros(len(moved))
    if (has_left := distance >= 1).any():
        # A thing that comes into view moves as its leading edge does, and not as its centroid.
        edges = objects.xyxy.reshape(-1, 2, 2) - anchors["box"]
        crossed = np.stack([edges[:, :, 0], edges[:, ::-1, 1]], axis=-1)
        simple = np.stack([0 * moved, -anchors["drift"], moved], axis=1)
        shifts = np.concatenate([simple, edges, crossed, length[:, None, None] * _COMPASS], axis=1)
        shift[has_left], change[has_left] = _compare(anchors[has_left], shifts[has_left], frame)
    # Text that is burnt into the frame seems to cross the scene when the camera turns.
    is_burnt_in = (drift >= 1) & (np.hypot(*(shift + anchors["drift"]).T) < 1)
    agrees = (shift * moved).sum(axis=1) > 0
    return Steps(length, distance, shift * (agrees & ~is_burnt_in)[:, None], change > _LARGE_CHANGE)


def _compare(anchors: Table, shifts: Floats, frame: AnyFrame) -> tuple[Floats, Floats]:
    """The shift that explains how each anchor's pixels have changed, or 0; and the size of that change."""
    then, now = anchors["colours"], _colours(frame, anchors["points"][:, None] + shifts[:, :, None])
    scene = _scene(frame)
    gain, offset = np.median([scene / anchors["scene"], scene - anchors["scene"]], axis=2)[..., None, None]
    # Take the change of light, if any, that best explains the pixels where they were.
    lights = np.stack([then, then * gain, then + offset], axis=1)
    lit = lights[np.arange(len(then)), _mean_squares(lights - now[:, :1]).argmin(axis=1)]
    errors = _mean_squares(now - lit[:, None])
    change, left, best = errors[:, 0], errors.min(axis=1), errors.argmin(axis=1)
    is_explained = (left < _EXPLAINED * change) & (change - left > _LEAST_CHANGE)
    return shifts[np.arange(len(best)), best] * is_explained[:, None], change


def _mean_squares(differences: Floats) -> Floats:
    return np.asarray(np.einsum("ijkl,ijkl->ij", differences, differences) / (3 * PIXELS))


def _colours(frame: AnyFrame, points: Floats) -> Floats:
    x, y = (np.rint(points[..., axis]).astype(np.intp).clip(0, frame.shape[1 - axis] - 1) for axis in (0, 1))
    return np.asarray(pixels_at(frame, y, x))


def _scene(frame: AnyFrame) -> Floats:
    """The brightness at a few places, which tells how the light has changed."""
    y, x = (((np.arange(_SCENE_SIDE) + 0.5) * side / _SCENE_SIDE).astype(int) for side in frame.shape[:2])
    return np.asarray(pixels_at(frame, y[:, None], x).mean(axis=2).ravel() + 1, np.float32)


_PROOF_STEPS, _PROOF_LEAPS = 4, 3
_JUMP_ERROR = 0.4
_LONGEST_PROOF_S = 1.0
_WAY, _LEAP = 0.5, 4.0  # in units of the object's size
_MOST_WAY_SHARE, _TEXT_SHARE = 1 / 50, 1 / 12  # of the frame's diagonal
_FLICKER_CELLS, _FLICKER_MEMORY_S, _MOST_FLICKER = 96, 30.0, 8.0

_WATCH = np.dtype(
    [
        ("number", np.int64),
        ("seen_s", float),
        ("anchor", ANCHOR),
        ("anchored_s", float),
        ("rested_s", float),  # when it was last at the anchor
        ("steps", np.int64),  # that it has taken one way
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


class _Patience(NamedTuple):
    pause_s: float
    """Steps that are closer than this are one unbroken motion."""
    look_back_s: float
    trust_s: float

    @classmethod
    def at(cls, interval_s: float) -> Self:
        """Each time is at least some frames, for a time-lapse."""
        return cls(max(0.6, 1.5 * interval_s), max(3.0, 6 * interval_s), max(4.0, 4 * interval_s))


class _Flicker:
    """Counts, across the frame, how often things have lately changed on the spot.

    Now and then a few digits in a row do look like one shape that moves. Where that is likely, ask for more.
    """

    def __init__(self) -> None:
        self._counts = np.zeros((_FLICKER_CELLS, _FLICKER_CELLS))

    def update(self, boxes: Floats, flickers: Flags, interval_s: float, shape: tuple[int, ...]) -> Floats:
        """Count the boxes that flicker, and return the count at the middle of each box."""
        self._counts *= math.exp(-interval_s / _FLICKER_MEMORY_S)
        cells = boxes * _FLICKER_CELLS / shape[1::-1]
        for (left, top), (right, bottom) in cells[flickers].astype(int).tolist():
            self._counts[top : bottom + 1, left : right + 1] += 1
        x, y = cells.mean(axis=1).astype(int).T
        return np.asarray(self._counts[y, x])


class TravelWatch:
    """Watches the objects of a tracker, in the frames that their masks came from.

    An object counts once it has moved for `shortest_s`, up to a second. Otherwise raindrops that are each too
    brief would add up to an event.
    """

    def __init__(self, tracker: Tracker, shortest_s: float) -> None:
        self._tracker, self._shortest_s = tracker, min(shortest_s, _LONGEST_PROOF_S)
        self._watches: Table = np.zeros(0, _WATCH)
        self._flicker = _Flicker()
        self._time_s = self._undecided_from_s = -math.inf

    def update(
        self, objects: Objects, frame: AnyFrame, time_s: float, camera: CameraMotion | None = None
    ) -> Motion:
        """Take the objects that the tracker has just returned."""
        interval_s, self._time_s = time_s - self._time_s if self._time_s > -math.inf else 0.0, time_s
        patience, frame = _Patience.at(interval_s), to_bgr(frame) if isinstance(frame, np.ndarray) else frame
        if warp := Warp.of(camera, frame.shape):
            carry_anchors(self._watches["anchor"], warp)
            self._watches["first_box"] = warp.points(self._watches["first_box"])
        watches, absent = self._line_up(objects, frame, patience)
        steps = find_steps(watches["anchor"], objects, frame)
        has_stepped = steps.shift.any(axis=1)

        # Motion began when the thing left its anchor, unless that only goes on from the step before.
        goes_on = watches["rested_s"] - watches["stepped_s"] <= patience.pause_s
        began_s = np.where(goes_on, watches["anchored_s"], watches["rested_s"])
        self._count(watches, steps, began_s, patience)
        self._prove(watches, objects, steps, interval_s, frame.shape)
        is_trusted = time_s - watches["proved_s"] <= patience.trust_s
        stirs = is_trusted & (has_stepped | steps.has_changed)
        since_s = None
        if stirs.any():
            since_s = max(self._undecided_from_s, float(np.minimum(watches["since_s"], began_s)[stirs].min()))
        watches["since_s"][stirs], watches["stepped_s"][stirs] = np.inf, time_s

        watches["rested_s"][steps.distance < 0.5] = time_s
        is_stale = (steps.distance > 4) | (time_s - watches["rested_s"] > patience.look_back_s)
        self._anchor(watches, has_stepped | steps.has_changed | is_stale, objects, frame)
        self._watches = np.concatenate([watches, absent[time_s - absent["seen_s"] <= patience.look_back_s]])
        # These may yet turn out to have been moving already.
        waiting_s = np.r_[watches["since_s"], watches["rested_s"][is_trusted], time_s - patience.pause_s]
        self._undecided_from_s = max(self._undecided_from_s, waiting_s.min(), time_s - patience.look_back_s)
        moving = is_trusted & (time_s - watches["stepped_s"] <= patience.pause_s)
        return Motion(moving, since_s, self._undecided_from_s)

    def _line_up(self, objects: Objects, frame: AnyFrame, patience: _Patience) -> tuple[Table, Table]:
        """A watch for each object, and the watches of the objects that are absent."""
        watches, is_new = np.zeros(len(objects), _WATCH), np.ones(len(objects), bool)
        watches["number"], watches["proved_s"] = objects.track, -np.inf
        _, present, known = np.intersect1d(objects.track, self._watches["number"], True, True)
        watches[present], is_new[present] = self._watches[known], False
        # Nothing is known of the time in which a thing was away.
        is_new |= self._time_s - watches["seen_s"] > patience.pause_s
        watches["since_s"][is_new] = watches["stepped_s"][is_new] = watches["seen_s"] = self._time_s
        self._anchor(watches, is_new, objects, frame)
        return watches, np.delete(self._watches, known)

    def _anchor(self, watches: Table, chosen: Flags, objects: Objects, frame: AnyFrame) -> None:
        if chosen.any():
            points = self._tracker.pixels(objects.track[chosen], PIXELS)
            watches["anchor"][chosen] = set_anchors(objects, chosen, points, frame)
            watches["anchored_s"][chosen] = watches["rested_s"][chosen] = self._time_s

    def _count(self, watches: Table, steps: Steps, began_s: Floats, patience: _Patience) -> None:
        """Add each step to those before it, or start the count again."""
        has_stepped, since_s = steps.shift.any(axis=1), watches["since_s"]
        is_idle = self._time_s - watches["stepped_s"] > patience.look_back_s
        has_paused = (watches["steps"] == 0) & (
            watches["rested_s"] - watches["anchored_s"] > patience.pause_s
        )
        since_s[has_paused | is_idle] = np.inf
        since_s[has_stepped] = np.minimum(since_s, began_s)[has_stepped]
        has_turned = (steps.shift * watches["way"]).sum(axis=1) < 0
        # A jump may be from one thing to its like, so it counts only if it repeats the steps before.
        stride, usual = np.hypot(*steps.shift.T), watches["way"] / np.maximum(watches["steps"], 1)[:, None]
        is_jump = stride > np.ptp(watches["anchor"]["box"], axis=1).max(axis=1)
        has_turned |= is_jump & (np.hypot(*(steps.shift - usual).T) > _JUMP_ERROR * stride)
        kept = np.maximum(watches["steps"] - (steps.has_changed & ~has_stepped), 0) * ~(is_idle | has_turned)
        watches["way"][kept == 0], watches["first_box"][kept == 0] = 0, watches["anchor"]["box"][kept == 0]
        watches["way"] += steps.shift
        watches["steps"] = kept + has_stepped
        watches["stepped_s"][has_stepped] = self._time_s

    def _prove(
        self, watches: Table, objects: Objects, steps: Steps, interval_s: float, shape: tuple[int, ...]
    ) -> None:
        boxes, size = objects.xyxy.astype(float).reshape(-1, 2, 2), np.sqrt(objects.area)
        has_stepped, diagonal = steps.shift.any(axis=1), math.hypot(*shape[:2])
        is_large = size > _TEXT_SHARE * diagonal
        is_trusted = self._time_s - watches["proved_s"] <= _Patience.at(interval_s).trust_s
        flickers = steps.has_changed & ~(is_large | is_trusted) & (watches["steps"] <= 1)
        doubt = np.clip(self._flicker.update(boxes, flickers, interval_s, shape) - 1, 0, _MOST_FLICKER)
        doubt *= ~is_large
        gone, count = _way_gone(watches, boxes, is_large, shape), watches["steps"] - np.floor(doubt)
        far = np.maximum(4 * steps.length, np.minimum(_WAY * size, _MOST_WAY_SHARE * diagonal))
        is_proved = has_stepped & (gone >= far * (1 + doubt / 4))
        is_proved &= count >= np.where(gone >= _LEAP * size, _PROOF_LEAPS, _PROOF_STEPS)
        is_proved &= is_trusted | (self._time_s - watches["since_s"] >= self._shortest_s)
        watches["proved_s"][is_proved], watches["steps"][is_proved] = self._time_s, 0


def _way_gone(watches: Table, boxes: Floats, is_large: Flags, shape: tuple[int, ...]) -> Floats:
    """How far the steps have taken both sides of each box. A digit only grows and shrinks."""
    way, first = watches["way"], watches["first_box"]
    sides = (boxes - first) * np.sign(way)[:, None]
    # A side that the frame cuts off cannot be seen to move.
    limits = np.array([[0, 0], shape[1::-1]])
    is_cut = (boxes == limits) | (first == limits)
    sides = np.where(is_cut & ~is_cut[:, ::-1], sides[:, ::-1], sides)
    # One side is enough for what is too large to be text, such as a man who steps away from his bag.
    least = np.where(is_large[:, None], sides.max(axis=1), sides.min(axis=1))
    return np.asarray(np.hypot(*np.clip(least, 0, 1.5 * np.abs(way)).T))
