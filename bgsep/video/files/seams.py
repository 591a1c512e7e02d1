"""Work out how the files of one recording fit together, from the seconds on both sides of each seam."""

import math
import re
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import datetime
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.errors import InputError
from bgsep.files import absolute, reading
from bgsep.frames import Frame, PlanarFrame
from bgsep.images import to_luma
from bgsep.machine import usable_cores
from bgsep.video.files.sound import Soundtrack
from bgsep.video.files.source import FileSource
from bgsep.video.source import Size

Thumbnails = NDArray[np.float32]
"""A row of levels for each frame."""

_LONGEST_REPEAT_S, _MOST_FRAMES = 3.0, 200
_THUMBNAIL = (64, 48)
# These compare mean squared differences with the usual one from a frame to the next.
_REPEAT, _STEP_BACK, _SMOOTH, _JUMP = 0.2, 1.2, 1.5, 3.0
_LEAST_MOTION = 1e-4  # as a share of the picture's variance


class Member(NamedTuple):
    """One file of a recording."""

    path: Path
    """It is absolute, as a worker has a working folder of its own."""
    name: str
    """The path as it was given."""
    fps: float
    zero_s: float
    """The time in the recording of the file's first frame."""
    skipped_s: float
    """So much of its start repeats the file before."""
    length_s: float
    sound: Soundtrack | None

    @property
    def start_s(self) -> float:
        return self.zero_s + self.skipped_s

    @property
    def end_s(self) -> float:
        return self.zero_s + self.length_s


class Layout(NamedTuple):
    members: tuple[Member, ...]
    size: Size
    warnings: tuple[str, ...]


class _Ends(NamedTuple):
    """A file's first and last seconds."""

    source: FileSource
    head: Thumbnails
    head_s: list[float]
    tail: Thumbnails
    length_s: float
    date: datetime | None


class _Edge(NamedTuple):
    """What is kept of them to judge the order."""

    name: Path
    first: Thumbnails
    last: Thumbnails
    step: float
    date: datetime | None


def lay_out(paths: Sequence[Path], fallback_fps: float | None = None) -> Layout:
    """Raises `InputError` if the files cannot be one recording."""
    _check_paths(paths)
    members, edges, repeats = list[Member](), list[_Edge](), list[tuple[Path, int]]()
    before: _Ends | None = None
    pool = ThreadPoolExecutor(usable_cores())
    try:
        for path, ends in zip(paths, pool.map(lambda path: _ends(path, fallback_fps), paths), strict=True):
            source = ends.source
            if before and source.size != before.source.size:
                raise InputError(
                    f"{path} is {source.size}, but {paths[0]} is {before.source.size}; --join needs one size."
                )
            if repeated := _repeated(before.tail, ends.head) if before else 0:
                repeats.append((path, repeated))
            skipped_s, sound = ends.head_s[repeated], source.soundtrack
            zero_s = members[-1].end_s - skipped_s if members else 0.0
            sound = sound and Soundtrack(absolute(path), sound.fps, sound.start_stamp_s)
            times = zero_s, skipped_s, ends.length_s
            members.append(Member(absolute(path), str(path), source.fps, *times, sound))
            edges.append(
                _Edge(path, ends.head[repeated].copy(), ends.tail[-1].copy(), _step(ends.tail), ends.date)
            )
            before = ends
    finally:
        pool.shutdown(cancel_futures=True)
    assert before
    warnings = [f"The files may be in the wrong order: {doubt}."] if (doubt := _doubt_of_order(edges)) else []
    if repeats:
        warnings.append(
            f"{sum(count for _, count in repeats)} of the frames repeat the end of the file before, first in "
            f"{repeats[0][0]}; they were left out."
        )
    return Layout(tuple(members), before.source.size, tuple(warnings))


def _check_paths(paths: Sequence[Path]) -> None:
    seen = set[Path]()
    for path in paths:
        with reading(path):
            if not path.is_file():
                raise InputError(f"{path} {'is not a video file' if path.exists() else 'does not exist'}.")
        if path.resolve() in seen:
            raise InputError(f"{path} is given twice to --join.")
        seen.add(path.resolve())


def _ends(path: Path, fallback_fps: float | None) -> _Ends:
    source = FileSource(path, fallback_fps, decodes_ahead=False, planar=True)
    count = min(max(round(_LONGEST_REPEAT_S * source.fps), 2), _MOST_FRAMES) + 1
    with closing(source.frames()) as frames:
        head, head_s = _thumbnails(islice(frames, count), count)
    ending = source
    for back_s in (count / source.fps, 10 * count / source.fps):  # The sound may outlast the picture.
        if ending is source and (start_s := (source.end_s or 0) - back_s) > 0:
            with suppress(InputError):
                ending = source.starting_at(start_s)
    with closing(ending.frames()) as frames:
        tail, tail_s = _thumbnails(frames, count)
    return _Ends(
        source, head, head_s, tail, ending.origin_s + tail_s[-1] + 1 / source.fps, source.traits.date
    )


def _thumbnails(frames: Iterable[Frame], count: int) -> tuple[Thumbnails, list[float]]:
    """Of the last `count`, with their times. Each is normalised, so that exposure does not matter."""
    kept = deque[tuple[Thumbnails, float]](maxlen=count)
    for frame in frames:
        luma = frame.picture.luma if isinstance(frame.picture, PlanarFrame) else to_luma(frame.image)
        small = cv2.resize(luma, _THUMBNAIL, interpolation=cv2.INTER_AREA).astype(np.float32).ravel()
        kept.append(((small - small.mean()) / max(float(small.std()), 1.0), frame.time_s))
    return np.array([small for small, _ in kept]), [time_s for _, time_s in kept]


def _gaps(first: Thumbnails, second: Thumbnails) -> NDArray[np.float32]:
    return np.asarray(np.square(first - second).mean(axis=-1))


def _step(frames: Thumbnails) -> float:
    """The usual difference between the last few frames."""
    last = frames[-6:]
    return float(np.median(_gaps(last[1:], last[:-1]))) if len(last) > 1 else 0.0


def _repeated(tail: Thumbnails, head: Thumbnails) -> int:
    """How many frames of the head repeat the tail. Where nothing moves, none can be told to."""
    counts = range(1, min(len(tail), len(head) - 1) + 1)
    if (step := _step(tail)) < _LEAST_MOTION or not counts:
        return 0
    misfit, count = min((float(_gaps(tail[-count:], head[:count]).mean()), count) for count in counts)
    # Motion that goes in a cycle fits too, but has no step back at the seam.
    steps_back = count < 3 or _gaps(tail[-1], head[0]) > _STEP_BACK * step
    # Some recordings show each picture twice, all through.
    stutters = count == 1 and _gaps(tail[1:], tail[:-1])[-12:].min() < _REPEAT * step
    return count if misfit < _REPEAT * step and steps_back and not stutters else 0


def _doubt_of_order(edges: list[_Edge]) -> str | None:
    """The first sign of a wrong order: in the dates, in the pictures or in the numbers of the names."""
    for before, after in pairwise(edges):
        if before.date and after.date and after.date < before.date:
            return f"{after.name} was recorded before {before.name}"
    firsts = np.array([edge.first for edge in edges])
    seams = [
        math.inf,
        *(float(_gaps(before.last, after.first)) for before, after in pairwise(edges)),
        math.inf,
    ]
    for index, edge in enumerate(edges):
        # If every seam is smooth, the last file may still end as the first begins.
        has_jump = max(seams[1:-1], default=0) > _JUMP * edge.step
        if has_jump and edge.step >= _LEAST_MOTION and seams[index + 1] > _JUMP * edge.step:
            for other in np.flatnonzero(_gaps(firsts, edge.last) < _SMOOTH * edge.step).tolist():
                if other != index and seams[other] > _JUMP * edge.step:
                    return f"{edges[other].name} seems to go on from {edge.name}"
    for before, after in pairwise(edges):
        early, late = (re.split(r"([0-9]+)", str(edge.name)) for edge in (before, after))
        if early[::2] == late[::2] and [*map(int, late[1::2])] < [*map(int, early[1::2])]:
            return f"{after.name} has a lower number than {before.name}"
    return None
