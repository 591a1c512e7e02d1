"""Mend the tracker's tracks by what comes after them. `Mender._release` lists the steps.

Frames wait for some seconds, and only the rows of those and of a few seconds more are held.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bgsep.frames import AnyFrame
from bgsep.images import Image
from bgsep.tracking.geometry import CameraMotion, Warp
from bgsep.tracking.joining import LONGEST_GAP_S, pair
from bgsep.tracking.paths import course, is_a_thing, is_glimpse, is_whole, traced_back
from bgsep.tracking.pieces import ROW, Pieces
from bgsep.tracking.records import Floats, Objects, Table, some_of
from bgsep.tracking.tracker import Tracker

Tag = TypeVar("Tag")

_WAIT_S, _WAIT_FRAMES = LONGEST_GAP_S + 2, 8  # A piece beyond the longest gap must show how it moves.
_BATCH_S, _PAST_S, _WHOLE_ROWS = 2.0, LONGEST_GAP_S + 3, 5
_HUDDLE_S, _HUDDLE_REACH, _HUDDLE_AREA_RATIO = 30.0, 1.2, 3.0


class Mended(NamedTuple, Generic[Tag]):
    """One frame's objects, and the numbers that no later frame will have."""

    tag: Tag
    objects: Objects
    ended: tuple[int, ...]


class _Frame(NamedTuple, Generic[Tag]):
    tag: Tag
    number: int
    time_s: float
    view: Warp
    """From the first frame's scene to this frame."""


@dataclass
class _Life:
    """What is remembered of a track, however old."""

    places: Floats
    """The corners of the box around all its places."""
    number: int = 0
    """0 until it has proved to be a thing."""


class _Huddled(NamedTuple):
    """A track that ended against another, and may be in its blob still."""

    number: int
    host: int
    since_s: float
    area: float


class Mender(Generic[Tag]):
    """Turns masks into tracks that are joined across gaps, and leaves out what is no thing.

    Args:
        min_area: smaller objects are not reported.
        fills_gaps: whether a thing has an object in the frames in which it was not seen.
    """

    def __init__(self, min_area: int = 0, fills_gaps: bool = True) -> None:
        self._tracker, self._fills_gaps = Tracker(min_area), fills_gaps
        self._pieces = Pieces(keeps_covered=not fills_gaps)
        self._waiting = deque[_Frame[Tag]]()
        self._rows = [np.zeros(0, ROW)]
        self._lives: dict[int, _Life] = {}
        self._huddled: list[_Huddled] = []
        self._view, self._frames, self._size = Warp(np.eye(2), np.zeros(2)), 0, (0, 0)
        self._start_s, self._released_s = math.inf, -math.inf
        self.numbers_given = 0

    def update(
        self, tag: Tag, mask: Image, picture: AnyFrame, time_s: float, camera: CameraMotion | None = None
    ) -> list[Mended[Tag]]:
        """Take the next frame, and return those that have waited long enough, each with its `tag`."""
        seen, waiting = self._tracker.look(mask, time_s, camera), self._waiting
        if warp := Warp.of(camera, mask.shape):
            self._view = Warp(warp.matrix @ self._view.matrix, warp.points(self._view.shift))
        self._frames, self._start_s = self._frames + 1, min(self._start_s, time_s)
        self._size = mask.shape[1], mask.shape[0]
        waiting.append(_Frame(tag, self._frames, time_s, self._view))
        if len(seen.objects):
            self._rows.append(self._pieces.rows_of(seen, picture, self._frames, time_s, self._view))
        if time_s - waiting[0].time_s < _WAIT_S + _BATCH_S or len(waiting) <= _WAIT_FRAMES:
            return []
        return self._release(min(time_s - _WAIT_S, waiting[-1 - _WAIT_FRAMES].time_s))

    def finish(self) -> list[Mended[Tag]]:
        """All the frames that still wait."""
        return self._release(math.inf) if self._waiting else []

    def _release(self, until_s: float) -> list[Mended[Tag]]:
        times = np.array([frame.time_s for frame in self._waiting])
        step_s = max(float(np.median(np.diff(times))), 1e-6) if len(times) > 1 else 1.0
        frames = [self._waiting.popleft() for _ in range(np.searchsorted(times, until_s, "right"))]
        settled, likely = self._joined(until_s, times[-1])
        for track, rows in list(likely.items()):
            if track not in self._lives and rows["frame"][0] <= frames[-1].number:
                hosts = [
                    other for each, other in likely.items() if each != track and _touches(rows[0], other)
                ]
                likely[track] = traced_back(rows, hosts, frames[0].number)
        found, ended = [list[list[float]]() for _ in frames], [list[int]() for _ in frames]
        numbers = np.array([frame.number for frame in frames])
        for track, rows in sorted(likely.items(), key=lambda item: item[1]["frame"][0]):
            within = np.flatnonzero((numbers >= rows["frame"][0]) & (numbers <= rows["frame"][-1]))
            if not len(within) or not (number := self._number(track, likely, times[-1], step_s)):
                continue
            if rows["frame"][-1] <= numbers[-1] and not self._huddles(track, likely):
                ended[within[-1]].append(number)
            if not self._fills_gaps:
                within = within[np.isin(numbers[within], rows["frame"])]
            if len(within):
                for index, values in zip(within, course(rows, times[within], step_s).tolist(), strict=True):
                    found[index].append([number, *values])
        ended[-1] += self._forget(settled, until_s, step_s)
        return [
            Mended(frame.tag, self._objects(frame.view, each), tuple(gone))
            for frame, each, gone in zip(frames, found, ended, strict=True)
        ]

    def _joined(self, until_s: float, now_s: float) -> tuple[dict[int, Table], dict[int, Table]]:
        """The tracks with the joins that are due; and with the later ones too, which may yet change."""
        rows = np.concatenate(self._rows)
        rows = rows[np.lexsort((rows["frame"], rows["track"]))]
        tracks, starts = np.unique(rows["track"], return_index=True)
        settled = dict(zip(tracks.tolist(), np.split(rows, starts[1:]), strict=False))
        settled = {
            track: rows
            for track, rows in settled.items()
            if track in self._lives or not (self._fills_gaps and is_glimpse(rows, now_s))
        }
        likely, names = dict(settled), {track: track for track in settled}
        ending = [track for track, rows in settled.items() if self._released_s < rows["time_s"][-1] < now_s]
        starting = [track for track in settled if track not in self._lives]
        for tail, head in pair([settled[each] for each in ending], [settled[each] for each in starting]):
            track, later = ending[tail], starting[head]
            is_due = min(settled[track]["time_s"][-1], settled[later]["time_s"][0]) <= until_s
            for joined in (likely, settled)[: 1 + is_due]:
                own, rest = joined[track], joined.pop(later)
                joined[track] = np.concatenate([own, rest[rest["frame"] > own["frame"][-1]]])
            if is_due:
                names = {piece: track if name == later else name for piece, name in names.items()}
        self._pieces.rename(names)
        return settled, likely

    def _number(self, track: int, tracks: dict[int, Table], now_s: float, step_s: float) -> int:
        rows = tracks[track]
        life = self._lives.setdefault(track, _Life(rows["place"][:1]))
        if not life.number:
            places = np.concatenate([life.places, rows["place"]])
            life.places = np.array([places.min(axis=0), places.max(axis=0)])
            if is_a_thing(rows, math.dist(*life.places), now_s - self._start_s, step_s):
                life.number = self._out_of_a_huddle(rows, tracks) or self.numbers_given + 1
                self.numbers_given = max(self.numbers_given, life.number)
        return life.number

    def _huddles(self, track: int, tracks: dict[int, Table]) -> bool:
        """Note a track that ends against another, and return whether it does."""
        rows = tracks[track]
        hosts = (each for each, other in tracks.items() if _touches(rows[-1], other, goes_on=True))
        if not rows["is_cut"][-1] and (host := next(hosts, None)):
            self._huddled.append(
                _Huddled(self._lives[track].number, host, rows["time_s"][-1], rows["area"].max())
            )
            return True
        return False

    def _out_of_a_huddle(self, rows: Table, tracks: dict[int, Table]) -> int:
        """The number of a track that went into the one that these rows come out of, or 0."""
        for each in self._huddled:
            is_alike = abs(math.log(each.area / rows["area"].max())) < math.log(_HUDDLE_AREA_RATIO)
            is_later = each.since_s < rows["time_s"][0] and not rows["is_cut"][0]
            if is_alike and is_later and each.host in tracks and _touches(rows[0], tracks[each.host]):
                self._huddled.remove(each)
                return each.number
        return 0

    def _objects(self, view: Warp, found: list[list[float]]) -> Objects:
        table = np.array(sorted(found)).reshape(-1, 8)
        centroid = view.points(table[:, 1:3])
        box = np.rint(centroid[:, [0, 1, 0, 1]] + table[:, 3:7]).clip(0, self._size * 2).astype(np.float32)
        track, area = np.rint(table[:, [0, 7]].T).astype(np.int64)
        return some_of(Objects(box, track, centroid, area), (box[:, 2:] > box[:, :2]).all(axis=1))

    def _forget(self, tracks: dict[int, Table], until_s: float, step_s: float) -> list[int]:
        """Keep the last seconds of the tracks that go on. Returns the numbers that huddles give up."""
        self._rows, self._released_s = [np.zeros(0, ROW)], until_s
        living = {track: rows for track, rows in tracks.items() if rows["time_s"][-1] > until_s}
        for track, rows in living.items():
            is_kept = rows["time_s"] > until_s - _PAST_S
            is_plain = is_whole(rows, step_s) & ~rows["is_shared"] & ~rows["is_cut"]
            # A thing that rests half hidden keeps the size that it had.
            is_kept[np.flatnonzero(is_plain)[-_WHOLE_ROWS:]] = True
            rows["track"] = track
            self._rows.append(rows[is_kept])
        self._lives = {track: life for track, life in self._lives.items() if track in living}
        gone = [
            each for each in self._huddled if each.host not in living or each.since_s < until_s - _HUDDLE_S
        ]
        self._huddled = [each for each in self._huddled if each not in gone]
        return [each.number for each in gone]


def _touches(row: Table, other: Table, goes_on: bool = False) -> bool:
    """Whether one row's box is next to that which another track had in the same frame."""
    index = np.searchsorted(other["frame"], row["frame"])
    if index + goes_on >= len(other) or other["frame"][index] != row["frame"]:
        return False
    own, box = (np.tile(each["place"], 2) + each["reach"] for each in (row, other[index]))
    gap = np.maximum(box[:2] - own[2:], own[:2] - box[2:]).max()
    return bool(gap < _HUDDLE_REACH * math.sqrt(row["area"]) and other["area"][index] > row["area"] / 2)
