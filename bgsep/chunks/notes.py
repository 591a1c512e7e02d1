"""What is stored of each frame, so that the last pass needs no pictures.

A block is a gzipped JSON list of notes, which later releases must go on reading. A note's keys:
    row: its row of frames.csv, from `time_s` on.
    signs: the fields of `Signs`.
    bearing: once the camera has moved, the homography from the part's first view, or null if it faces away.
    masked, motion: by zone, the masked pixels; and the fields of `Motion` after its moment.
    objects, ended, found: boxes, tracks, centroids and areas; the tracks that end; the count of individuals.
    mask: for an overlay with boxes, the mask's bits, compressed by zlib, in Base64.
"""

import base64
import gzip
import json
import math
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bgsep.errors import OutputError
from bgsep.files import write_whole
from bgsep.images import Image
from bgsep.pipeline.recorder import FrameRow
from bgsep.result import Bearing
from bgsep.stages.stage import Masked, Signs, Tracked
from bgsep.tracking.records import Moment, Motion, Objects, Touch


class Note(NamedTuple):
    """One frame. Its time counts from the run's first frame, and its number is given when it is replayed."""

    row: FrameRow
    signs: Signs
    bearing: Bearing | None
    masked: Masked | None = None
    mask: bytes | None = None
    """It is kept only for an overlay that shows the tracks."""
    motion: Motion | None = None
    tracked: Tracked | None = None


def packed(mask: Image) -> bytes:
    return zlib.compress(np.packbits(mask).tobytes(), 1)


def unpacked(mask: bytes, shape: tuple[int, int]) -> Image:
    bits = np.unpackbits(np.frombuffer(zlib.decompress(mask), np.uint8), count=math.prod(shape))
    return bits.reshape(shape) * np.uint8(255)


def write_notes(path: Path, notes: Iterable[Note]) -> None:
    text = json.dumps(list(map(_as_json, notes)), separators=(",", ":"), default=lambda value: value.tolist())
    write_whole(path, gzip.compress(text.encode(), 1, mtime=0))


def read_notes(path: Path) -> list[Note]:
    try:
        return list(map(_from_json, json.loads(gzip.decompress(path.read_bytes()))))
    except (OSError, EOFError, ValueError, LookupError, TypeError, zlib.error):
        raise OutputError(
            f"{path} is missing or damaged; run again without --resume, with --overwrite."
        ) from None


def _as_json(note: Note) -> dict[str, Any]:
    stored: dict[str, Any] = {"row": note.row[1:], "signs": note.signs}
    if note.bearing:
        stored["bearing"] = note.bearing.homography
    if note.mask:
        stored["mask"] = base64.b64encode(note.mask).decode()
    if note.motion and note.masked:
        stored["masked"], stored["motion"] = note.masked.pixels, note.motion[1:]
    if tracked := note.tracked:
        objects = tracked.objects
        columns = objects.xyxy, objects.track, objects.centroid, objects.area
        stored["objects"], stored["ended"], stored["found"] = columns, tracked.ended, tracked.found
    return stored


def _from_json(stored: dict[str, Any]) -> Note:
    row, bearing, masked, motion, tracked = FrameRow(0, *stored["row"]), None, None, None, None
    moment = Moment(row.time_s, 0)
    if "bearing" in stored:
        bearing = Bearing(None if stored["bearing"] is None else np.array(stored["bearing"], np.float64))
    if "motion" in stored:
        touches, is_occupied, flutter, began_before = stored["motion"]
        masked = Masked(stored["masked"])
        motion = Motion(moment, _touches(touches), is_occupied, _touches(flutter), began_before)
    if "objects" in stored:
        boxes, tracks, centroids, areas = stored["objects"]
        objects = Objects(
            np.array(boxes, np.float32).reshape(-1, 4),
            np.array(tracks, np.int64),
            np.array(centroids, np.float64).reshape(-1, 2),
            np.array(areas, np.int64),
        )
        tracked = Tracked(moment, objects, bearing, tuple(stored["ended"]), stored["found"])
    mask = base64.b64decode(stored["mask"]) if "mask" in stored else None
    return Note(row, Signs(*stored["signs"]), bearing, masked, mask, motion, tracked)


def _touches(zones: list[list[Any]]) -> list[list[Touch]]:
    return [[Touch(area, tuple(box)) for area, box in touches] for touches in zones]
