"""Measure a track's path without its jitter.

Centroids in a row that lie near their mean are one *stop*, and the path runs from mean to mean. So the
slower a thing goes, the more frames are averaged: a rest is one point, and a dash is not smoothed at all.
A window of a fixed time would cut the corners of the dash, or else leave jitter in the rest.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from bgsep.scene import Scale
from bgsep.tracking.measures.following import Follower, Sighting
from bgsep.tracking.measures.records import Travel
from bgsep.tracking.records import Moment

_RADIUS_SHARE, _LEAST_RADIUS = 0.2, 2.0  # of a stop: of the thing's size, and in pixels
_TWITCH_S = 0.3  # A resting thing that is back within this time has not left.
_REST_S, _LONGEST_CREEP_S = 0.5, 5.0
_JUMP_WINDOW, _JUMP_WINDOW_S, _JUMP_STEPS = 5, 0.5, 2.0
_SHARP_TURN = math.radians(30)
_RECENT_POINTS, _MOST_TIPS, _TIP_SPACING = 4, 32, 0.125


def _radius(seen: Sighting) -> float:
    return max(_RADIUS_SHARE * seen.size, _LEAST_RADIUS)


def _turn(first: complex, second: complex) -> float:
    return abs(cmath.phase(second * first.conjugate()))


def _without_jump(window: Sequence[Sighting]) -> Sighting:
    """The middle one, put back among the others if it jumped, as when a shadow joins the mask for a frame.

    A plain median would blunt every turn too. But a turn's tip is only one usual step from the median.
    """
    seen, points = window[len(window) // 2], [each.point for each in window]
    if window[-1].moment.time_s - window[0].moment.time_s > _JUMP_WINDOW_S:
        return seen
    middle = median(x for x, _ in points), median(y for _, y in points)
    usual_step = sorted(math.dist(*step) for step in pairwise(points))[1]
    return seen._replace(point=middle) if math.dist(seen.point, middle) > _JUMP_STEPS * usual_step else seen


class _Stop:
    """Centroids in a row that lie close together. Points are complex numbers."""

    def __init__(self, seen: Sighting) -> None:
        self.first = self.last = self.mean = self._recent = complex(*seen.point)
        self.radius, self.tips = _radius(seen), [self.first]
        self._start_s, self.seconds, self._count = seen.moment.time_s, 0.0, 1
        self._mean_s, self._time_spread, self._drift = 0.0, 0.0, 0j

    def holds(self, seen: Sighting) -> bool:
        return abs(complex(*seen.point) - self.mean) <= self.radius

    def add(self, seen: Sighting) -> None:
        point, count = complex(*seen.point), self._count + 1
        self.last, self.seconds, self._count = point, seen.moment.time_s - self._start_s, count
        later_s = self.seconds - self._mean_s
        self._mean_s += later_s / count
        self.mean += (point - self.mean) / count
        self.radius += (_radius(seen) - self.radius) / count
        self._time_spread += later_s * (self.seconds - self._mean_s)
        self._drift += later_s * (point - self.mean)
        # A turn's tip is sought among these. In a long stop they are means too, or jitter would set it.
        self._recent += (point - self._recent) * min(_RECENT_POINTS / count, 1)
        if len(self.tips) < _MOST_TIPS and abs(self._recent - self.tips[-1]) > _TIP_SPACING * self.radius:
            self.tips.append(self._recent)

    @property
    def rest_s(self) -> float:
        """Its time, unless that is brief or the thing crept steadily through it."""
        if self.seconds < _REST_S:
            return 0.0
        crept = abs(self._drift) / self._time_spread * self.seconds
        return 0.0 if crept > self.radius and self.seconds < _LONGEST_CREEP_S else self.seconds


class _Path:
    """A stretch in which a track was never lost."""

    def __init__(self, seen: Sighting) -> None:
        self._stop, self._away = _Stop(seen), list[Sighting]()
        self._window = deque([seen], _JUMP_WINDOW)
        self._held: _Stop | None = None  # the stop before, whose corner depends on where the path goes next
        self._corner, self._heading = self._stop.first, 0j
        self._has_left = False  # The path starts at its very first point, so the first stop makes no corner.
        self.length = self.rest_s = 0.0

    def add(self, seen: Sighting) -> None:
        """Each is taken once the window reaches beyond it. The first and last few are taken as they are."""
        self._window.append(seen)
        if len(self._window) == _JUMP_WINDOW:
            self._take(deque([_without_jump(self._window)]), may_return=True)
        elif len(self._window) > 1 + _JUMP_WINDOW // 2:
            self._take(deque([self._window[-1 - _JUMP_WINDOW // 2]]), may_return=True)

    def finish(self) -> None:
        self._take(deque(list(self._window)[1:][-(_JUMP_WINDOW // 2) :]), may_return=True)
        away, self._away = deque(self._away), []
        self._take(away, may_return=False)
        self.rest_s += self._stop.rest_s
        if self._has_left:
            self._turn_towards(self._stop.last)
            self.length += abs(self._stop.last - self._corner)

    def _take(self, waiting: deque[Sighting], may_return: bool) -> None:
        while waiting:
            seen, stop = waiting.popleft(), self._stop
            if stop.holds(seen):
                stop.add(seen)
                self._away.clear()
                continue
            self._away.append(seen)
            away_s = seen.moment.time_s - self._away[0].moment.time_s
            if not (may_return and stop.seconds >= _TWITCH_S and away_s < _TWITCH_S):
                first, *later = self._away
                self._away.clear()
                waiting.extendleft(reversed(later))
                self._turn_towards(stop.mean)
                self.rest_s += stop.rest_s
                self._held, self._stop = (stop if self._has_left else None), _Stop(first)
                self._has_left = True

    def _turn_towards(self, following: complex) -> None:
        """Lay the path up to the held stop."""
        if (held := self._held) is None:
            return
        corner, heading = held.mean, held.mean - self._corner
        # A mean would cut the corner of a run. Steps that only go to and fro are no run.
        if _turn(heading, following - corner) > _SHARP_TURN and _turn(self._heading, heading) < math.pi / 2:
            corner = max(held.tips, key=lambda tip: abs(tip - self._corner) + abs(following - tip))
        self.length += abs(corner - self._corner)
        self._corner, self._heading = corner, heading


class Traveller(Follower):
    """One track's distance. Neither the way nor the time counts while it is lost."""

    def __init__(self, scale: Scale | None, track: int) -> None:
        self._scale, self._track = scale, track
        self._path: _Path | None = None
        self._pixels = self._seen_s = self._rest_s = 0.0

    def step(self, before: Sighting | None, now: Sighting) -> tuple[()]:
        if before and self._path:
            self._seen_s += now.moment.time_s - before.moment.time_s
            self._path.add(now)
        else:
            self._path = _Path(now)
        return ()

    def lose(self) -> tuple[()]:
        if path := self._path:
            path.finish()
            self._pixels, self._rest_s = self._pixels + path.length, self._rest_s + path.rest_s
        self._path = None
        return ()

    def end(self, first: Moment, last: Moment, is_gone: bool) -> list[Travel]:
        self.lose()
        factor, unit = (self._scale.units_per_pixel, self._scale.unit) if self._scale else (1.0, "px")
        distance = self._pixels * factor
        speed, moving_s = (distance / self._seen_s, self._seen_s - self._rest_s) if distance else (0.0, 0.0)
        return [Travel(self._track, first.time_s, last.time_s, distance, speed, max(moving_s, 0.0), unit)]
