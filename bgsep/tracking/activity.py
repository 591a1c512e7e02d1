"""Decide which changes count towards events. Start at `ActivityWatch.update`.

A miss costs more than a false alarm, so a patch of the mask that keeps changing counts unless it is shown to
be something else. `changes.py` has ruled out light, focus and ghosts. What is left to rule out is told by its
history: weather is small and brief, leaves and ripples stir among such specks, a codec changes many places at
once, a clock is small and keeps to the picture's edge, and what flutters has done so in one place for long.
A thing that travels is none of these.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bgsep.frames import AnyFrame
from bgsep.images import Image
from bgsep.tracking.changes import REACH, ChangeWatch
from bgsep.tracking.geometry import CameraMotion, Warp
from bgsep.tracking.records import Box, Floats, Moment, Motion, Touch

_LOOK_AHEAD_S, _TRUST_S = 3.0, 4.0  # A thing's changes count for so long before and after it proves itself.
# Changes that are closer are one motion. A clock's seconds are not, but a recording's repeated pictures are.
_PAUSE_S, _LARGE_PAUSE_S = 0.6, 1.5
_STILLS_S = 0.3  # Between frames so far apart, a thing can come at once, as otherwise only light does.
_UPSET_S = 0.5  # A camera takes so long to settle after a flood of light, or a blur.

_LARGE_SHARE = 0.003  # of the frame's area
_SMALL_CHANGES, _SMALL_S = 4, 0.4
_WAY, _LEAST_WAY, _MOST_WAY_SHARE = 2.5, 8, 0.12  # of travel: in its own size, in cells, and of the diagonal
_CREEP, _LEAST_CREEP, _CREEP_STEPS = (
    0.5,
    3,
    3,
)  # A shorter way counts if it takes so many steps, as no digit's does.
_LOOMING = 1.3
_TEXT_HEIGHT, _TEXT_MARGINS = 1 / 8, (1 / 4, 1 / 8)  # of the frame: at the top and bottom, and at the sides

_PULSE_PATCHES, _PULSE_FACTOR = 8, 4  # A codec changes so many patches at once, and far fewer in between.
_SPECK_S, _SPECK_MEMORY_S, _SPECKS_OF_WEATHER = 0.5, 3.0, 6.0
_WEATHER_S, _WEATHER_AREA = (
    1.0,
    4.0,
)  # In weather a thing must last so long, or be so much larger than a speck.
# Leaves and ripples: so many specks have come and gone in so long, within this share of the diagonal.
_RESTLESS_SPECKS, _RESTLESS_S, _RESTLESS_REACH, _MOST_SPECKS = 2, 10.0, 0.2, 64

_FLUTTER_S, _SMALL_FLUTTER_S = 8.0, 3.0  # of changes in one place, after which they no longer count
_MOST_FLUTTER_S, _FLUTTER_MEMORY_S = 20.0, 120.0  # A tree is known again at the next gust.
_ARRIVED_S = 30.0  # A thing that has travelled may stir on the spot for so long, and not be flutter.
_MOST_FLUTTER_SHARE = 1 / 4  # of the frame; more is a crowd
_LEAST_OVERLAP, _MOST_LEAP = 0.1, 6.0  # of one thing's boxes in two frames; the second in its own size
_MOST_THINGS, _LEAST_AREA = 300, 0.5
# A thing is in a zone if it covers the first share of it, or has the second share of itself there.
_TOUCH_SHARE, _INSIDE_SHARE = 0.01, 0.1


@dataclass(eq=False)
class _Thing:
    """A patch, followed through the frames. Lengths are in cells."""

    box: Floats
    area: float
    seen_s: float
    born_s: float
    start: Floats = field(default_factory=lambda: np.zeros(4))
    """Its box when it last proved to travel, or was new."""
    changes: int = 0
    longest_step: float = 0.0
    """These two count from when `start` was set."""
    run: int = 0
    run_from_s: float = -math.inf
    changed_s: float = -math.inf
    """How many changes have followed each other without a pause, from when and until when."""
    steady_from_s: float = 0.0
    """Since when it has been seen in every frame, with about the same size."""
    proved_s: float = -math.inf
    travelled_s: float = -math.inf
    flutters: bool = False

    def restart(self) -> None:
        self.start, self.changes, self.longest_step = self.box, 0, 0.0


class _Sighting(NamedTuple):
    """One thing in one frame."""

    thing: _Thing
    box: Floats
    lasted_s: float
    """The time that its change stands for; 0 if it has not changed."""
    touches: list[Touch | None]


class ActivityWatch:
    """Watches the masks of a whole frame, and says what touched each zone once that is certain.

    Args:
        frame_shape: of the frames.
        fps: their usual rate.
        min_area: things of fewer pixels do not count.

    Attributes:
        stirring: for each zone, what changed in the last frame, whether or not it will count.
        moving: those changes that are already known to count.
        masked: for each zone, its pixels that were masked in the last frame.
    """

    def __init__(self, frame_shape: tuple[int, ...], fps: float, min_area: int = 0) -> None:
        self.changes, self._frame_shape, self._interval_s = ChangeWatch(frame_shape), frame_shape, 1 / fps
        self._pause_s = max(_PAUSE_S, 1.5 / fps)
        self._look_ahead_s, self._trust_s = max(_LOOK_AHEAD_S, 4 / fps), max(_TRUST_S, 4 / fps)
        self._least_area = min_area / self.changes.scale**2
        self._cells = math.prod(self.changes.shape)
        self._things: list[_Thing] = []
        self._waiting: deque[tuple[Moment, list[_Sighting]]] = deque()
        self._flutter_s = np.zeros(self.changes.shape, np.float32)
        # Weather takes a moment to show, so it is assumed for the first second.
        self._specks, self._speck_area = 1.4 * _SPECKS_OF_WEATHER * (fps > 1 / _STILLS_S), 0.0
        self._last_specks: deque[tuple[float, list[float]]] = deque(maxlen=_MOST_SPECKS)  # when and where
        self._time_s, self._faded_s, self._upset_s = 0.0, 0.0, -math.inf
        self._changed, self._is_pulse = 0, False
        self.stirring: list[list[Touch]] = []
        self.moving: list[Touch] = []
        self.masked: list[int] = []

    def update(
        self, now: Moment, frame: AnyFrame, mask: Image, camera: CameraMotion, zones: Sequence[Image | None]
    ) -> list[Motion]:
        """Take the next frame, and return those frames that are now decided, in order.

        Each of the `zones` is a mask of cells, or None for the whole frame.
        """
        last_s, self._time_s = self._time_s, now.time_s
        self._fade(now.time_s - last_s)
        self._follow(camera)
        sightings, self.masked = [], [0] * len(zones)
        changed_before, self._changed = self._changed, 0
        if patches := self.changes.update(frame, mask, now.time_s, camera):
            if patches.is_blurred or camera.lost or (patches.is_flooded and self._interval_s < _STILLS_S):
                self._upset_s = now.time_s
            whole = patches.within(self.changes.everywhere)
            parts = [whole if zone is None else patches.within(zone) for zone in zones]
            self.masked = [round(part[:, 4].sum() * self.changes.scale**2) for part in parts]
            things = self._link(whole, last_s)
            changed = int(patches.has_changed.sum())
            self._is_pulse = changed >= max(_PULSE_PATCHES, _PULSE_FACTOR * changed_before)
            self._changed = changed
            touches = [
                self._touches(list(things), part, whole, zone)
                for part, zone in zip(parts, zones, strict=True)
            ]
            for (index, thing), *touched in zip(things.items(), *touches, strict=True):
                lasted_s = self._judge(thing) if patches.has_changed[index] else 0.0
                sightings.append(_Sighting(thing, thing.box, lasted_s, touched))
            if patches.has_changed[whole[:, 4] == 0].any():
                self._note_departures(last_s)
        self._forget()
        self.stirring = [_changing(sightings, zone) for zone in range(len(zones))]
        proved = [each for each in sightings if each.thing.proved_s >= now.time_s - self._trust_s]
        self.moving = [
            touch for each in proved if each.lasted_s and (touch := next(filter(None, each.touches), None))
        ]
        self._waiting.append((now, sightings))
        return self._release(now.time_s - self._look_ahead_s)

    def finish(self) -> list[Motion]:
        return self._release(math.inf)

    def _fade(self, elapsed_s: float) -> None:
        self._specks *= math.exp(-elapsed_s / max(_SPECK_MEMORY_S, 6 * self._interval_s))
        if self._time_s - self._faded_s >= 1:
            self._flutter_s *= math.exp(-self._slowed(self._time_s - self._faded_s) / _FLUTTER_MEMORY_S)
            self._faded_s = self._time_s

    def _slowed(self, seconds: float) -> float:
        """In a time-lapse, a frame counts as no more than a still of a burst."""
        return seconds * min(1, _STILLS_S / self._interval_s)

    def _follow(self, camera: CameraMotion) -> None:
        if warp := Warp.of(self.changes.in_cells(camera), self.changes.shape):
            if self._flutter_s.any():
                self._flutter_s = warp.picture(self._flutter_s, np.zeros_like(self._flutter_s))
            for thing in self._things:
                if not self._is_like_text(thing.box):  # Text that is burnt in stays where it is in the frame.
                    thing.box, thing.start = warp.points(np.r_[thing.box, thing.start].reshape(4, 2)).reshape(
                        2, 4
                    )

    def _link(self, patches: Floats, last_s: float) -> dict[int, _Thing]:
        """The thing that each patch is, by its index. Each comes as its box and its area."""
        wanted = np.flatnonzero(patches[:, 4] >= max(self._least_area, _LEAST_AREA))
        wanted = wanted[np.argsort(-patches[wanted, 4], kind="stable")[:_MOST_THINGS]]
        boxes, areas, now_s = patches[wanted, :4], patches[wanted, 4], self._time_s
        # A small thing that stood still is not taken for the like one that appears beside it.
        may_leap = [self._is_large(thing) or thing.changed_s == thing.seen_s for thing in self._things]
        earlier, things = _matches(boxes, areas, self._things, may_leap), {}
        for row, (index, box, area) in enumerate(zip(wanted.tolist(), boxes, areas.tolist(), strict=True)):
            thing = earlier.get(row)
            # A speck that lies where a thing has just been must not take over its credit.
            if thing is None or area < min(thing.area / 3, _LARGE_SHARE * self._cells):
                self._things.append(thing := _Thing(box, area, now_s, now_s, box, steady_from_s=now_s))
            growth = max(area / thing.area, thing.area / area)
            if growth > 2 or thing.seen_s < last_s:
                thing.steady_from_s = now_s
            thing.longest_step = max(thing.longest_step, *np.abs(box - thing.box).tolist())
            thing.box, thing.area, thing.seen_s, things[index] = box, area, now_s, thing
            if growth > 3:  # It has met or left another, which is no travel.
                thing.restart()
        return things

    def _note_departures(self, last_s: float) -> None:
        """A large thing that is gone with the next picture has changed twice. A glitch lasts one frame."""
        for thing in self._things:
            is_gone = (
                thing.seen_s == last_s > thing.born_s and self._time_s - thing.changed_s <= _LARGE_PAUSE_S
            )
            if is_gone and not self._is_pulse and self._is_large(thing) and self._may_stir(thing):
                thing.proved_s = self._time_s

    def _forget(self) -> None:
        kept = []
        for thing in self._things:
            is_small = thing.area < _LARGE_SHARE * self._cells
            is_speck = is_small and thing.seen_s - thing.born_s < max(_SPECK_S, 1.5 * self._interval_s)
            if self._time_s - thing.seen_s <= (1.5 * self._interval_s if is_speck else self._pause_s):
                kept.append(thing)
            elif is_speck and thing.run and not self._is_like_text(thing.box):
                self._specks += 1
                self._last_specks.append((self._time_s, _middle(thing.box)))
                self._speck_area += (thing.area - self._speck_area) / max(self._specks, 1)
        self._things = kept

    def _judge(self, thing: _Thing) -> float:
        """Note a change of the thing, and whether it has proved itself. Returns the change's time."""
        now_s, lasted_s = self._time_s, self._time_s - thing.changed_s
        thing.changes += 1
        if now_s - self._upset_s < _UPSET_S and now_s - thing.travelled_s > self._trust_s:
            return 0.0
        is_large = self._is_large(thing)
        if lasted_s > max(self._pause_s, _LARGE_PAUSE_S * is_large):
            thing.run, thing.run_from_s = 0, now_s
        thing.run, thing.changed_s = thing.run + 1, now_s
        if is_large or not self._may_be_weather(thing):
            way, size = self._way_gone(thing), math.sqrt(thing.area)
            far = min(max(_WAY * size, _LEAST_WAY), _MOST_WAY_SHARE * math.hypot(*self.changes.shape))
            has_crept = way >= max(
                min(_CREEP * size, _LEAST_WAY), _LEAST_CREEP, _CREEP_STEPS * thing.longest_step
            )
            has_travelled, stirs = way >= far, self._keeps_changing(thing, is_large)
            if not is_large and (has_travelled or stirs) and self._is_among_specks(thing):
                # Such patches stir too, and seem to leap as they join and part. Only a steady way tells.
                has_travelled, stirs = has_travelled and has_crept, False
            if thing.changes >= 3 and (has_travelled or _has_loomed(thing)):
                thing.restart()
                thing.proved_s = thing.travelled_s = now_s
            elif (has_crept or stirs) and self._may_stir(thing, has_crept):
                thing.proved_s = now_s
        return lasted_s if thing.run > 1 else self._pause_s / 2

    def _is_large(self, thing: _Thing) -> bool:
        usual = self._speck_area * (self._specks >= _SPECKS_OF_WEATHER)
        return thing.area >= max(_LARGE_SHARE * self._cells, _WEATHER_AREA * usual)

    def _may_be_weather(self, thing: _Thing) -> bool:
        if self._time_s - thing.born_s < _SMALL_S / 2:
            return True
        if self._specks < _SPECKS_OF_WEATHER:
            return False
        is_plain = thing.area > _WEATHER_AREA * self._speck_area
        return self._time_s - thing.steady_from_s < (_SMALL_S if is_plain else _WEATHER_S)

    def _is_among_specks(self, thing: _Thing) -> bool:
        """Whether it has arisen in a restless place, such as a tree or water, and not travelled there."""
        if self._has_arrived(thing, self._time_s):
            return False
        middle, reach = _middle(thing.box), _RESTLESS_REACH * math.hypot(*self.changes.shape)
        since_s = self._time_s - _RESTLESS_S
        near = sum(
            time_s >= since_s and math.dist(place, middle) <= reach for time_s, place in self._last_specks
        )
        return near >= _RESTLESS_SPECKS

    def _has_arrived(self, thing: _Thing, time_s: float) -> bool:
        return self._slowed(time_s - thing.travelled_s) < _ARRIVED_S

    def _way_gone(self, thing: _Thing) -> float:
        """How far both sides of its box have gone the same way, but for one that the frame cuts off."""
        (height, width), shifts = self.changes.shape, (thing.box - thing.start).tolist()
        is_cut = [min(pair) <= 0 for pair in zip(thing.box[:2], thing.start[:2], strict=True)]
        is_cut += [max(thing.box[2], thing.start[2]) >= width, max(thing.box[3], thing.start[3]) >= height]
        way = []
        for near, far in ((0, 2), (1, 3)):
            sides = [shifts[side] for side in (near, far) if not is_cut[side]] or [0]
            way.append(max(min(sides), -max(sides), 0))
        return math.hypot(*way)

    def _keeps_changing(self, thing: _Thing, is_large: bool) -> bool:
        if self._is_pulse and self._interval_s < _STILLS_S:
            return False
        if is_large:
            return thing.run >= 2 or self._interval_s >= _STILLS_S
        return thing.run >= _SMALL_CHANGES and self._time_s - thing.run_from_s >= _SMALL_S

    def _may_stir(self, thing: _Thing, has_crept: bool = False) -> bool:
        """Whether it counts without travelling."""
        if self._has_arrived(thing, self._time_s):
            return True
        if self._is_like_text(thing.box) and not has_crept:
            return False
        if self._flutter_s[_slices(thing.box)].mean() < (
            _FLUTTER_S if self._is_large(thing) else _SMALL_FLUTTER_S
        ):
            return True
        thing.flutters = True
        return False

    def _is_like_text(self, box: Floats) -> bool:
        """Whether it is a low strip near the top or the bottom, or a narrow one near a side."""
        (left, top, right, bottom), (height, width) = box.tolist(), self.changes.shape
        tallest = _TEXT_HEIGHT * min(height, width)
        spans = zip((top, left), (bottom, right), (height, width), _TEXT_MARGINS, strict=True)
        return any(
            end - start <= tallest and (end <= margin * side or start >= (1 - margin) * side)
            for start, end, side, margin in spans
        )

    def _touches(
        self, wanted: list[int], parts: Floats, whole: Floats, zone: Image | None
    ) -> list[Touch | None]:
        """The part of each wanted patch that lies in the zone."""
        enough = 0 if zone is None else _TOUCH_SHARE * np.count_nonzero(zone)
        return [
            Touch(math.ceil(area * self.changes.scale**2), self._in_pixels(box))
            if area and area >= min(enough, _INSIDE_SHARE * own)
            else None
            for (*box, area), own in zip(parts[wanted].tolist(), whole[wanted, 4].tolist(), strict=True)
        ]

    def _in_pixels(self, box: Sequence[float]) -> Box:
        (height, width), scale = self._frame_shape[:2], self.changes.scale
        left, top, right, bottom = (int(side) * scale for side in box)
        return left, top, min(right, width), min(bottom, height)

    def _release(self, overdue_s: float) -> list[Motion]:
        """A frame waits while a thing that changed in it may yet prove itself."""
        decided = []
        while self._waiting:
            moment, sightings = self._waiting[0]
            counted = [each for each in sightings if each.thing.proved_s >= moment.time_s - self._trust_s]
            changes = [each for each in sightings if each.lasted_s]
            if moment.time_s > overdue_s and len(changes) > sum(each.lasted_s > 0 for each in counted):
                break
            self._waiting.popleft()
            for thing, box, lasted_s, _ in changes:
                place = self._flutter_s[_slices(box)]
                has_arrived = self._has_arrived(thing, moment.time_s)
                if not has_arrived and place.size < _MOST_FLUTTER_SHARE * self._cells:
                    np.minimum(place + self._slowed(lasted_s), _MOST_FLUTTER_S, out=place)
            zones = range(len(self.masked))
            is_occupied = [any(each.touches[zone] for each in counted) for zone in zones]
            flutter = [each for each in changes if each.thing.flutters]
            touches, ignored = ([_changing(some, zone) for zone in zones] for some in (counted, flutter))
            has_set_off = any(each.lasted_s and each.thing.born_s < moment.time_s for each in counted)
            decided.append(Motion(moment, touches, is_occupied, ignored, has_set_off))
        return decided


def _has_loomed(thing: _Thing) -> bool:
    """Whether it has steadily grown or shrunk both ways, as what travels along the line of sight does."""
    (width, height), (old_width, old_height) = (
        (box[2:] - box[:2]).tolist() for box in (thing.box, thing.start)
    )
    ratios, growth = (width / old_width, height / old_height), abs(width + height - old_width - old_height)
    is_steady = growth >= max(_LEAST_WAY, 2 * _CREEP_STEPS * thing.longest_step)
    return bool(is_steady and (min(ratios) > _LOOMING or max(ratios) < 1 / _LOOMING))


def _changing(sightings: list[_Sighting], zone: int) -> list[Touch]:
    return [touch for each in sightings if each.lasted_s and (touch := each.touches[zone])]


def _middle(box: Floats) -> list[float]:
    left, top, right, bottom = box.tolist()
    return [(left + right) / 2, (top + bottom) / 2]


def _slices(box: Floats) -> tuple[slice, slice]:
    left, top, right, bottom = (int(side) for side in box.tolist())
    return slice(max(top - REACH, 0), bottom + REACH), slice(max(left - REACH, 0), right + REACH)


def _matches(boxes: Floats, areas: Floats, things: list[_Thing], may_leap: list[bool]) -> dict[int, _Thing]:
    """The earlier thing of each box that has one: by their overlap, or else by nearness and a like area."""
    if not things or not len(boxes):
        return {}
    old, old_areas = np.array([thing.box for thing in things]), np.array([thing.area for thing in things])
    new = boxes[:, None]
    spans = np.minimum(new[..., 2:], old[:, 2:]) - np.maximum(new[..., :2], old[:, :2]) + REACH
    shared = spans.clip(0).prod(axis=2)
    sizes = [(each[..., 2:] - each[..., :2] + REACH).prod(axis=-1) for each in (new, old)]
    overlap = shared / (sizes[0] + sizes[1] - shared)
    steps = np.hypot(*((new[..., :2] + new[..., 2:] - old[:, :2] - old[:, 2:]) / 2).transpose(2, 0, 1))
    leap = steps / np.sqrt(np.minimum(areas[:, None], old_areas))
    is_like = (np.abs(np.log(areas[:, None] / old_areas)) < math.log(2)) & (leap < _MOST_LEAP) & may_leap
    scores = np.where(overlap > _LEAST_OVERLAP, 1 + overlap, is_like / (2 + leap))
    rows, columns = np.nonzero(scores)
    order = np.argsort(-scores[rows, columns], kind="stable")
    found, taken = dict[int, _Thing](), set[int]()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in found and column not in taken:
            found[row] = things[column]
            taken.add(column)
    return found
