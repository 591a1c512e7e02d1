"""Split a blob among the tracks that ran into each other in it.

Each track is a solid ellipse of the size that it had alone. Expectation-maximisation moves and turns the
ellipses until together they cover the blob. Unlike in a Gaussian mixture, a pixel inside two ellipses counts
wholly for both. Otherwise they would push each other away, and things that cross would seem to bounce.
"""

import math

import numpy as np

from bgsep.kernels.jit import Doubles, Doubles1, Doubles2, Doubles3, helper, kernel, leaf
from bgsep.kernels.masks.bits import Labels, Runs
from bgsep.kernels.masks.shapes import add_moments, by_label, read_moments

RIM = 4.0
"""The squared Mahalanobis distance of the rim of a solid ellipse."""

_ROUNDS = 6
_SOFTNESS = 0.7  # of an ellipse's rim, in squared standard deviations
_PIECES_ACROSS = 16  # A large blob is shared out in short runs, not pixel by pixel.


@leaf
def _turn(covariance: Doubles, other: Doubles) -> None:
    mean, half = (
        (covariance[0, 0] + covariance[1, 1]) / 2,
        math.hypot((covariance[0, 0] - covariance[1, 1]) / 2, covariance[0, 1]),
    )
    # These are the cosine and sine of twice the long axis's angle. A circle's is taken to be upright.
    cos, sin = (other[0, 0] - other[1, 1]) / 2, other[0, 1]
    length = math.hypot(cos, sin)
    cos, sin = (cos / length, sin / length) if length else (-1.0, 0.0)
    covariance[0, 0], covariance[1, 1] = mean + half * cos, mean - half * cos
    covariance[0, 1] = covariance[1, 0] = half * sin


@kernel
def turn_like(covariance: Doubles3, other: Doubles3) -> None:
    """Lay each ellipse's own lengths along the axes of the other, in place."""
    for k in range(len(covariance)):
        _turn(covariance[k], other[k])


@helper
def _pieces(runs: Runs, chosen: Labels) -> tuple[Runs, int]:
    """The chosen runs cut short, and their area."""
    area = count = 0
    for i in chosen:
        area += runs[i, 2] - runs[i, 1]
    length = math.ceil(math.sqrt(area) / _PIECES_ACROSS)
    pieces = np.zeros((len(chosen) + area // max(length, 1), 3), np.int64)
    for i in chosen:
        for start in range(runs[i, 1], runs[i, 2], length):
            pieces[count, 0], pieces[count, 1] = runs[i, 0], start
            pieces[count, 2], count = min(start + length, runs[i, 2]), count + 1
    return pieces[:count], area


@leaf
def _weigh(piece: Runs, tracks: Labels, centre: Doubles, covariance: Doubles, weights: Doubles) -> None:
    """The chance that each track covers the piece, given that at least one does."""
    any_covers = 0.0
    for k, track in enumerate(tracks):
        x, y, own = (
            (piece[1] + piece[2] - 1) / 2 - centre[track, 0],
            piece[0] - centre[track, 1],
            covariance[track],
        )
        scaled = own[1, 1] * x * x - 2 * own[0, 1] * x * y + own[0, 0] * y * y
        beyond = (scaled / (own[0, 0] * own[1, 1] - own[0, 1] * own[0, 1]) - RIM) / _SOFTNESS
        # Far outside, the chance falls off slowly, so that the nearest ellipse still gets the piece.
        odds = math.exp(beyond) if beyond < 4 else math.exp(4) * (beyond / 4) ** 4
        weights[k] = chance = 1 / (1 + odds)
        any_covers += chance * (1 - any_covers)
    for k in range(len(tracks)):
        weights[k] /= any_covers


@helper
def _fit(pieces: Runs, tracks: Labels, centre: Doubles, covariance: Doubles) -> Doubles:
    """Move and turn these tracks' ellipses. Returns each piece's weight for each."""
    weights, found = np.zeros((len(pieces), len(tracks))), np.zeros((2, 2))
    for _ in range(_ROUNDS):
        sums = np.zeros((len(tracks), 6))
        for i in range(len(pieces)):
            _weigh(pieces[i], tracks, centre, covariance, weights[i])
            for k in range(len(tracks)):
                add_moments(pieces[i], weights[i, k], sums[k])
        for k, track in enumerate(tracks):
            if sums[k, 0] >= 1:
                read_moments(sums[k], centre[track], found)
                _turn(covariance[track], found)
    return weights


@leaf
def _grow(tracks: Labels, area: Doubles, covered: int, covariance: Doubles) -> None:
    """Things that come nearer grow while they are joined, and the ellipses must still cover them."""
    expected = 0.0
    for track in tracks:
        expected += area[track]
    for track in tracks:
        for k in range(4):
            covariance[track, k // 2, k % 2] *= max(covered / expected, 1.0)


@leaf
def _give(
    pieces: Runs,
    tracks: Labels,
    weights: Doubles,
    given: Runs,
    owners: Labels,
    sizes: Doubles,
    shared: Doubles,
) -> int:
    """A piece goes to each track that probably covers it, or else to the likeliest. Returns the count."""
    total = 0
    for i in range(len(pieces)):
        needed, takers, length = 0.0, 0, pieces[i, 2] - pieces[i, 1]
        for k in range(len(tracks)):
            needed = max(needed, min(weights[i, k], 0.5))
        for k in range(len(tracks)):
            takers += weights[i, k] >= needed
        for k in range(len(tracks)):
            if weights[i, k] >= needed:
                given[total, 0], given[total, 1], given[total, 2] = pieces[i, 0], pieces[i, 1], pieces[i, 2]
                owners[total] = tracks[k]
                sizes[tracks[k]] += length
                shared[tracks[k]] += length * (takers > 1)
                total += 1
    return total


@kernel
def share_out(
    runs: Runs,
    groups: Labels,
    count: int,
    held: Labels,
    area: Doubles1,
    centre: Doubles2,
    covariance: Doubles3,
) -> tuple[Runs, Labels, Doubles]:
    """Give each track its runs, and leave its ellipse as it was fitted.

    Args:
        runs: of the whole mask.
        groups: the group of blobs, below `count`, that each run is in.
        held: the group that each track is in.
        area, centre, covariance: the tracks' ellipses. The last two are written.

    Returns:
        Runs, the track that each goes to, and the share of each track's pixels that another has too.
    """
    (run_order, run_starts), (order, starts) = by_label(groups, count), by_label(held, count)
    most = 0
    for group in range(count):
        if starts[group] < starts[group + 1]:
            chosen = run_order[run_starts[group] : run_starts[group + 1]]
            most += len(_pieces(runs, chosen)[0]) * (starts[group + 1] - starts[group])
    given, owners, total = np.zeros((most, 3), np.int64), np.zeros(most, np.int64), 0
    overlap, sizes = np.zeros(len(held)), np.zeros(len(held))
    for group in range(count):
        if starts[group] < starts[group + 1]:
            pieces, covered = _pieces(runs, run_order[run_starts[group] : run_starts[group + 1]])
            tracks = order[starts[group] : starts[group + 1]]
            _grow(tracks, area, covered, covariance)
            weights = _fit(pieces, tracks, centre, covariance)
            total += _give(pieces, tracks, weights, given[total:], owners[total:], sizes, overlap)
    for track in range(len(held)):
        overlap[track] /= max(sizes[track], 1)
    return given[:total], owners[:total], overlap
