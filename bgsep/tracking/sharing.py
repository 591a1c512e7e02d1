"""Split a blob among the tracks that ran into each other in it.

Each track is a solid ellipse of the size that it had alone. Expectation-maximisation moves and turns the
ellipses until together they cover the blob. Unlike in a Gaussian mixture, a pixel inside two ellipses counts
wholly for both. Otherwise they would push each other away, and things that cross would seem to bounce.
"""

from typing import NamedTuple

import numpy as np

from bgsep.tracking.blobs import Blobs, Runs, measure, members, spans
from bgsep.tracking.geometry import RIM, squared_distance, turned_like
from bgsep.tracking.records import Floats, Integers, Table

_ROUNDS = 6
_SOFTNESS = 0.7  # of an ellipse's rim, in squared standard deviations
_PIECES_ACROSS = 16  # A large blob is shared out in short runs, not pixel by pixel.


class Shares(NamedTuple):
    """What the tracks get."""

    runs: Runs
    track: Integers
    """The index of the track that each run goes to."""
    spread: Floats
    """Each track's ellipse, as it has turned."""
    overlap: Floats
    """The share of each track's pixels that another has too."""


def share_out(blobs: Blobs, body: Integers, tracks: Table, held: Integers) -> Shares:
    """`body` gives each blob's group, and `held` the group that each track is in."""
    pieces, group = _pieces(blobs, body, np.unique(held))
    track, piece = members(group, held)
    runs, count = pieces.take(piece), len(tracks)
    places, centre, spread = runs.centres, tracks["centre"], tracks["spread"]
    # Things that come nearer grow while they are joined, and the ellipses must still cover them.
    growth = np.bincount(group, pieces.lengths)[held] / np.bincount(held, tracks["area"])[held]
    spread = spread * np.maximum(growth, 1)[:, None, None]
    for _ in range(_ROUNDS):
        weights = _weights(squared_distance(places - centre[track], spread[track]), piece)
        found = measure(runs, track, count, weights)
        is_found = found.area >= 1
        centre = np.where(is_found[:, None], found.centre, centre)
        spread = turned_like(spread, np.where(is_found[:, None, None], found.spread, spread))
    best = np.zeros(len(group))
    np.maximum.at(best, piece, weights)
    is_given = weights >= np.minimum(best[piece], 0.5)
    runs, track, piece = runs.take(is_given), track[is_given], piece[is_given]
    overlap = np.bincount(track, runs.lengths * (np.bincount(piece)[piece] > 1), count)
    return Shares(runs, track, spread, overlap / np.maximum(np.bincount(track, runs.lengths, count), 1))


def _weights(distances: Floats, piece: Integers) -> Floats:
    """The chance that a track covers a piece, given that at least one does."""
    beyond = (distances - RIM) / _SOFTNESS
    # Far outside, the chance falls off slowly, so that the nearest ellipse still gets the piece.
    chance = 1 / (1 + np.exp(np.minimum(beyond, 4) + 4 * np.log(np.maximum(beyond, 4) / 4)))
    return np.asarray(chance / -np.expm1(np.bincount(piece, np.log1p(-chance)))[piece])


def _pieces(blobs: Blobs, body: Integers, shared: Integers) -> tuple[Runs, Integers]:
    chosen = np.flatnonzero(np.isin(body[blobs.labels], shared))
    runs, group = blobs.runs.take(chosen), body[blobs.labels[chosen]]
    length = np.ceil(np.sqrt(np.bincount(group, runs.lengths)) / _PIECES_ACROSS).astype(np.int64)[group]
    run, step = spans(np.zeros_like(length), -(-runs.lengths // length))
    start = runs.start[run] + step * length[run]
    return Runs(runs.row[run], start, np.minimum(start + length[run], runs.stop[run])), group[run]
