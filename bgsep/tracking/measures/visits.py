"""Find when a track's centroid is in a zone. Between frames it goes straight, so it skips no thin zone."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import cv2
import numpy as np

from bgsep.scene import Point, Zone
from bgsep.tracking.measures.following import Follower, Sighting, clearance
from bgsep.tracking.measures.records import Visit

_WAVER_S = 1.0  # Close to the border, a briefer time on its other side is only trembling.


class Polygon:
    """A zone's geometry."""

    def __init__(self, zone: Zone) -> None:
        self.name = zone.name
        self._contour = np.array(zone.points, np.float32)
        self._sides = list(pairwise([*zone.points, zone.points[0]]))

    def depth(self, point: Point) -> float:
        """The distance to the border, which is negative outside."""
        return cv2.pointPolygonTest(self._contour, point, measureDist=True)

    def parts_inside(self, start: Point, end: Point) -> Iterator[tuple[float, float]]:
        """The stretches of a straight step that lie in the zone, as shares of the step."""
        (x, y), across, down, cuts = start, end[0] - start[0], end[1] - start[1], {0.0, 1.0}
        for (first_x, first_y), (last_x, last_y) in self._sides:
            side_x, side_y = last_x - first_x, last_y - first_y
            # A cut where the step meets only the side's extension does no harm.
            if turn := across * side_y - down * side_x:
                cuts.add(min(max(((first_x - x) * side_y - (first_y - y) * side_x) / turn, 0.0), 1.0))
        for low, high in pairwise(sorted(cuts)):
            middle = (low + high) / 2
            if self.depth((x + middle * across, y + middle * down)) >= 0:
                yield low, high


class _Stay:
    """One track at one zone."""

    def __init__(self, polygon: Polygon, track: int) -> None:
        self._polygon, self._track = polygon, track
        self._times: tuple[float, float] | None = None  # of the open visit
        self._is_fresh = True  # whether it has been clear of the border since its last visit

    @property
    def ongoing(self) -> list[Visit]:
        """A thing that hangs about the border after a visit makes no new one by trembling."""
        if self._times and (self._is_fresh or self._times[1] - self._times[0] >= _WAVER_S):
            return [Visit(self._polygon.name, self._track, *self._times)]
        return []

    def step(self, before: Sighting, now: Sighting) -> list[Visit]:
        depth, margin = self._polygon.depth(now.point), clearance(min(now.width, now.height))
        from_s, to_s, ended = before.moment.time_s, now.moment.time_s, list[Visit]()
        if abs(depth) > math.dist(before.point, now.point):
            parts = [(0.0, 1.0)] * (depth > 0)
        else:
            parts = list(self._polygon.parts_inside(before.point, now.point))
        for part in parts:
            start_s, end_s = (from_s * (1 - share) + to_s * share for share in part)
            if self._times and start_s - self._times[1] > _WAVER_S:
                ended += self.close()
            self._times = self._times[0] if self._times else start_s, end_s
        if self._times and depth < 0 and (depth <= -margin or to_s - self._times[1] > _WAVER_S):
            # A leap that ends clear of the zone is no trembling, however little time it took.
            self._is_fresh |= depth <= -margin and math.dist(before.point, now.point) >= margin
            ended += self.close()
        self._is_fresh |= abs(depth) >= margin
        return ended

    def close(self) -> list[Visit]:
        ended, self._times, self._is_fresh = self.ongoing, None, False
        return ended


class Visitor(Follower):
    """One track at every zone."""

    def __init__(self, polygons: Sequence[Polygon], track: int) -> None:
        self._polygons, self._track = polygons, track
        self._stays: list[_Stay] = []

    @property
    def ongoing(self) -> list[Visit]:
        return [visit for stay in self._stays for visit in stay.ongoing]

    def step(self, before: Sighting | None, now: Sighting) -> list[Visit]:
        if before is None:
            self._stays = [_Stay(polygon, self._track) for polygon in self._polygons]
        return [visit for stay in self._stays for visit in stay.step(before or now, now)]

    def lose(self) -> list[Visit]:
        return [visit for stay in self._stays for visit in stay.close()]
