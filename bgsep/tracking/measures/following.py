"""Put each object on the scene, and hand it to the `Follower` of its track. Each measure is such a follower.

The scene's points are pixels of the first frame, from its top left corner, however the camera moves later.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bgsep.scene import Point
from bgsep.tracking.records import Floats, Moment, Objects

HIDING_S, _HIDING_FRAMES = 5.0, 2
"""A track that is unseen for longer than both may have been anywhere."""

_CLEAR_SHARE, _LEAST_CLEARANCE = 1 / 3, 2.0
_TOUCHING = 2  # pixels between a box and the picture's edge
_MOST_STRETCH = 10.0  # Towards the horizon of the first frame's plane, a pixel of jitter becomes a journey.


class Exit(NamedTuple):
    """The point of the picture's edge that lies beside a thing."""

    point: Point
    is_touched: bool


class Sighting(NamedTuple):
    """One object in one frame, on the scene."""

    moment: Moment
    point: Point
    width: float
    height: float
    size: float
    """The square root of its area."""
    exits: tuple[Exit, ...]
    """On the edges that are no further from it than its own extent, the nearest first."""


def clearance(extent: float) -> float:
    """How far from a line a centroid is clear of it, for a thing of this extent across the line."""
    return max(_CLEAR_SHARE * extent, _LEAST_CLEARANCE)


class Projection:
    """Carries points between a frame and the scene, by a homography between their pixels' centres."""

    def __init__(self, homography: Floats) -> None:
        self._rows = (homography / np.cbrt(np.linalg.det(homography))).tolist()

    def __call__(self, point: Point) -> tuple[Point, float] | None:
        """The carried point, and how much lengths grow there. None near the horizon, or behind it."""
        x, y, depth = (a * (point[0] - 0.5) + b * (point[1] - 0.5) + c for a, b, c in self._rows)
        if depth <= 0 or (stretch := depth**-1.5) > _MOST_STRETCH:
            return None
        return (x / depth + 0.5, y / depth + 0.5), stretch


def sightings(
    moment: Moment, objects: Objects, shape: tuple[int, ...], to_scene: Projection | None
) -> dict[int, Sighting | None]:
    """By track. `to_scene` is None for a camera that has not moved. An object with no place there is None."""
    found: dict[int, Sighting | None] = {}
    columns = objects.track, objects.xyxy, objects.centroid + 0.5, objects.area
    for track, box, (x, y), area in zip(*(column.tolist() for column in columns), strict=True):
        left, top, right, bottom = box
        width, height = right - left, bottom - top
        edges = [
            (left, width, (0.0, y)),
            (shape[1] - right, width, (shape[1], y)),
            (top, height, (x, 0.0)),
            (shape[0] - bottom, height, (x, shape[0])),
        ]
        exits = tuple(Exit(point, gap <= _TOUCHING) for gap, extent, point in sorted(edges) if gap <= extent)
        seen = Sighting(moment, (x, y), width, height, math.sqrt(area), exits)
        found[track] = _carried(seen, to_scene) if to_scene else seen
    return found


def _carried(seen: Sighting, to_scene: Projection) -> Sighting | None:
    if (carried := to_scene(seen.point)) is None:
        return None
    point, stretch = carried
    exits = tuple(Exit(edge[0], each.is_touched) for each in seen.exits if (edge := to_scene(each.point)))
    return Sighting(
        seen.moment, point, seen.width * stretch, seen.height * stretch, seen.size * stretch, exits
    )


class Follower:
    """Measures one track. Each method gives the records that have become certain."""

    def step(self, before: Sighting | None, now: Sighting) -> Iterable[object]:
        """`before` is the last sighting, or None at the track's start and after it was lost."""
        raise NotImplementedError

    def lose(self) -> Iterable[object]:
        """The track has been unseen for long, but may come back."""
        return ()

    def end(self, first: Moment, last: Moment, is_gone: bool) -> Iterable[object]:
        """The track is over. It is not gone if it was the run that ended."""
        return self.lose()


Kind = TypeVar("Kind", bound=Follower)


class _Followed(Generic[Kind]):
    def __init__(self, follower: Kind, first: Moment) -> None:
        self.follower, self.first, self.last = follower, first, first
        self.before: Sighting | None = None


class Followers(Generic[Kind]):
    """Keeps a follower for each open track."""

    def __init__(self, make: Callable[[int], Kind]) -> None:
        self._make = make
        self._open: dict[int, _Followed[Kind]] = {}
        self.now = Moment(0.0, 0)

    @property
    def open(self) -> list[Kind]:
        return [each.follower for each in self._open.values()]

    def update(self, now: Moment, seen: Mapping[int, Sighting | None], ended: Iterable[int]) -> list[object]:
        self.now, records = now, list[object]()
        for track, sighting in seen.items():
            if (each := self._open.get(track)) is None:
                each = self._open[track] = _Followed(self._make(track), now)
            each.last = now
            if sighting:
                records += each.follower.step(each.before, sighting)
                each.before = sighting
        for each in self._open.values():
            if each.before and _is_long(each.before.moment, now):
                records += each.follower.lose()
                each.before = None
        return records + self._end(ended, is_run_over=False)

    def finish(self) -> list[object]:
        return self._end(sorted(self._open), is_run_over=True)

    def _end(self, tracks: Iterable[int], is_run_over: bool) -> list[object]:
        records: list[object] = []
        for track in tracks:
            if each := self._open.pop(track, None):
                records += each.follower.end(each.first, each.last, not is_run_over or each.last != self.now)
        return records


def _is_long(seen: Moment, now: Moment) -> bool:
    return now.time_s - seen.time_s > HIDING_S and now.frame - seen.frame > _HIDING_FRAMES
