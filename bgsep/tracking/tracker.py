"""Follow the objects in a series of masks. `Tracker.look` lists the steps.

A track is an ellipse with a Kalman filter on its centre. Two tracks in one blob are either two things that
touch or two pieces of one, and only their past can tell which. So a track earns *credit* while it stands
apart, and spends it while it shares a blob or hangs beside a larger one. With none left, it joins that.
Where the scene has a usual thing, its size and shape speak too: they split a pair, and keep pieces together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from bgsep.images import Image
from bgsep.kernels.ahead import compile_ahead
from bgsep.kernels.masks.bits import Runs
from bgsep.kernels.masks.sharing import RIM, share_out, turn_like
from bgsep.tracking.blobs import Blobs, Neighbours, Shapes, bodies, neighbours, trimmed
from bgsep.tracking.geometry import CameraMotion, Warp, squared_distance
from bgsep.tracking.matching import blobs_beneath, match, match_darts
from bgsep.tracking.records import Flags, Floats, Integers, Objects, Table
from bgsep.tracking.usual import UsualThing

_LEAST_AREA = 4
_SPECK_AREA, _SPECK_SIGHTINGS = 16, 3  # So small a thing gets its number only once it has lasted.
# Beside a thing fifty times as large, it must have gone somewhere too, or else have lasted for long.
_DWARF_SHARE, _DWARF_WAY, _DWARF_S, _STILL_DWARF_S = 1 / 50, 3.0, 0.5, 10.0

_MEMORY_S, _MEMORY_MISSES = 2.0, 2  # A lost track is kept until both have passed.
_COASTING_S = 1.5  # The time in which a lost track slows down.
_SHAPE_MEMORY_S = 0.2
# A track is still reported for a while in a blob that has no room for it, or when others cover most of it.
_COVERED_S, _COVERED_SHARE, _LEAST_ROOM = 1.0, 0.5, 0.25
_SWALLOWED_SHARE = 1 / 30  # So small a part of a blob cannot be found in it. This also bounds the work.
_TORN_S = 0.7  # How long two large pieces are held to be one thing.
_CREDIT_RATE, _CREDIT_RATE_IN_COMPANY, _MOST_CREDIT_S = 4.0, 1.0, 30.0

_PIECE_SHARE, _ROOM_FOR_ANOTHER = 0.55, 0.35  # of the usual thing's area
_CROWDED_S, _CROWD_CREDIT_S, _SAMPLE_S = 0.15, 2.0, 0.15

# These lengths are in units of a track's size, which is kept between some pixels and a share of the frame.
_LEAST_SIZE, _MOST_SIZE_SHARE = 10.0, 1 / 30
_WALKING = 3.0  # What goes faster lives faster: all times pass that much sooner for it.
_FIRST_SPEED, _ACCELERATION = 12.0, 5.0
_JITTER, _JITTER_WHEN_SHARING = 0.08, 0.15
_MOST_DOUBT = 1.2

_TRACK = np.dtype(
    [
        ("number", np.int64),  # 0 until it has been reported
        ("centre", float, 2),
        ("velocity", float, 2),
        ("doubt", float, (2, 2)),  # the covariance of place and velocity, which is the same along x and y
        ("covariance", float, (2, 2)),
        ("area", float),
        ("origin", float, 2),
        ("seen_at", float, 2),
        ("age_s", float),
        ("tick_s", float),  # the last step, in its own time
        ("sightings", np.int64),
        ("misses", np.int64),  # in a row
        ("unseen_s", float),
        ("credit_s", float),
        ("overlap", float),  # the share of its pixels that other tracks had too
        ("covered_s", float),
        ("torn_s", float),
        ("crowded_s", float),  # for how long its blob has looked like several usual things
        ("unsampled_s", float),
    ]
)


class Sightings(NamedTuple):
    """A frame's objects, and more about each."""

    objects: Objects
    covariance: Floats
    usual_share: Floats
    """Its area over that of the usual thing in its place; NaN while that is not known."""
    is_shared: Flags
    """Whether it shares its blob."""
    is_cut: Flags
    """Whether it touches the picture's edge."""
    runs: Runs
    owner: Integers
    """The object of each run, or -1."""


class Tracker:
    """Turns masks into objects that keep their numbers. It holds only the tracks that are still alive.

    Args:
        min_area: smaller objects are not reported.

    Attributes:
        ended: the numbers that the last update gave up for good.
    """

    def __init__(self, min_area: int = 0) -> None:
        self._min_area = min_area
        self._tracks: Table = np.zeros(0, _TRACK)
        self._time_s: float | None = None
        self._step_s = 0.0
        self._shape: tuple[int, ...] = (0, 0)
        self.usual = UsualThing()
        self.numbers_given = 0
        self.ended: tuple[int, ...] = ()
        compile_ahead("tracking")

    def update(self, mask: Image, time_s: float, camera: CameraMotion | None = None) -> Objects:
        """The objects in the next mask, which is not 0 on them. Frames may be left out; see `skip`."""
        return self.look(mask, time_s, camera).objects

    def look(self, mask: Image, time_s: float, camera: CameraMotion | None = None) -> Sightings:
        """As `update`, with more about each object."""
        self._shape, before = mask.shape, set(self._tracks["number"].tolist())
        self.skip(camera)
        self._predict(time_s)
        blobs = Blobs(mask, _LEAST_AREA)
        if (cores := trimmed(mask, blobs)) is not None:
            blobs = Blobs(cores, _LEAST_AREA)
        if blobs.count:
            near = self.usual.regrouped(blobs, neighbours(blobs))
            held = self._assign(blobs, near)  # The blob of each track, which several may share.
            body = self._join_pieces(blobs, near, held)  # The blobs that are left go to their bodies.
            held = self._start_tracks(blobs, body, held)  # The bodies that are left are new things.
            held = self._split_crowds(blobs, body, held)
            runs, owner = self._share_out(blobs, body, held)
        else:
            held, runs, owner = np.full(len(self._tracks), -1), blobs.runs, blobs.labels
        found = Shapes.of(runs, owner, len(held))
        self._correct(found, is_shared := _is_shared(held))
        shown = self._shown(found)
        is_cut = np.asarray(((found.box[:, :2] <= 0) | (found.box[:, 2:] >= self._shape[1::-1])).any(axis=1))
        self._sample(found, ~is_shared & ~is_cut)
        objects = Objects(
            xyxy=found.box[shown].astype(np.float32),
            track=self._tracks["number"][shown],
            centroid=found.centre[shown],
            area=found.area[shown].astype(np.int64),
        )
        place = np.full(len(held), -1)
        place[shown] = np.arange(len(shown))
        self._forget()
        self.ended = tuple(sorted(before - {0, *self._tracks["number"].tolist()}))
        share = objects.area / (self.usual.area_at(objects.centroid) if self.usual.is_known else np.nan)
        return Sightings(
            objects, found.covariance[shown], share, is_shared[shown], is_cut[shown], runs, place[owner]
        )

    def skip(self, camera: CameraMotion | None) -> None:
        """Follow the camera through a frame whose mask is not given."""
        if warp := Warp.of(camera, self._shape):
            tracks = self._tracks
            for field in ("centre", "origin", "seen_at"):
                tracks[field] = warp.points(tracks[field])
            tracks["velocity"] = tracks["velocity"] @ warp.matrix.T
            tracks["covariance"] = warp.matrix @ tracks["covariance"] @ warp.matrix.T
            tracks["area"] *= np.linalg.det(warp.matrix)
            self.usual.follow(warp)

    def _predict(self, time_s: float) -> None:
        step = self._step_s = 0.0 if self._time_s is None else max(0.0, time_s - self._time_s)
        self._time_s, tracks = time_s, self._tracks
        # Nothing keeps its course for long, so across a long step the velocity counts for less.
        lead = _COASTING_S * -math.expm1(-step / _COASTING_S)
        tracks["age_s"] += step
        pace = np.hypot(*tracks["velocity"].T) / np.maximum(np.sqrt(tracks["area"]), _LEAST_SIZE) / _WALKING
        tracks["tick_s"] = step * (pace := np.maximum(pace, 1))
        tracks["centre"] += lead * tracks["velocity"]
        motion = np.array([[1, lead], [0, 1]])
        noise = np.array([[lead**3 / 3, lead**2 / 2], [lead**2 / 2, lead]])
        wander = (_ACCELERATION * self._sizes(tracks["area"])) ** 2 * pace**3
        tracks["doubt"] = motion @ tracks["doubt"] @ motion.T + wander[:, None, None] * noise

    def _assign(self, blobs: Blobs, near: Neighbours) -> Integers:
        tracks = self._tracks
        if not len(tracks):
            return np.zeros(0, np.int64)
        is_lost, area = tracks["misses"] > 0, tracks["area"]
        beneath = blobs_beneath(tracks, blobs)
        matched = match(tracks, blobs, beneath, is_lost)
        held = np.where(matched >= 0, matched, beneath)
        if (held < 0).any():
            darts = match_darts(tracks, blobs, held, self._sizes(area))
            matched, held = np.maximum(matched, darts), np.maximum(held, darts)
            tracks["centre"][darts >= 0] = blobs.shapes.centre[darts[darts >= 0]]
            tracks["velocity"][darts >= 0] = 0
        # A blob's host is the largest track in it, and the others are its guests.
        host = np.full(blobs.count + 1, -1)
        order = np.lexsort((area, (matched >= 0) | ~is_lost))
        host[held[order]] = order
        is_guest = (held >= 0) & (host[held] != np.arange(len(held)))
        room = (blobs.shapes.area[held] - area[host[held]]) / area
        is_covered = is_guest & ((room < _LEAST_ROOM) | (tracks["overlap"] > _COVERED_SHARE))
        is_swallowed = area < _SWALLOWED_SHARE * blobs.shapes.area[held]
        is_hidden = is_guest & (is_swallowed | (tracks["covered_s"] > _COVERED_S))
        if self.usual.is_known:  # What was only a piece is not looked for in a whole thing.
            usual = self.usual.area_at(tracks["centre"])
            is_hidden |= (
                is_guest
                & (area < _PIECE_SHARE * usual)
                & (blobs.shapes.area[held] < (1 + _ROOM_FOR_ANOTHER) * usual)
            )
        # Two of a size take turns as the host, so its time counts too.
        covering = (
            np.where(is_covered | is_hidden | (tracks["overlap"] > _COVERED_SHARE), 1, -1 * (held >= 0))
            * tracks["tick_s"]
        )
        tracks["covered_s"] = np.clip(tracks["covered_s"] + covering, 0, 2 * _COVERED_S)
        is_hidden |= is_lost & (matched < 0) & (is_covered | (room < 2 * _LEAST_ROOM) | ~is_guest)
        is_joined = self._settle_credit(held, is_guest, host >= 0, near)
        for track in np.flatnonzero(is_joined & is_guest & ~is_hidden & self.usual.is_known):
            if self.usual.crowd_in(blobs.runs[blobs.labels == held[track]]):
                is_joined[track], tracks["credit_s"][track] = False, _CROWD_CREDIT_S
        self._tracks = tracks[~is_joined]
        return np.asarray(np.where(is_hidden, -1, held)[~is_joined])

    def _settle_credit(self, held: Integers, is_guest: Flags, has_host: Flags, near: Neighbours) -> Flags:
        """Return which tracks have run out, and are taken for a piece of their neighbour."""
        tracks = self._tracks
        is_pair = has_host[near.small] & has_host[near.large]
        is_clinging = is_guest | np.isin(held, near.small[is_pair & near.is_close])
        rate = np.where(np.isin(held, near.small[is_pair]), _CREDIT_RATE_IN_COMPANY, _CREDIT_RATE)
        earned = np.where(is_clinging, -1, rate * (held >= 0)) * tracks["tick_s"]
        is_joined = is_clinging & (tracks["credit_s"] <= 0)
        tracks["credit_s"] = np.minimum(tracks["credit_s"] + earned, _MOST_CREDIT_S)
        return np.asarray(is_joined)

    def _join_pieces(self, blobs: Blobs, near: Neighbours, held: Integers) -> Integers:
        tracks, holder = self._tracks, np.full(blobs.count + 1, -1)
        holder[held] = np.arange(len(held))
        is_taken, joins = holder[:-1] >= 0, near.is_close
        is_torn = np.zeros(len(tracks), bool)
        # A large piece goes with a track that has just lost it: it lies where that track was expected.
        for own, piece in ((near.large, near.small), (near.small, near.large)):
            pair = np.flatnonzero(is_taken[own] & ~is_taken[piece] & ~near.is_close)
            track = holder[own[pair]]
            offset = blobs.shapes.centre[piece[pair]] - tracks["centre"][track]
            is_within = squared_distance(offset, tracks["covariance"][track]) < 1.5 * RIM
            is_torn[track[is_within]] = True
            joins[pair[is_within & (tracks["torn_s"][track] < _TORN_S)]] = True
        tracks["torn_s"] = np.where(is_torn, tracks["torn_s"] + tracks["tick_s"], 0)
        return bodies(blobs.count, near, joins, is_taken)

    def _start_tracks(self, blobs: Blobs, body: Integers, held: Integers) -> Integers:
        fresh = np.setdiff1d(body, held)
        if len(fresh):
            found, new = Shapes.of(blobs.runs, body[blobs.labels], blobs.count), np.zeros(len(fresh), _TRACK)
            new["centre"], new["covariance"] = found.centre[fresh], found.covariance[fresh]
            new["area"], new["origin"] = found.area[fresh], new["centre"]
            new["doubt"] = self._sizes(new["area"])[:, None, None] ** 2 * np.diag([1, _FIRST_SPEED**2])
            new["velocity"] = self.usual.velocity_at(new["centre"])
            self._tracks = np.concatenate([self._tracks, new])
        return np.concatenate([held, fresh])

    def _split_crowds(self, blobs: Blobs, body: Integers, held: Integers) -> Integers:
        """Give a body as many tracks as it has, for some time, seemed to hold usual things."""
        if not self.usual.is_known:
            return held
        tracks, groups = self._tracks, body[blobs.labels]
        whole, holders = (
            Shapes.of(blobs.runs, groups, blobs.count),
            np.bincount(held + 1, minlength=blobs.count + 1)[1:],
        )
        is_full = (holders > 0) & (
            whole.area > (holders + _ROOM_FOR_ANOTHER) * self.usual.area_at(whole.centre)
        )
        tracks["crowded_s"] = np.maximum(tracks["crowded_s"] - tracks["tick_s"], 0)
        for full in np.flatnonzero(is_full):
            own = np.flatnonzero(held == full)
            crowd = self.usual.crowd_in(blobs.runs[groups == full])
            if crowd is None or len(crowd.area) <= len(own):
                continue
            tracks["crowded_s"][own] += 2 * tracks["tick_s"][own]
            if tracks["crowded_s"][own].max() < _CROWDED_S:
                continue
            distances = np.linalg.norm(tracks["centre"][own, None] - crowd.centre, axis=2)
            places = linear_sum_assignment(distances)[1]
            others = np.setdiff1d(np.arange(len(crowd.area)), places)
            new = tracks[own[distances[:, others].argmin(axis=0)]]
            new["number"], new["origin"], new["age_s"] = 0, crowd.centre[others], 0
            own, places = np.append(own, len(tracks) + np.arange(len(new))), np.append(places, others)
            tracks, held = np.concatenate([tracks, new]), np.append(held, [full] * len(new))
            for field, values in crowd._asdict().items():
                tracks[field][own] = values[places]
            tracks["credit_s"][own] = np.maximum(tracks["credit_s"][own], _CROWD_CREDIT_S)
            tracks["crowded_s"][own] = tracks["covered_s"][own] = 0
        self._tracks = tracks
        return held

    def _sample(self, found: Shapes, is_whole: Flags) -> None:
        """Learn the usual thing from those that are alone, wholly in view, and have come some way."""
        tracks = self._tracks
        tracks["unsampled_s"] += tracks["tick_s"]
        has_gone = ((tracks["centre"] - tracks["origin"]) ** 2).sum(axis=1) > np.maximum(
            found.area, _LEAST_SIZE**2
        )
        is_due = (tracks["unsampled_s"] >= _SAMPLE_S) & (tracks["number"] > 0) & (found.area > 0)
        if (chosen := is_due & is_whole & has_gone).any():
            tracks["unsampled_s"][chosen] = 0
            self.usual.learn(
                tracks["number"][chosen],
                found.centre[chosen],
                found.area[chosen],
                found.covariance[chosen],
                tracks["velocity"][chosen],
            )

    def _share_out(self, blobs: Blobs, body: Integers, held: Integers) -> tuple[Runs, Integers]:
        """Runs, and the index of the track that each belongs to."""
        tracks, is_shared = self._tracks, _is_shared(held)
        holder = np.full(blobs.count + 1, -1)
        holder[held[~is_shared]] = np.flatnonzero(~is_shared)
        owner = holder[body[blobs.labels]]
        runs, owner = blobs.runs[owner >= 0], owner[owner >= 0]
        tracks["overlap"] = 0
        if not is_shared.any():
            return runs, owner
        area, centre, covariance = (tracks[field][is_shared] for field in ("area", "centre", "covariance"))
        shares, sharers, tracks["overlap"][is_shared] = share_out(
            blobs.runs,
            body[blobs.labels],
            blobs.count,
            held[is_shared],
            area,
            centre,
            fitted := covariance.copy(),
        )
        is_usual = self.usual.describes(area, centre, covariance)
        turn_like(covariance, fitted)
        if is_usual.any():
            covariance[is_usual] = self.usual.covariance_at(centre[is_usual], fitted[is_usual])
            tracks["area"][np.flatnonzero(is_shared)[is_usual]] = self.usual.area_at(centre[is_usual])
        tracks["covariance"][is_shared] = covariance
        return np.concatenate([runs, shares]), np.concatenate([owner, np.flatnonzero(is_shared)[sharers]])

    def _correct(self, found: Shapes, is_shared: Flags) -> None:
        tracks, is_seen, step = self._tracks, found.area > 0, self._step_s
        size, doubt = self._sizes(tracks["area"]), tracks["doubt"]
        # When a piece comes or goes, the centroid jumps though the thing does not.
        change = np.abs(found.area - tracks["area"]) / np.maximum(found.area, tracks["area"])
        jitter = np.where(is_shared, _JITTER_WHEN_SHARING, _JITTER) * size
        error = jitter**2 + (change / 2) ** 2 * tracks["area"]
        gain = doubt[:, 0] / (doubt[:, 0, 0] + error)[:, None] * is_seen[:, None]
        surprise = found.centre - tracks["centre"]
        tracks["centre"] += gain[:, :1] * surprise
        tracks["velocity"] += gain[:, 1:] * surprise
        doubt -= gain[:, :, None] * doubt[:, None, 0]
        doubt *= np.minimum(1, (_MOST_DOUBT * size) ** 2 / doubt[:, 0, 0])[:, None, None]
        tracks["velocity"][~is_seen] *= math.exp(-step / _COASTING_S)

        # The shape is learnt only from a thing that is alone. It turns at once, but grows slowly.
        is_alone, rate = is_seen & ~is_shared, -np.expm1(-tracks["tick_s"] / _SHAPE_MEMORY_S)
        turn_like(covariance := tracks["covariance"][is_alone], found.covariance[is_alone])
        tracks["covariance"][is_alone] = covariance + rate[is_alone, None, None] * (
            found.covariance[is_alone] - covariance
        )
        tracks["area"] += rate * is_alone * (found.area - tracks["area"])
        tracks["sightings"] += is_seen
        tracks["seen_at"][is_seen] = found.centre[is_seen]
        tracks["misses"] = np.where(is_seen, 0, tracks["misses"] + 1)
        tracks["unseen_s"] = np.where(is_seen, 0, tracks["unseen_s"] + tracks["tick_s"])

    def _shown(self, found: Shapes) -> Integers:
        """The tracks to report, in the order of their numbers, which the new ones are given here."""
        tracks = self._tracks
        way, age_s = np.hypot(*(tracks["centre"] - tracks["origin"]).T), tracks["age_s"]
        has_gone = (way > _DWARF_WAY * self._sizes(tracks["area"])) & (age_s >= _DWARF_S)
        is_dwarf = found.area < _DWARF_SHARE * found.area.max(initial=0)
        is_proven = (found.area >= _SPECK_AREA) | (tracks["sightings"] >= _SPECK_SIGHTINGS)
        is_proven = is_proven & (~is_dwarf | has_gone | (age_s >= _STILL_DWARF_S)) | (tracks["number"] > 0)
        shown = np.flatnonzero(is_proven & (found.area >= max(1, self._min_area)))
        new = shown[tracks["number"][shown] == 0]
        tracks["number"][new] = self.numbers_given + 1 + np.arange(len(new))
        self.numbers_given += len(new)
        return shown[np.argsort(tracks["number"][shown])]

    def _forget(self) -> None:
        tracks = self._tracks
        has_left = ((tracks["centre"] < 0) | (tracks["centre"] > self._shape[1::-1])).any(axis=1)
        # What was seen only once or twice was most likely noise.
        is_noise = (tracks["number"] == 0) | (tracks["misses"] > 3 * tracks["sightings"])
        is_stale = (tracks["unseen_s"] > _MEMORY_S) & (tracks["misses"] > _MEMORY_MISSES)
        self._tracks = tracks[(tracks["misses"] == 0) | ~(has_left | is_noise | is_stale)]

    def _sizes(self, area: Floats) -> Floats:
        return np.maximum(np.minimum(np.sqrt(area), _MOST_SIZE_SHARE * math.hypot(*self._shape)), _LEAST_SIZE)


def _is_shared(held: Integers) -> Flags:
    return np.asarray((held >= 0) & (np.bincount(held + 1)[held + 1] > 1))
