"""Carry the numbers of tracks and the camera's bearing across the seams between parts.

A part's lead-in covers the last seconds of the part before, so the two have seen the same frames.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import pairwise

import cv2
import numpy as np

from bgsep.chunks.notes import Note
from bgsep.chunks.state import Part
from bgsep.result import Bearing
from bgsep.stages.stage import Tracked
from bgsep.tracking.records import Floats, Objects, some_of
from bgsep.video.source import Size, same_time_s

_COMPARED_S, _MEMORY_S = 10.0, 0.5  # The frames just before a seam count most, as tracks may have swapped.
_LEAST_OVERLAP = 0.2
_STILL_PIXELS = 1.0


def have_one_clock(parts: Sequence[Part], fps: float) -> bool:
    """Whether each lead-in ends with the last frame of the part before. Broken timestamps mislead a seek."""
    ends = ((before.last, part.lead_in()[-1]) for before, part in pairwise(parts))
    return all(abs(own.row.time_s - seen.row.time_s) < same_time_s(fps) for own, seen in ends)


def anchored(bearing: Bearing | None, anchor: Floats | None) -> Bearing:
    """The bearing of the run's first view, from that of a part's own. With no anchor it is unknown."""
    own = _homography(bearing)
    return Bearing(None if own is None or anchor is None else own @ anchor)


def anchors_of(parts: Sequence[Part]) -> list[Floats | None]:
    """For each part, the homography from the run's first view to the part's own, or None if it is unknown."""
    anchors: list[Floats | None] = [np.eye(3)]
    for before, part in pairwise(parts):
        known = anchored(before.last.bearing, anchors[-1]).homography
        own = _homography(part.lead_in()[-1].bearing)
        anchors.append(
            None if known is None or own is None else np.asarray(np.linalg.solve(own, known), float)
        )
    return anchors


def is_still(anchor: Floats | None, size: Size) -> bool:
    if anchor is None:
        return False
    corners = np.array([[[0, 0], [1, 0], [0, 1], [1, 1]]], float) * size
    return bool(np.abs(cv2.perspectiveTransform(corners, anchor) - corners).max() < _STILL_PIXELS)


def _homography(bearing: Bearing | None) -> Floats | None:
    return np.eye(3) if bearing is None else bearing.homography


def stitched(parts: Sequence[Part], individuals: int) -> Iterator[tuple[Part, Note]]:
    """Every frame's note, with the bearing and the tracks that it has in the whole run."""
    numbers = _Numbers(individuals)
    for index, (part, anchor) in enumerate(zip(parts, anchors_of(parts), strict=True)):
        has_moved = anchor is None or not np.array_equal(anchor, np.eye(3))
        if index:
            numbers.cross_seam([note.tracked for note in part.lead_in() if note.tracked])
        for note in part.notes():
            if has_moved:
                note = note._replace(bearing=anchored(note.bearing, anchor))
            if note.tracked:
                note = note._replace(tracked=numbers.renumbered(note.tracked)._replace(bearing=note.bearing))
            yield part, note


class _Numbers:
    """Turns the numbers of each part's tracks into the run's. The first part keeps its own."""

    def __init__(self, individuals: int) -> None:
        self._individuals, self._given = individuals, 0
        self._of_track: dict[int, int] | None = None
        self._places: dict[int, Floats] = {}  # where each open number was last seen
        self._recent = deque[Tracked]()
        self._left_behind: list[int] = []

    def renumbered(self, tracked: Tracked) -> Tracked:
        objects, ended = tracked.objects, tracked.ended
        if (known := self._of_track) is not None:
            for track, place in zip(objects.track.tolist(), objects.centroid, strict=True):
                if track not in known:
                    known[track] = self._free_number(place, set(known.values()))
            numbers = np.array([known[track] for track in objects.track.tolist()], np.int64)
            objects = some_of(
                Objects(objects.xyxy, numbers, objects.centroid, objects.area), np.argsort(numbers)
            )
            ended = (*self._left_behind, *(known.pop(track) for track in ended if track in known))
            tracked, self._left_behind = tracked._replace(objects=objects, ended=ended), []
        self._places.update(zip(objects.track.tolist(), objects.centroid, strict=True))
        self._given = max([self._given, *objects.track.tolist()])
        for number in ended:
            self._places.pop(number, None)
        self._recent.append(tracked)
        while self._recent[0].moment.time_s < tracked.moment.time_s - _COMPARED_S:
            self._recent.popleft()
        return tracked

    def cross_seam(self, lead_in: list[Tracked]) -> None:
        """Pair the next part's tracks with the open ones, by how their boxes overlap in the same frames."""
        shared, chances = (
            defaultdict[tuple[int, int], float](float),
            defaultdict[tuple[int, int], float](float),
        )
        for own, seen in zip(reversed(self._recent), reversed(lead_in), strict=False):
            weight = math.exp(max((own.moment.time_s - self._recent[-1].moment.time_s) / _MEMORY_S, -50))
            overlaps = _overlaps(own.objects.xyxy.astype(float), seen.objects.xyxy.astype(float))
            for number, row in zip(own.objects.track.tolist(), overlaps.tolist(), strict=True):
                for track, overlap in zip(seen.objects.track.tolist(), row, strict=True):
                    shared[number, track] += weight * overlap
                    chances[number, track] += weight
        known, over = dict[int, int](), {track for seen in lead_in for track in seen.ended}
        for number, track in sorted(shared, key=shared.__getitem__, reverse=True):
            is_free = number in self._places and number not in known.values() and track not in {*known, *over}
            if is_free and shared[number, track] > _LEAST_OVERLAP * chances[number, track]:
                known[track] = number
        self._of_track = known
        if not self._individuals:
            self._left_behind = sorted(self._places.keys() - known.values())

    def _free_number(self, place: Floats, taken: set[int]) -> int:
        """One of a known few takes the free number that was last seen nearest to it."""
        if not self._individuals:
            self._given += 1
            return self._given
        free = [number for number in range(1, self._individuals + 1) if number not in taken]
        return min(
            free, key=lambda each: math.dist(self._places[each], place) if each in self._places else math.inf
        )


def _overlaps(first: Floats, second: Floats) -> Floats:
    """The intersection over the union of each box of the first with each of the second."""
    spans = np.minimum(first[:, None, 2:], second[:, 2:]) - np.maximum(first[:, None, :2], second[:, :2])
    shared = spans.clip(0).prod(axis=2)
    own, other = ((boxes[:, 2:] - boxes[:, :2]).prod(axis=1) for boxes in (first, second))
    return np.asarray(shared / np.maximum(own[:, None] + other - shared, 1))
