"""Learn the usual thing of a scene from the lone ones, and tell when a blob is several of them.

Things on flat ground grow in step with their place in the picture, so one plane gives the size everywhere.
No direction is taken for "up": things that all lie one way are *upright*, and any others may turn.
"""

import math
from typing import NamedTuple

import numpy as np

from bgsep.kernels.masks.bits import Runs
from bgsep.kernels.masks.sharing import RIM, share_out, turn_like
from bgsep.tracking.blobs import Blobs, Neighbours, Shapes
from bgsep.tracking.geometry import Warp, squared_distance, unlikeness
from bgsep.tracking.records import Flags, Floats, Integers

_SAMPLE = np.dtype(
    [
        ("track", np.int64),
        ("centre", float, 2),
        ("area", float),
        ("covariance", float, (2, 2)),
        ("velocity", float, 2),
    ]
)
_MOST_SAMPLES, _MOST_OF_A_TRACK, _FEWEST_SAMPLES, _FEWEST_TRACKS = 600, 60, 8, 2
_SPREAD = 0.15  # by which the side of one thing of a kind differs from the next's
_AGREEING_SHARE, _AGREEING_SHARE_IF_TURNING = 0.5, 0.9
_FLATNESS = 0.002  # This keeps the plane level along any direction in which the samples do not spread.
_UPRIGHT_SCATTER = 0.3
_USUAL_AREAS, _MOST_UNLIKE = (0.55, 1.45), 0.25
_FLOW_REACH, _ONE_WAY = 3.0, 0.9

# Areas are shares of the usual one, and distances are in the standard deviations of its ellipse.
_LEAST_PIECE, _LEAST_MAIN_PIECE, _LARGEST_PIECE, _PIECES_APART, _MOST_PIECES = 0.02, 0.12, 0.65, 3.2, 100
_LEAST_CROWD, _MOST_IN_A_CROWD, _LEAST_APART = 1.35, 4, 1.8
_SOLID, _PERFECT, _COST_OF_ONE_MORE = 0.8, 0.87, 0.03  # in intersection over union
_GRID = 40


class Crowd(NamedTuple):
    """The ellipses of the usual things that together explain a blob."""

    area: Floats
    centre: Floats
    covariance: Floats


class UsualThing:
    """Its size at each place, and its shape. Until most lone things agree on those, it is not `is_known`."""

    def __init__(self) -> None:
        self._samples = np.zeros(0, _SAMPLE)
        self._unfitted = 0
        self._plane, self._sides, self._shape = np.zeros(3), (0.0, 0.0), np.eye(2)
        self.is_known = self.is_upright = False

    def learn(
        self, track: Integers, centre: Floats, area: Floats, covariance: Floats, velocity: Floats
    ) -> None:
        """Take some sightings of whole, lone things."""
        new = np.zeros(len(track), _SAMPLE)
        new["track"], new["centre"], new["area"], new["covariance"] = track, centre, area, covariance
        new["velocity"] = velocity
        self._samples = np.concatenate([self._samples, new])
        if len(self._samples) > _MOST_SAMPLES:
            self._thin_out()
        self._unfitted += len(new)
        if len(self._samples) >= _FEWEST_SAMPLES and self._unfitted > len(self._samples) / 20:
            self._unfitted = 0
            self._fit()

    def follow(self, warp: Warp) -> None:
        """Keep the samples on the scene while the camera moves. The next fit follows them."""
        samples = self._samples
        samples["centre"] = warp.points(samples["centre"])
        samples["area"] *= np.linalg.det(warp.matrix)
        samples["covariance"] = warp.matrix @ samples["covariance"] @ warp.matrix.T

    def area_at(self, centre: Floats) -> Floats:
        side: Floats = np.clip(centre @ self._plane[:2] + self._plane[2], *self._sides)
        return side * side

    def covariance_at(self, centre: Floats, own: Floats) -> Floats:
        """Things that may turn lie as their `own` ellipses do."""
        covariance = self.area_at(centre)[:, None, None] * self._shape
        if not self.is_upright:
            turn_like(covariance, np.ascontiguousarray(own))
        return covariance

    def describes(self, area: Floats, centre: Floats, covariance: Floats) -> Flags:
        """Whether each of these has about the usual size and shape."""
        if not self.is_known:
            return np.zeros(len(area), bool)
        share, usual = area / self.area_at(centre), self.covariance_at(centre, covariance)
        is_alike = unlikeness(usual, covariance) < _MOST_UNLIKE
        return (share > _USUAL_AREAS[0]) & (share < _USUAL_AREAS[1]) & is_alike

    def velocity_at(self, centre: Floats) -> Floats:
        """How things move near each place, where they all go one way, as on a road; and elsewhere 0."""
        samples = self._samples
        distance = ((centre[:, None] - samples["centre"]) ** 2).sum(axis=2) / samples["area"]
        weight = 1 / (1 + distance) ** 2 * (distance < _FLOW_REACH**2)
        flow, speed = weight @ samples["velocity"], weight @ np.hypot(*samples["velocity"].T)
        is_one_way = (np.hypot(*flow.T) > _ONE_WAY * speed) & (np.count_nonzero(weight, axis=1) >= 3)
        return np.asarray(flow * (is_one_way / (weight.sum(axis=1) + 1e-9))[:, None])

    def regrouped(self, blobs: Blobs, near: Neighbours) -> Neighbours:
        """A usual thing is no piece of its neighbour, and pieces that together fit in one are close."""
        if not self.is_known:
            return near
        area, centre, covariance, _ = blobs.shapes
        is_close = near.is_close & ~self.describes(area, centre, covariance)[near.small]
        share = area / self.area_at(centre)
        pieces = np.flatnonzero((share > _LEAST_PIECE) & (share < _LARGEST_PIECE))[
            : _MOST_PIECES * self.is_upright
        ]
        usual = self.covariance_at(centre[pieces], covariance[pieces])
        is_within = squared_distance(centre[pieces, None] - centre[pieces], usual) < _PIECES_APART**2
        is_within &= (share[pieces, None] < share[pieces]) & (share[pieces] > _LEAST_MAIN_PIECE)
        small, large = (pieces[each] for each in np.nonzero(is_within))
        more = Neighbours(small, large, np.ones(len(small)), np.ones(len(small), bool))
        return Neighbours._make(map(np.concatenate, zip(near._replace(is_close=is_close), more, strict=True)))

    def crowd_in(self, runs: Runs) -> Crowd | None:
        """The usual things that explain these pixels, if they do so better than one large thing would."""
        whole = Shapes.of(runs, np.zeros(len(runs), np.int64), 1)
        share = float(whole.area[0] / self.area_at(whole.centre)[0])
        if not _LEAST_CROWD < share < _MOST_IN_A_CROWD + 0.5:
            return None
        points, is_set = _sampled(runs, whole.box[0])
        alone = _overlap(points, is_set, whole.centre, whole.covariance)
        if alone > _SOLID:  # A car is so, and only a near perfect fit may cut it.
            alone = max(alone + _COST_OF_ONE_MORE, _PERFECT)
        if alone > _PERFECT + _COST_OF_ONE_MORE:
            return None
        counts = {max(math.floor(share), 2), min(max(round(share + 0.2), 2), _MOST_IN_A_CROWD)}
        crowds = [crowd for count in sorted(counts) for crowd in self._fitted(runs, whole, count)]
        crowds = [crowd for crowd in crowds if _nearest(crowd) >= _LEAST_APART**2]
        fits = [
            _overlap(points, is_set, *crowd[1:]) - _COST_OF_ONE_MORE * (len(crowd.area) - 1)
            for crowd in crowds
        ]
        return crowds[int(np.argmax(fits))] if max(fits, default=0) > alone else None

    def _fitted(self, runs: Runs, whole: Shapes, count: int) -> list[Crowd]:
        """They start in a row, along the direction in which the blob is most spread beyond one of them."""
        lying = whole.covariance.repeat(count, axis=0)
        across = np.linalg.inv(lying).astype(float)
        crowds, zeros = [], np.zeros(len(runs), np.int64)
        for own in [lying] if self.is_upright else [lying, across]:
            covariance = self.covariance_at(whole.centre.repeat(count, axis=0), own)
            spreads, axes = np.linalg.eigh(whole.covariance[0] - covariance[0])
            steps = np.linspace(-1, 1, count)
            centre = whole.centre + np.outer(steps / steps.std(), axes[:, 1] * math.sqrt(max(spreads[1], 1)))
            area = self.area_at(centre)
            share_out(runs, zeros, 1, zeros[:1].repeat(count), area, centre, covariance)
            crowds.append(Crowd(area, centre, self.covariance_at(centre, covariance)))
        return crowds

    def _thin_out(self) -> None:
        """The oldest go, but first those of a thing that has stayed for long."""
        tracks = self._samples["track"]
        _, which, counts = np.unique(tracks, return_inverse=True, return_counts=True)
        is_spare = (counts[which] > _MOST_OF_A_TRACK) & (np.arange(len(tracks)) % 3 == 0)
        self._samples = self._samples[~is_spare][-_MOST_SAMPLES * 4 // 5 :]

    def _fit(self) -> None:
        samples = self._samples
        side, middle = np.sqrt(samples["area"]), samples["centre"].mean(axis=0)
        _, which, counts = np.unique(samples["track"], return_inverse=True, return_counts=True)
        # A thing that stays counts for little more than one that passes, and a speck for less than either.
        prior = np.minimum(side / np.quantile(side, 0.75), 0.5) / np.sqrt(counts[which])
        order = np.argsort(side)
        usual = side[order][np.searchsorted(np.cumsum(prior[order]), prior.sum() / 2)]
        design = np.column_stack([(samples["centre"] - middle) / (10 * usual), np.ones(len(side))])
        plane = np.array([0, 0, usual])
        for spread in _SPREAD * np.array([3, 2, 1.5, 1, 1, 1]):
            expected = np.maximum(design @ plane, usual / 5)
            error = np.log(side / expected) / spread
            weight = prior / (1 + error**2) ** 2 * (usual / expected) ** 2
            normal = (design.T * weight) @ design + np.diag([_FLATNESS, _FLATNESS, 0]) * weight.sum()
            plane = np.linalg.solve(normal, (design.T * weight) @ side)
        agrees = np.abs(error) < 1.5
        self._learn_shape(
            samples["covariance"][agrees] / samples["area"][agrees, None, None]
            if agrees.any()
            else self._shape[None]
        )
        # Things that may turn can be laid over any blob, so more is asked of them.
        needed = _AGREEING_SHARE if self.is_upright else _AGREEING_SHARE_IF_TURNING
        self.is_known = (
            prior[agrees].sum() > needed * prior.sum() and len(set(which[agrees])) >= _FEWEST_TRACKS
        )
        if self.is_known:
            slope = plane[:2] / (10 * usual)
            self._plane = np.append(slope, plane[2] - slope @ middle)
            self._sides = 0.7 * side[agrees].min(), 1.5 * side[agrees].max()

    def _learn_shape(self, shapes: Floats) -> None:
        # A direction and its opposite are one, so the angles are doubled.
        leans = shapes[:, 0, 0] - shapes[:, 1, 1] + 2j * shapes[:, 0, 1]
        scatter = np.median(np.abs(leans - leans.mean()) / np.trace(shapes, axis1=1, axis2=2))
        self.is_upright = bool(scatter < _UPRIGHT_SCATTER)
        lengths = np.diag(np.median(np.linalg.eigvalsh(shapes), axis=0))
        turn_like(shape := lengths[None].astype(float), shapes.mean(axis=0, keepdims=True))
        self._shape = shape[0]


def _nearest(crowd: Crowd) -> float:
    apart = squared_distance(crowd.centre[:, None] - crowd.centre, crowd.covariance)
    return float(apart[~np.eye(len(apart), dtype=bool)].min())


def _sampled(runs: Runs, box: Integers) -> tuple[Floats, Flags]:
    """Points on a grid around the box, and whether each is in a run."""
    left, top, right, bottom = box.tolist()
    margin = max(right - left, bottom - top) // 6 + 1
    step = max(round(math.sqrt((right - left + 2 * margin) * (bottom - top + 2 * margin)) / _GRID), 1)
    y, x = (
        each.ravel()
        for each in np.mgrid[top - margin : bottom + margin : step, left - margin : right + margin : step]
    )
    width = right + 2 * margin + step
    run = np.searchsorted(runs[:, 0] * width + runs[:, 1], y * width + x, "right") - 1
    is_set = (runs[run, 0] == y) & (runs[run, 1] <= x) & (x < runs[run, 2])
    return np.column_stack([x, y]).astype(float), is_set


def _overlap(points: Floats, is_set: Flags, centre: Floats, covariance: Floats) -> float:
    """The intersection over the union of some ellipses and the points that are set."""
    is_inside = (squared_distance(points[:, None] - centre, covariance) < RIM).any(axis=1)
    return float(np.sum(is_inside & is_set) / max(int(np.sum(is_inside | is_set)), 1))
