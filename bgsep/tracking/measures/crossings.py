"""Count a track each time that it goes from clear of one side of a line to clear of the other."""

import math
from collections.abc import Sequence

from bgsep.scene import Line, Point
from bgsep.tracking.measures.following import Follower, Sighting, clearance
from bgsep.tracking.measures.records import Crossing, Uncertain
from bgsep.tracking.records import Moment

_ACROSS = 0.5  # The way to an edge leads across a line if at least this share of it does.
_MOST_GROWTH = 1.5  # A thing whose size changes by more on the line has joined another, or lost a part.


def _side(offset: float) -> int:
    return 1 if offset >= 0 else -1


class _Gate:
    """One track at one line. The side 1 is where the line's first direction leads: below, or to the right."""

    def __init__(self, line: Line, track: int) -> None:
        self._line, self._track = line, track
        (x, y), (other_x, other_y) = line.points
        self._origin, self._length = (x, y), math.dist(*line.points)
        along_x, along_y = self._along = (other_x - x) / self._length, (other_y - y) / self._length
        sign = _side(along_x) if line.is_level else -_side(along_y)
        self._across = -sign * along_y, sign * along_x
        self._side = 0  # of which it was last clear; 0 before it has been
        self._is_assumed = False  # whether that is only the side from which it came into the picture
        # These tell of the time since then. A way round an end of the line is no passage.
        self._passages = self._net = 0
        self._passed: Moment | None = None
        self._smallest, self._largest = math.inf, 0.0
        self._has_appeared = False

    def begin(self, now: Sighting) -> None:
        """A thing that is on the line in the first frame did not come from anywhere."""
        if now.moment.frame == 1 or self._is_clear(now):
            return
        way_in = self._exit(now)
        self._has_appeared = way_in is None and self._is_alongside(now.point)
        if way_in:
            self._side, self._is_assumed = _side(self._offset(way_in)), True
            self._move(way_in, now.point, now.moment)

    def step(self, start: Point, now: Sighting) -> list[Crossing | Uncertain]:
        self._move(start, now.point, now.moment)
        if self._is_clear(now):
            return self._arrive(now.point, now.moment, self._is_assumed)
        if not any(each.is_touched for each in now.exits):
            self._smallest, self._largest = min(self._smallest, now.size), max(self._largest, now.size)
        return []

    def leave(self, last: Sighting) -> list[Crossing | Uncertain]:
        if self._is_clear(last):
            return []
        if not (way_out := self._exit(last)):
            return [Uncertain(self._line.name, last.moment.time_s, False)] * self._is_alongside(last.point)
        self._move(last.point, way_out, last.moment)
        return self._arrive(way_out, last.moment, is_assumed=True)

    def _is_alongside(self, point: Point) -> bool:
        along = sum((point[i] - self._origin[i]) * self._along[i] for i in (0, 1))
        return 0 <= along <= self._length

    def _offset(self, point: Point) -> float:
        return (point[0] - self._origin[0]) * self._across[0] + (point[1] - self._origin[1]) * self._across[1]

    def _is_clear(self, seen: Sighting) -> bool:
        extent = math.hypot(seen.width * self._across[0], seen.height * self._across[1])
        return abs(self._offset(seen.point)) >= clearance(extent)

    def _exit(self, seen: Sighting) -> Point | None:
        """Where a thing on the line comes into the picture or leaves it, with no room to get clear."""
        offset = self._offset(seen.point)
        for point, is_touched in seen.exits:
            side = _side(beyond := self._offset(point))
            leads_across = (beyond - offset) * side >= _ACROSS * math.dist(point, seen.point)
            # What the edge cuts off is further out than the centroid of the rest.
            if leads_across and (is_touched or side == _side(offset)):
                return point
        return None

    def _move(self, start: Point, end: Point, moment: Moment) -> None:
        before, after = self._offset(start), self._offset(end)
        if (side := _side(after)) == _side(before):
            return
        share = before / (before - after)
        if self._is_alongside(
            (start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1]))
        ):
            self._passages, self._net = self._passages + 1, self._net + side
            if side != self._side:
                self._passed = moment

    def _arrive(self, point: Point, moment: Moment, is_assumed: bool) -> list[Crossing | Uncertain]:
        """Where one of the sides is only assumed, it must have gone straight over."""
        side, passed = _side(self._offset(point)), self._passed
        counts = side == -self._side and self._net * side > 0 and (self._passages == 1 or not is_assumed)
        self._side, self._is_assumed, self._passages, self._net, self._passed = side, False, 0, 0, None
        has_appeared, has_changed = self._has_appeared, self._largest > _MOST_GROWTH * self._smallest
        self._has_appeared, self._smallest, self._largest = False, math.inf, 0.0
        name, direction = self._line.name, self._line.directions[side < 0]
        if not (counts and passed):
            return [Uncertain(name, moment.time_s, False)] * has_appeared
        crossing = Crossing(name, self._track, passed.frame, passed.time_s, direction)
        return [crossing, Uncertain(name, passed.time_s, True)] if has_changed else [crossing]


class Crosser(Follower):
    """One track at every line. While it is unseen, however long, it is taken to go straight."""

    def __init__(self, lines: Sequence[Line], track: int) -> None:
        self._gates = [_Gate(line, track) for line in lines]
        self._last: Sighting | None = None

    def step(self, before: Sighting | None, now: Sighting) -> list[Crossing | Uncertain]:
        if self._last is None:
            for gate in self._gates:
                gate.begin(now)
        start, self._last = (self._last or now).point, now
        return [crossing for gate in self._gates for crossing in gate.step(start, now)]

    def end(self, first: Moment, last: Moment, is_gone: bool) -> list[Crossing | Uncertain]:
        if not (is_gone and self._last):
            return []
        return [crossing for gate in self._gates for crossing in gate.leave(self._last)]
