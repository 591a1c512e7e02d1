"""What some seconds of a track's rows show: whether it is a thing, and its course while it was hidden."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from bgsep.tracking.records import Flags, Floats, Table

LEAST_SIZE = 10.0
"""In pixels. Lengths are measured in a thing's size, the root of its area, but in no less than this."""

_WALKING = 2.0  # sizes in a second; for what goes faster, the times below are that much shorter
WHOLE_SHARE, _WHOLE_S, _USUAL_SHARE = 0.7, 1.5, 0.6
_COURSE_S, _BOX_S, _SHIFT_S, _MOST_SHIFT = 0.2, 0.25, 0.3, 0.2
_TRACE_S = 0.5
_RIGID = 0.02  # The sides of such a box change by less from frame to frame.

_FEWEST_ROWS, _STILLS_S, _LASTING_S, _COMPANION_S = 3, 0.3, 2.0, 4.0
_MOSTLY_BESIDE, _GLIMPSE_S, _SPECK_AREA = 0.7, 0.4, 100


class _Proof(NamedTuple):
    """What a track must show. Its *unrest* is the mean change of its log area from one frame to the next."""

    rows: int
    presence: float
    sizes: float
    """How far it must travel."""
    unrest: float
    resting_unrest: float
    """Below this it need not travel, but must last."""


_PROOF = _Proof(_FEWEST_ROWS, presence=0.5, sizes=1, unrest=0.5, resting_unrest=0.1)
_FAR_SIZES = 4  # Nothing flutters so far. A car in its own glare goes there with a mask that comes and goes.
_PROOF_OF_A_SPECK = _Proof(10, presence=0.85, sizes=1, unrest=0.2, resting_unrest=0.1)
_PROOF_IF_SMALL = _Proof(10, presence=0.85, sizes=3, unrest=0.2, resting_unrest=0.04)


def is_part(rows: Table) -> bool:
    """Whether it is a tail, a shadow or a reflection: it has kept beside a much larger thing."""
    if rows["is_beside"].mean() <= _MOSTLY_BESIDE:
        return False
    is_steady = _presence(rows) > 0.9 and _unrest(rows) < _PROOF.resting_unrest
    return not (is_steady and np.ptp(rows["time_s"]) > _COMPANION_S)


def is_glimpse(rows: Table, now_s: float) -> bool:
    """Whether it was a moment in a shared blob. With no look and no course, it would join anything."""
    is_brief = np.ptp(rows["time_s"]) * pace_of(rows) < _GLIMPSE_S
    return bool(rows["is_shared"].all() and is_brief and rows["time_s"][-1] < now_s - _GLIMPSE_S)


def is_a_thing(rows: Table, way: float, watched_s: float, step_s: float) -> bool:
    """A thing travels, or keeps its size. Tape, leaves and noise come and go in one place.

    Args:
        rows: its rows of the last seconds.
        way: the pixels across all the places where it has been.
        watched_s: the length of the run so far.
        step_s: the usual time from one frame to the next.
    """
    if is_part(rows):
        return False
    is_small, area = rows["is_small"].mean() > 0.5, np.median(rows["area"])
    proof = _PROOF_IF_SMALL if is_small else _PROOF_OF_A_SPECK if area < _SPECK_AREA else _PROOF
    if step_s >= _STILLS_S or watched_s < proof.rows * step_s:
        return not is_small or len(rows) >= _FEWEST_ROWS  # So few frames cannot show how a thing moves.
    if len(rows) < proof.rows or _presence(rows) < proof.presence:
        return False
    if (sizes := way / max(math.sqrt(area), LEAST_SIZE)) > proof.sizes:
        return _unrest(rows) < proof.unrest or (proof is _PROOF and sizes > _FAR_SIZES)
    has_lasted = np.ptp(rows["time_s"]) >= min(_LASTING_S, 0.8 * watched_s) and _presence(rows) > 0.75
    return bool(has_lasted and _unrest(rows) < proof.resting_unrest)


def _unrest(rows: Table) -> float:
    changes = np.abs(np.diff(np.log(rows["area"])))[~(rows["is_cut"][1:] | rows["is_cut"][:-1])]
    return float(changes.mean()) if len(changes) else 0.0


def _presence(rows: Table) -> float:
    return float(len(rows) / (rows["frame"][-1] - rows["frame"][0] + 1))


def pace_of(rows: Table) -> float:
    """How many times as fast as a walker it goes, for its size; at least 1."""
    if len(rows) < 2:
        return 1.0
    speeds = np.hypot(*np.diff(rows["place"], axis=0).T) / np.maximum(np.diff(rows["time_s"]), 1e-9)
    return max(float(np.median(speeds / np.maximum(np.sqrt(rows["area"][1:]), LEAST_SIZE))) / _WALKING, 1)


def is_whole(rows: Table, step_s: float) -> Flags:
    """Whether no large part of the thing is hidden, to judge by its own size and the scene's usual one."""
    area, share, is_alone = rows["area"], rows["usual_share"], ~rows["is_shared"]
    half = min(round(_WHOLE_S / step_s / 2), len(rows))
    before, after = (
        maximum_filter1d(area * is_alone, 2 * half + 1, mode="constant", origin=side)
        for side in (half, -half)
    )
    is_partial = area < WHOLE_SHARE * np.minimum(before, after)
    if len(shares := share[np.isfinite(share) & is_alone]):
        is_partial |= share < _USUAL_SHARE * min(shares.max(), 1)
    return np.asarray(~is_partial | rows["is_cut"] | is_partial.all())


def traced_back(rows: Table, hosts: list[Table], first_frame: int) -> Table:
    """The rows of a thing that came out of another's box, with some for the moments that it was in it."""
    lag = rows["time_s"] - rows["time_s"][0]
    near = lag <= max(_TRACE_S / pace_of(rows), lag[:3][-1])
    if len(rows) < _FEWEST_ROWS or rows["is_small"][0] or not lag[near][-1] or not hosts:
        return rows
    velocity, others = np.polyfit(lag[near], rows["place"][near], 1)[0], np.concatenate(hosts)
    earlier = [rows]
    for frame in range(rows["frame"][0] - 1, first_frame - 1, -1):
        if not len(then := others[others["frame"] == frame]):
            break
        row, before_s = rows[:1].copy(), rows["time_s"][0] - then["time_s"][0]
        offset = row["place"] - before_s * velocity - then["place"]
        is_within = ((then["reach"][:, :2] < offset) & (offset < then["reach"][:, 2:])).all(axis=1)
        if before_s > lag[near][-1] or not is_within.any():
            break
        row["frame"], row["time_s"], row["is_shared"] = frame, then["time_s"][0], True
        row["place"] -= before_s * velocity
        earlier.append(row)
    return np.concatenate(earlier[::-1])


def course(rows: Table, times: Floats, step_s: float) -> Floats:
    """A row of place, reach and area for each of these times, which lie within the rows' span.

    A whole, lone thing keeps its centroid. One that is hidden, partly or wholly, takes the course and the
    size that it had before and after.
    """
    rows, pace = rows.copy(), pace_of(rows)
    if not (whole := is_whole(rows, step_s * pace)).all():
        known, part = rows[whole], rows[~whole]
        place, reach = (_at(part["time_s"], known["time_s"], known[field]) for field in ("place", "reach"))
        # The box moves no further than it must to hold the part that is seen.
        high, low = np.split(np.tile(part["place"], 2) + part["reach"] - reach, 2, axis=1)
        rows["place"][~whole] = np.where(low < high, np.clip(place, low, high), (low + high) / 2)
        rows["reach"][~whole] = reach

    def smoothed(rows: Table, field: str, width_s: float) -> Floats:
        return _smoothed(rows["time_s"], rows[field], width_s / pace, step_s, times[0])

    if (is_doubtful := ~whole | rows["is_shared"]).any():
        rows["place"][is_doubtful] = smoothed(rows, "place", _COURSE_S)[is_doubtful]
    inside = rows[~rows["is_cut"]]
    sides = inside["reach"][:, 2:] - inside["reach"][:, :2]
    if len(inside) > 1 and np.mean(np.abs(np.diff(sides, axis=0)) / sides[1:]) > _RIGID:
        # Limbs swing, and pieces of the mask come and go.
        shift = np.clip(
            smoothed(inside, "place", _SHIFT_S) - inside["place"], -_MOST_SHIFT * sides, _MOST_SHIFT * sides
        )
        rows["reach"][~rows["is_cut"]] = smoothed(inside, "reach", _BOX_S) + np.tile(shift, 2)
    return _at(times, rows["time_s"], np.column_stack([rows["place"], rows["reach"], rows["area"]]))


def _at(wanted: Floats, times: Floats, values: Floats) -> Floats:
    return np.column_stack([np.interp(wanted, times, column) for column in values.T])


def _smoothed(times: Floats, values: Floats, width_s: float, step_s: float, from_s: float) -> Floats:
    """A Gaussian mean from about `from_s` on. It leaves a steady change as it is, even at the ends."""
    start_s = min(max(times[0], from_s - 4 * width_s), times[-1])
    grid = np.linspace(start_s, times[-1], min(round((times[-1] - start_s) / step_s), 10 * len(times)) + 1)
    if len(grid) < 3:
        return values
    sigma = width_s / (grid[1] - grid[0])
    margin = min(math.ceil(4 * sigma), len(grid) - 1)
    padded = np.pad(_at(grid, times, values), [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    smooth = gaussian_filter1d(padded, sigma, axis=0, radius=margin)[margin:-margin]
    return np.where(times[:, None] >= start_s, _at(times, grid, smooth), values)
