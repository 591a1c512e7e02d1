"""The paths of the tracks, to draw over the background.

One background cannot hold all that a moving camera sees. So the run is cut into *views*, in each of which the
camera stays near where it began, and each path is carried to the last frame of its view.
"""

import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from bgsep.methods.result import CameraMotion
from bgsep.pipeline.loop import Separated
from bgsep.pipeline.report.gallery import small_picture
from bgsep.tracking.geometry import Warp
from bgsep.tracking.records import Floats, Moment
from bgsep.video.source import Size

TRACKS_SHOWN, VIEWS_SHOWN, MOST_POINTS = 40, 4, 4000
_BACKGROUND_SIDE = 1280
_DETAIL = 1 / 400  # of the frame's diagonal: a shorter step adds no point
_MOST_DRIFT = 0.5  # of the frame's width or height: how far a corner may go within a view
_ABSENT_S, _SWEEP_FRAMES = 10.0, 32  # Both are well beyond the tracker's memory of a lost track.


@dataclass
class Trail:
    """One track's path, in pixels of the first frame of its view."""

    track: int
    first: Moment
    last: Moment
    detail: float
    points: list[list[float]] = field(default_factory=list)
    has_moved: bool = False
    """Ghosts and changes of light have tracks too, but never travel."""
    is_cut: bool = False
    """Whether the start of the path was dropped."""

    def extend(self, now: Moment, point: list[float], is_moving: bool) -> None:
        self.last, self.has_moved = now, self.has_moved or is_moving
        if not self.points or math.dist(point, self.points[-1]) >= self.detail:
            self.points.append(point)
            if len(self.points) > MOST_POINTS:
                self._simplify()

    @property
    def reach(self) -> float:
        """The diagonal of the box around the path. Unlike its length, this does not reward jitter."""
        return math.hypot(*np.ptp(self.points, axis=0))

    def _simplify(self) -> None:
        """Drop the points that say least of the shape, and then the oldest.

        A coarser path would show straight lines where nothing ever went.
        """
        points = cv2.approxPolyDP(np.array(self.points, np.float32), self.detail, closed=False).reshape(-1, 2)
        self.points = points[-MOST_POINTS * 3 // 4 :].tolist()
        self.is_cut = self.is_cut or len(self.points) < len(points)


class View(NamedTuple):
    """A stretch of the run, with its last background and the paths in that picture's pixels."""

    first: Moment
    last: Moment
    background: str
    paths: list[tuple[Trail, list[list[float]]]]

    def room(self, index: int) -> float:
        """How far a path's end is from the nearest end of the paths before it."""
        ends = [points[-1] for _, points in self.paths]
        return min((math.dist(ends[index], end) for end in ends[:index]), default=math.inf)


class Trails:
    """Keeps the tracks that reach furthest, in the views in which they do."""

    def __init__(self, size: Size) -> None:
        self._size, self._detail = size, _DETAIL * math.hypot(*size)
        self._corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float) * size
        self._views: list[tuple[float, int, View]] = []
        self._present: dict[int, Trail] = {}
        self._ended: list[Trail] = []
        self._first: Moment | None = None
        self._last: Separated | None = None
        self._pose = Warp(np.eye(2), np.zeros(2))  # from the view's first frame to the last one
        self.view_count = 0

    def add(self, separated: Separated) -> None:
        findings, now = separated.findings, Moment(separated.frame.time_s, separated.number)
        assert findings and findings.moving is not None
        self._follow(separated.result.camera)
        self._first, self._last = self._first or now, separated
        points = self._in_first_frame(findings.objects.centroid).tolist()
        for track, point, is_moving in zip(
            findings.objects.track.tolist(), points, findings.moving.tolist(), strict=True
        ):
            if track not in self._present:
                self._present[track] = Trail(track, now, now, self._detail)
            self._present[track].extend(now, point, is_moving)
        if now.frame % _SWEEP_FRAMES == 0:
            self._end_trails(Moment(now.time_s - _ABSENT_S, now.frame - _SWEEP_FRAMES))

    def finish(self) -> list[View]:
        """The views in which something travelled, in order of time."""
        self._end_view()
        return sorted((view for *_, view in self._views), key=lambda view: view.first)

    def _in_first_frame(self, points: Floats) -> Floats:
        return np.asarray((points - self._pose.shift) @ np.linalg.inv(self._pose.matrix).T)

    def _follow(self, camera: CameraMotion) -> None:
        if camera.lost:
            self._end_view()
        elif step := Warp.of(camera, self._size[::-1]):
            pose = Warp(step.matrix @ self._pose.matrix, step.points(self._pose.shift))
            if np.abs((pose.points(self._corners) - self._corners) / self._size).max() > _MOST_DRIFT:
                self._end_view()
            else:
                self._pose = pose

    def _end_trails(self, before: Moment | None = None) -> None:
        """End those that were last seen before both that time and that frame, or else all."""
        for trail in list(self._present.values()):
            if before is None or (trail.last.time_s < before.time_s and trail.last.frame < before.frame):
                del self._present[trail.track]
                if trail.has_moved:
                    self._ended.append(trail)
        if len(self._ended) > TRACKS_SHOWN:
            self._ended = heapq.nlargest(TRACKS_SHOWN, self._ended, key=lambda trail: trail.reach)

    def _end_view(self) -> None:
        self._end_trails()
        first, last, trails = self._first, self._last, sorted(self._ended, key=lambda trail: trail.track)
        if first and last and trails:
            paths = [(trail, self._pose.points(np.array(trail.points)).tolist()) for trail in trails]
            background = small_picture(last.result.background, _BACKGROUND_SIDE)
            view = View(first, Moment(last.frame.time_s, last.number), background, paths)
            heapq.heappush(self._views, (sum(trail.reach for trail in trails), first.frame, view))
            self.view_count += 1
            if len(self._views) > VIEWS_SHOWN:
                heapq.heappop(self._views)
        self._first, self._ended, self._pose = None, [], Warp(np.eye(2), np.zeros(2))
