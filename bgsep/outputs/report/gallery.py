"""The report's pictures: a few frames from all over the run, one of each event, and the tracks' paths.

One background cannot hold all that a moving camera sees. So the run is cut into *views*, in each of which the
camera stays near where it began, and each path is carried to the last frame of its view.
"""

import heapq
import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple, cast

import cv2
import numpy as np

from bgsep.frames import Frame
from bgsep.images import Image, to_bgr
from bgsep.report.page import picture_uri
from bgsep.stages.stage import Separated, Tracked
from bgsep.tracking.geometry import CameraMotion, Warp
from bgsep.tracking.records import Activity, Box, Event, Moment, Touch
from bgsep.video.source import Size, scaled_to

FRAMES_SHOWN, EVENTS_SHOWN = 4, 48
_STRETCHES = 4 * FRAMES_SHOWN
_FRAME_SIDE, _EVENT_SIDE = 640, 560  # the longest, in pixels
_MOST_BOXES, _MOMENT_S = 30, 0.2
_CHEQUERS, _CHEQUER_GREYS = 32, np.array([176, 188], np.uint8)  # along the longest side


def small_picture(image: Image, side: int) -> str:
    """The picture as a data URI, shrunk if it has a longer side than that."""
    return picture_uri(_shrunk(image, side))


def _shrunk(image: Image, side: int) -> Image:
    size = Size.of(image)
    scale = min(1, side / max(size))
    return scaled_to(Size(*(max(1, round(length * scale)) for length in size)), image)


def moving_area(separated: Separated) -> int:
    """The pixels of the things that are on the move."""
    return sum(touch.area for touch in separated.findings.one(Activity).moving)


def _on_chequers(frame: Image, mask: Image) -> Image:
    """The foreground on grey squares. On the layer's own black, a dark coat or a mouse would not show."""
    rows, columns = (
        (np.arange(length) * _CHEQUERS // max(mask.shape) % 2).astype(np.uint8) for length in mask.shape
    )
    return cast(Image, cv2.copyTo(to_bgr(frame), mask, to_bgr(_CHEQUER_GREYS[rows[:, None] ^ columns])))


class Sample(NamedTuple):
    """A frame beside its layers, as data URIs."""

    area: int
    moment: Moment
    frame: str
    background: str
    foreground: str


class Samples:
    """Keeps the frame with the most motion from each of a few equal stretches of a run of unknown length."""

    def __init__(self) -> None:
        self._kept: list[Sample] = []
        self._stretch = 1  # in frames
        self._best: Separated | None = None  # of the open stretch, which is drawn only when that ends

    def add(self, separated: Separated) -> None:
        if self._best is None or moving_area(separated) >= moving_area(self._best):
            self._best = separated
        if separated.number % self._stretch == 0:
            self._end_stretch()
            if len(self._kept) == _STRETCHES:
                self._kept = list(map(max, self._kept[::2], self._kept[1::2]))
                self._stretch *= 2

    def finish(self) -> list[Sample]:
        """A frame from each part of the run, in order."""
        self._end_stretch()
        chosen: list[Sample] = []
        count = len(self._kept)
        for part in range(FRAMES_SHOWN):
            samples = self._kept[part * count // FRAMES_SHOWN : (part + 1) * count // FRAMES_SHOWN]
            # A peak on the border of two parts would give the same picture twice.
            earliest = chosen[-1].moment.frame + self._stretch if chosen else 0
            if samples:
                chosen.append(max([one for one in samples if one.moment.frame >= earliest] or samples))
        return chosen

    def _end_stretch(self) -> None:
        if best := self._best:
            images = (
                best.frame.image,
                best.result.background,
                _on_chequers(best.frame.image, best.result.mask),
            )
            pictures = (small_picture(image, _FRAME_SIDE) for image in images)
            self._kept.append(Sample(moving_area(best), best.moment, *pictures))
        self._best = None


class EventPicture(NamedTuple):
    """An event, and its frame with the most motion."""

    event: Event
    moment: Moment
    picture: str
    boxes: list[Box]
    """Left, top, right and bottom of the largest things that move, in pixels of the input."""


class _Candidate(NamedTuple):
    area: int
    moment: Moment
    frame: Frame
    touches: list[Touch]


class EventPictures:
    """Keeps a picture of each event. Of too many, it keeps those in which the most moved.

    An event is known only seconds after its frames. Until then, each zone keeps each moment's best frame.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, EventPicture]] = []
        self._candidates: defaultdict[str | None, list[_Candidate]] = defaultdict(list)

    def add(self, separated: Separated) -> None:
        activity, now = separated.findings.one(Activity), separated.moment
        starts_s = {event.zone: event.start_s for event in activity.ongoing}
        for zone, touches in activity.stirring.items():
            earlier = self._candidates[zone]
            kept = [each for each in earlier if each.moment.time_s >= activity.undecided_from_s - _MOMENT_S]
            decided = earlier[: len(earlier) - len(kept)]
            if in_event := [each for each in decided if each.moment.time_s >= starts_s.get(zone, math.inf)]:
                kept.insert(0, max(in_event, key=attrgetter("area")))
            new = _Candidate(sum(touch.area for touch in touches), now, separated.frame, touches)
            if kept and kept[-1].moment.time_s // _MOMENT_S == now.time_s // _MOMENT_S:
                kept[-1] = max(kept[-1], new, key=attrgetter("area"))
            elif touches:
                kept[-1:] = [*map(_reduced, kept[-1:]), new]
            self._candidates[zone] = kept

    def add_event(self, event: Event) -> None:
        def fitness(candidate: _Candidate) -> tuple[float, int]:
            time_s = candidate.moment.time_s
            return -max(event.start_s - time_s, time_s - event.end_s, 0), candidate.area

        best = max(self._candidates[event.zone], key=fitness, default=None)
        if best is None or (len(self._heap) == EVENTS_SHOWN and event.peak_area <= self._heap[0][0]):
            return
        boxes = [touch.box for touch in heapq.nlargest(_MOST_BOXES, best.touches)]
        picture = EventPicture(event, best.moment, small_picture(best.frame.image, _EVENT_SIDE), boxes)
        heapq.heappush(self._heap, (event.peak_area, -event.number, picture))
        if len(self._heap) > EVENTS_SHOWN:
            heapq.heappop(self._heap)

    def finish(self) -> list[EventPicture]:
        """In order of time."""
        return sorted((picture for *_, picture in self._heap), key=lambda picture: picture.event.number)


TRACKS_SHOWN, VIEWS_SHOWN, MOST_POINTS = 40, 4, 4000
_BACKGROUND_SIDE = 1280
_DETAIL = 1 / 400  # of the frame's diagonal: a shorter step adds no point
_MOST_DRIFT = 0.5  # of the frame's width or height: how far a corner may go within a view
_NO_MOVE = Warp(np.eye(2), np.zeros(2))
_ABSENT_S, _SWEEP_FRAMES = 10.0, 32  # Both are well beyond the tracker's memory of a lost track.


def _reduced(candidate: _Candidate) -> _Candidate:
    return candidate._replace(
        frame=Frame(_shrunk(candidate.frame.image, _EVENT_SIDE), candidate.moment.time_s)
    )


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


class _Shot(NamedTuple):
    """What a frame's objects need of it when they come."""

    pose: Warp
    """From the first frame of its view to this one."""
    moving: list[Box]
    earlier_background: str | None
    """The last of the view before, if this frame begins a new one."""


class Trails:
    """Keeps the tracks that reach furthest, in the views in which they do.

    A frame's objects may come seconds after the frame, or just before it. The views are cut as the frames
    come, so that only one is ever held.
    """

    def __init__(self, size: Size) -> None:
        self._size, self._detail = size, _DETAIL * math.hypot(*size)
        self._corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], float) * size
        self._shots, self._tracked = deque[_Shot](), deque[Tracked]()
        self._newest: Separated | None = None
        self._newest_pose = _NO_MOVE
        self._views: list[tuple[float, int, View]] = []
        self._present: dict[int, Trail] = {}
        self._ended: list[Trail] = []
        self._first: Moment | None = None
        self._last, self._pose = Moment(0.0, 0), _NO_MOVE
        self.view_count = 0

    def add(self, separated: Separated) -> None:
        pose = self._followed(separated.result.camera)
        background = self._background() if pose is None else None
        self._newest, self._newest_pose = separated, pose or _NO_MOVE
        moving = [touch.box for touch in separated.findings.one(Activity).moving]
        self._shots.append(_Shot(self._newest_pose, moving, background))
        self._catch_up()

    def add_tracked(self, tracked: Tracked) -> None:
        self._tracked.append(tracked)
        self._catch_up()

    def finish(self) -> list[View]:
        """The views in which something travelled, in order of time."""
        if background := self._background():
            self._end_view(background)
        return sorted((view for *_, view in self._views), key=lambda view: view.first)

    def _background(self) -> str | None:
        return small_picture(self._newest.result.background, _BACKGROUND_SIDE) if self._newest else None

    def _followed(self, camera: CameraMotion) -> Warp | None:
        """The next frame's pose, or None if it begins a new view."""
        pose = self._newest_pose
        if step := Warp.of(camera, self._size[::-1]):
            pose = Warp(step.matrix @ pose.matrix, step.points(pose.shift))
        drift = np.abs((pose.points(self._corners) - self._corners) / self._size).max()
        return None if camera.lost or drift > _MOST_DRIFT else pose

    def _catch_up(self) -> None:
        while self._shots and self._tracked:
            self._extend(self._shots.popleft(), self._tracked.popleft())

    def _extend(self, shot: _Shot, tracked: Tracked) -> None:
        objects, now = tracked.objects, tracked.moment
        if shot.earlier_background:
            self._end_view(shot.earlier_background)
        self._first, self._last, self._pose = self._first or now, now, shot.pose
        boxes = np.array(shot.moving).reshape(-1, 1, 4)
        overlaps = (boxes[..., :2] < objects.xyxy[:, 2:]) & (boxes[..., 2:] > objects.xyxy[:, :2])
        moving = np.asarray(overlaps.all(axis=2).any(axis=0))
        points = (objects.centroid - shot.pose.shift) @ np.linalg.inv(shot.pose.matrix).T
        for track, point, is_moving in zip(
            objects.track.tolist(), points.tolist(), moving.tolist(), strict=True
        ):
            if track not in self._present:
                self._present[track] = Trail(track, now, now, self._detail)
            self._present[track].extend(now, point, is_moving)
        if now.frame % _SWEEP_FRAMES == 0:
            self._end_trails(Moment(now.time_s - _ABSENT_S, now.frame - _SWEEP_FRAMES))

    def _end_trails(self, before: Moment | None = None) -> None:
        """End those that were last seen before both that time and that frame, or else all."""
        for trail in list(self._present.values()):
            if before is None or (trail.last.time_s < before.time_s and trail.last.frame < before.frame):
                del self._present[trail.track]
                if trail.has_moved:
                    self._ended.append(trail)
        if len(self._ended) > TRACKS_SHOWN:
            self._ended = heapq.nlargest(TRACKS_SHOWN, self._ended, key=lambda trail: trail.reach)

    def _end_view(self, background: str) -> None:
        self._end_trails()
        first, trails = self._first, sorted(self._ended, key=lambda trail: trail.track)
        if first and trails:
            paths = [(trail, self._pose.points(np.array(trail.points)).tolist()) for trail in trails]
            view = View(first, self._last, background, paths)
            heapq.heappush(self._views, (sum(trail.reach for trail in trails), first.frame, view))
            self.view_count += 1
            if len(self._views) > VIEWS_SHOWN:
                heapq.heappop(self._views)
        self._first, self._ended = None, []
