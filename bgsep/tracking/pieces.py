"""Cut the tracker's tracks into pieces, at each place where it may have taken one thing for another."""

from dataclasses import dataclass

import numpy as np

from bgsep.frames import AnyFrame
from bgsep.tracking.geometry import Warp
from bgsep.tracking.looks import looks_of
from bgsep.tracking.records import Flags, Floats, Objects, Table
from bgsep.tracking.tracker import Sightings

ROW = np.dtype(
    [
        ("frame", np.int64),
        ("time_s", float),
        ("track", np.int64),  # the number of its piece, or of the first of those that are joined to it
        ("source", np.int64),  # the tracker's number
        ("place", float, 2),  # the centroid, on the first frame's scene
        ("reach", float, 4),  # from the centroid to the box's left, top, right and bottom
        ("area", float),
        ("usual_share", float),  # of the area that the usual thing has there; NaN if that is unknown
        ("is_small", bool),
        ("is_beside", bool),  # a much larger thing
        ("is_shared", bool),
        ("is_cut", bool),
        ("look", float, (2, 3)),
    ]
)

_SMALL_SHARE = 0.25  # of the usual thing, or else of the largest
_CRUMB_SHARE = 0.3  # A track that shrinks to this has lost its thing, and holds on to something else.
_SMALLER, _BESIDE, _BESIDE_IF_SMALL = 0.5, 1.0, 2.5  # The last two are in sizes of the larger thing.
_COVERED = 0.45  # Two boxes that overlap by more are drawn to each other, and say little.
_DEEP_OVERLAP, _LEAST_PIECE_S, _LOST_FRAMES = 0.3, 1.0, 2


@dataclass
class _Piece:
    track: int
    start_s: float
    best_share: float
    frame: int = 0
    overlap: float = 0.0


class Pieces:
    """A piece ends where its thing was lost, and where it overlapped another the most."""

    def __init__(self, keeps_covered: bool) -> None:
        self._most_overlap = 1.0 if keeps_covered else _COVERED
        self._latest: dict[int, _Piece] = {}
        self._count = 0

    def rows_of(self, seen: Sightings, picture: AnyFrame, frame: int, time_s: float, view: Warp) -> Table:
        """`view` leads from the first frame's scene to this frame."""
        objects, share = seen.objects, seen.usual_share
        rows = np.zeros(len(objects), ROW)
        rows["frame"], rows["time_s"], rows["source"] = frame, time_s, objects.track
        rows["place"] = (objects.centroid - view.shift) @ np.linalg.inv(view.matrix).T
        rows["reach"] = objects.xyxy - objects.centroid[:, [0, 1, 0, 1]]
        rows["area"], rows["usual_share"], rows["look"] = objects.area, share, looks_of(seen, picture)
        rows["is_small"] = np.where(np.isnan(share), objects.area / objects.area.max(), share) < _SMALL_SHARE
        # What has the usual size is no part of another, as a car is none of the lorry beside it.
        rows["is_beside"] = _is_beside(objects, rows["is_small"]) & ~(share > _SMALLER)
        rows["is_shared"], rows["is_cut"] = seen.is_shared, seen.is_cut
        facts = objects.track, np.where(seen.is_cut, np.nan, share), _overlaps(objects, seen.is_shared)
        rows["track"] = [
            self._piece_of(frame, time_s, *each) for each in zip(*(x.tolist() for x in facts), strict=True)
        ]
        return rows[rows["track"] > 0]

    def rename(self, names: dict[int, int]) -> None:
        """Give the pieces that go on the names of their tracks, and forget those that have none."""
        self._latest = {source: each for source, each in self._latest.items() if each.track in names}
        for piece in self._latest.values():
            piece.track = names[piece.track]

    def _piece_of(self, frame: int, time_s: float, source: int, share: float, overlap: float) -> int:
        """0 if the sighting is to be left out."""
        piece = self._latest.get(source)
        if piece and share < _CRUMB_SHARE * piece.best_share:
            return 0
        if piece and overlap > self._most_overlap:
            piece.overlap = overlap
            return 0
        if (
            piece is None
            or frame > piece.frame + _LOST_FRAMES
            or (overlap < piece.overlap > _DEEP_OVERLAP and time_s > piece.start_s + _LEAST_PIECE_S)
        ):
            self._count += 1
            piece = self._latest[source] = _Piece(self._count, time_s, piece.best_share if piece else 0.0)
        piece.frame, piece.overlap = frame, overlap
        if share > piece.best_share:
            piece.best_share = min(share, 1)
        return piece.track


def _is_beside(objects: Objects, is_small: Flags) -> Flags:
    is_large = objects.area > objects.area.min() / _SMALLER
    box, other, area = objects.xyxy[:, None], objects.xyxy[is_large], objects.area[is_large]
    gap = np.maximum(other[:, :2] - box[..., 2:], box[..., :2] - other[:, 2:]).max(axis=2)
    reach = np.where(is_small, _BESIDE_IF_SMALL, _BESIDE)[:, None] * np.sqrt(area)
    return np.asarray(((objects.area[:, None] < _SMALLER * area) & (gap < reach)).any(axis=1))


def _overlaps(objects: Objects, is_shared: Flags) -> Floats:
    """The largest intersection over union of each one's box with another's."""
    overlaps, box = np.zeros(len(objects)), objects.xyxy[is_shared]
    if len(box):
        sides = np.minimum(box[:, None, 2:], box[:, 2:]) - np.maximum(box[:, None, :2], box[:, :2])
        both = sides.clip(0).prod(axis=2)
        own = both.diagonal()
        overlaps[is_shared] = (both / (own + own[:, None] - both) - np.eye(len(own))).max(axis=1)
    return overlaps
