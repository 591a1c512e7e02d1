"""Pair the pieces of tracks that end with those that begin, by how they move and how they look."""

from typing import Any, NamedTuple, Self

import numpy as np

from bgsep.tracking.looks import difference, mean_look
from bgsep.tracking.matching import cheapest_pairs
from bgsep.tracking.paths import LEAST_SIZE, WHOLE_SHARE, is_part, pace_of
from bgsep.tracking.records import Floats, Table

LONGEST_GAP_S = 4.0
_LONGEST_OVERLAP_S = 0.6  # Behind a post, a thing's front comes out before its back goes in.
_END_S, _LOOK_S = 0.8, 2.0

# Costs are roughly -2 log of a likelihood.
_JOIN_COST, _SAME_SOURCE_GAIN, _EDGE_COST, _GAP_COST = 15.0, 2.0, 5.0, 0.5
_LOOK_WEIGHT, _UNKNOWN_LOOK, _AREA_WEIGHT, _TURN_WEIGHT = 2.5, 1.5, 2.0, 1.0
_DOUBT, _DOUBT_IN_A_SECOND, _DOUBT_OF_THE_WAY = 0.4, 0.2, 0.2


class _Ends(NamedTuple):
    """One end of each of some pieces, with an array in each field."""

    row: Table
    far_s: Floats
    """The time of the other end."""
    velocity: Floats
    area: Floats
    look: Floats
    is_part: Floats

    @classmethod
    def of(cls, pieces: list[Table], are_starts: bool) -> Self:
        return cls(*map(np.array, zip(*(_end(rows, are_starts) for rows in pieces), strict=True)))

    def take(self, chosen: Any) -> Self:
        return type(self)(*(field[chosen] for field in self))


def _end(rows: Table, is_start: bool) -> tuple[Any, ...]:
    span_s, part = _END_S / pace_of(rows), is_part(rows)
    rows = rows if is_start else rows[::-1]
    lag = rows["time_s"] - rows["time_s"][0]
    near = np.abs(lag) <= max(span_s, abs(lag[:2][-1]))
    lags = lag[near] - lag[near].mean()
    # A few frames say little of the speed, and none is then the better guess.
    velocity = lags @ rows["place"][near] / (lags @ lags + (span_s / 8) ** 2)
    alone = rows[~rows["is_shared"]]
    alone = alone[np.abs(alone["time_s"] - alone["time_s"][:1]) <= _LOOK_S]
    areas = np.sort((alone if len(alone) else rows[near])["area"])
    area = areas[len(areas) * 7 // 10]
    look = mean_look(alone["look"][alone["area"] > WHOLE_SHARE * area])
    return rows[0], rows["time_s"][-1], velocity, area, look, part


def pair(ending: list[Table], starting: list[Table]) -> list[tuple[int, int]]:
    """The indices of the pieces that are one thing, the latest pair first."""
    if not ending or not starting:
        return []
    tails, heads = _Ends.of(ending, are_starts=False), _Ends.of(starting, are_starts=True)
    end_s, start_s = tails.row["time_s"][:, None], heads.row["time_s"]
    is_soon = (start_s - end_s <= LONGEST_GAP_S) | (heads.row["frame"] == tails.row["frame"][:, None] + 1)
    is_in_order = (
        (tails.far_s[:, None] < start_s) & (end_s < heads.far_s) & (end_s - start_s < _LONGEST_OVERLAP_S)
    )
    tail, head = np.nonzero(is_soon & is_in_order)
    chosen = cheapest_pairs(
        tail, head, _costs(tails.take(tail), heads.take(head)), np.full(len(ending), _JOIN_COST)
    )
    return [(index, chosen[index]) for index in np.argsort(-end_s[:, 0]).tolist() if chosen[index] >= 0]


def _costs(tail: _Ends, head: _Ends) -> Floats:
    gap = head.row["time_s"] - tail.row["time_s"]
    size = np.maximum(np.sqrt(np.maximum(tail.area, head.area)), LEAST_SIZE)
    expected = tail.row["place"] + gap[:, None] * (tail.velocity + head.velocity) / 2
    speed = np.maximum(np.hypot(*tail.velocity.T), np.hypot(*head.velocity.T))
    doubt = _DOUBT * size + np.abs(gap) * (_DOUBT_IN_A_SECOND * size + _DOUBT_OF_THE_WAY * speed)
    cost = (
        6 * np.log1p((np.hypot(*(head.row["place"] - expected).T) / doubt) ** 2 / 4)
        + 4 * np.log(doubt / (_DOUBT * size))
        + _GAP_COST * np.abs(gap)
        + _TURN_WEIGHT * np.hypot(*(head.velocity - tail.velocity).T) / (size + 0.3 * speed)
        + _AREA_WEIGHT * np.abs(np.log(head.area / tail.area))
        + _LOOK_WEIGHT * np.nan_to_num(difference(tail.look, head.look), nan=_UNKNOWN_LOOK)
        + _EDGE_COST
        * np.add(tail.row["is_cut"], head.row["is_cut"], dtype=float)  # Things come and go there.
    )
    cost[np.logical_or(tail.is_part, head.is_part)] = np.inf
    # What the tracker took for one thing stays so, unless another pairing is clearly better.
    is_same = tail.row["source"] == head.row["source"]
    return np.asarray(np.where(is_same, np.minimum(cost, _JOIN_COST) - _SAME_SOURCE_GAIN, cost))
