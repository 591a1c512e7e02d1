"""Give each track of the tracker its blob in a new mask."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from bgsep.kernels.masks.shapes import find_nearest
from bgsep.tracking.blobs import Blobs
from bgsep.tracking.geometry import determinant, squared_distance, unlikeness
from bgsep.tracking.records import Flags, Floats, Integers, Table

_CANDIDATES = 10  # nearest blobs, so that the work grows with the tracks and not with their square
_SHAPE_SHARE = 0.25  # of an ellipse's covariance, by which its centre may be off
_AREA_WEIGHT, _SHAPE_WEIGHT = 2.0, 4.0
# What it costs to leave a track with no blob. One that lies on a blob can share it, so it is choosier.
_MISS_COST, _MISS_COST_ON_A_BLOB = 20.0, 9.0
_LOST_GATE, _LOST_AREA_RATIO = 12.0, 5.0
_SIGHTINGS_BEFORE_A_DART, _LONGEST_DART, _DART_AREA_RATIO = 4, 5.0, 2.0  # The second is in sizes.

_ANGLES = np.arange(12) * np.pi / 6
_RADII = np.tile([0.8, 1.5], 6)  # in standard deviations
_PROBES = np.vstack([[0, 0], np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) * _RADII[:, None]])
_LEAST_PROBES = 3


def blobs_beneath(tracks: Table, blobs: Blobs) -> Integers:
    """The blob that covers most of each track's predicted ellipse, or -1 if none covers much."""
    found = blobs.at(tracks["centre"][:, None] + _PROBES @ np.linalg.cholesky(tracks["covariance"]).mT)
    votes = (found[:, :, None] == found[:, None]).sum(axis=2) * (found >= 0)
    return np.where(votes.max(axis=1) >= _LEAST_PROBES, found[np.arange(len(found)), votes.argmax(1)], -1)


def match(tracks: Table, blobs: Blobs, beneath: Integers, is_lost: Flags) -> Integers:
    """The blob of each track, or -1. No blob is given twice."""
    near = find_nearest(tracks["centre"].copy(), blobs.shapes.centre, min(_CANDIDATES, blobs.count))
    candidates = np.column_stack([near, np.where((near == beneath[:, None]).any(axis=1), -1, beneath)])
    track, column = np.nonzero(candidates >= 0)
    blob = candidates[track, column]
    cost = _costs(tracks, track, blobs, blob, is_lost[track])
    miss = np.where(beneath >= 0, _MISS_COST_ON_A_BLOB, _MISS_COST)
    return cheapest_pairs(track, blob, cost, miss)


def match_darts(tracks: Table, blobs: Blobs, held: Integers, sizes: Floats) -> Integers:
    """Like `match`, for a thing that is gone from its place just as one of its size turns up nearby."""
    is_gone = (held < 0) & (tracks["misses"] == 0) & (tracks["sightings"] >= _SIGHTINGS_BEFORE_A_DART)
    gone, free = np.flatnonzero(is_gone), np.setdiff1d(np.arange(blobs.count), held)
    track, blob = gone.repeat(len(free)), np.tile(free, len(gone))
    way = np.linalg.norm(blobs.shapes.centre[blob] - tracks["seen_at"][track], axis=1) / sizes[track]
    growth = np.abs(np.log(blobs.shapes.area[blob] / tracks["area"][track]))
    cost = np.hypot(way / _LONGEST_DART, growth / np.log(_DART_AREA_RATIO))
    return cheapest_pairs(track, blob, cost, np.ones(len(tracks)))


def cheapest_pairs(rows: Integers, columns: Integers, cost: Floats, miss: Floats) -> Integers:
    """The column of each row, or -1, at the least cost in all. A row with none costs its `miss`."""
    count, fits = len(miss), cost < miss[rows]
    rows, columns, cost = rows[fits], columns[fits], cost[fits]
    # Mostly each row can have its own favourite, and the solver takes longer to set up than that to find.
    chosen, order = np.full(count, -1), np.argsort(-cost)
    chosen[rows[order]] = columns[order]
    if np.bincount(chosen + 1)[1:].max(initial=0) <= 1:
        return chosen
    # Each row has a column of its own that stands for a miss. The solver takes a cost of 0 for no edge.
    every, width = np.arange(count), columns.max() + 1
    edges = np.concatenate([[rows, columns], [every, width + every]], axis=1, dtype=np.int32)
    costs = np.concatenate([cost, miss]) + 1 - min(cost.min(), 0)
    chosen = min_weight_full_bipartite_matching(csr_array((costs, tuple(edges)), (count, width + count)))[1]
    return np.where(chosen < width, chosen, -1).astype(np.int64)


def _costs(tracks: Table, track: Integers, blobs: Blobs, blob: Integers, is_lost: Flags) -> Floats:
    """Roughly -2 log of the likelihood of each pair, from place, area and shape."""
    own, other = tracks["covariance"][track], blobs.shapes.covariance[blob]
    certain = _SHAPE_SHARE * (own + other) + np.eye(2)
    doubt = certain + tracks["doubt"][track, :1, :1] * np.eye(2)
    distance = squared_distance(blobs.shapes.centre[blob] - tracks["centre"][track], doubt)
    growth = np.abs(np.log(blobs.shapes.area[blob] / tracks["area"][track]))
    # Animals dart, so the place has Student's heavy tails and not a Gaussian's.
    cost = 6 * np.log1p(distance / 4) + np.log(determinant(doubt) / determinant(certain))
    is_barred = is_lost & ((distance > _LOST_GATE) | (growth > np.log(_LOST_AREA_RATIO)))
    return np.where(is_barred, np.inf, cost + _AREA_WEIGHT * growth + _SHAPE_WEIGHT * unlikeness(own, other))
