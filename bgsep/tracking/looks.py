"""The colours of a thing's two halves, by which it is known again after it was hidden."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsep.frames import AnyFrame, PlanarFrame, as_image
from bgsep.tracking.records import Floats, Integers
from bgsep.tracking.tracker import Sightings

_ALONG_A_RUN = np.array([0.25, 0.5, 0.75])
_MOST_RUNS = 4000
# Light changes the brightness more than the hue, so Y counts for less than Cb and Cr.
_BGR_TO_LEVELS = np.array([[0.098, 0.439, -0.071], [0.504, -0.291, -0.368], [0.257, -0.148, 0.439]])
_SPREADS = np.array([14.0, 3.5, 3.5])


def looks_of(seen: Sightings, picture: AnyFrame) -> Floats:
    """n x 2 x 3, the mean colour at each end of an object's long axis, in units of its usual spread."""
    count, chosen = len(seen.objects), np.flatnonzero(seen.owner >= 0)
    chosen = chosen[:: len(chosen) // _MOST_RUNS + 1]
    (y, start, stop), owner = seen.runs[chosen].repeat(3, axis=0).T, seen.owner[chosen].repeat(3)
    x = start + ((stop - start) * np.tile(_ALONG_A_RUN, len(chosen))).astype(np.int64)
    spread, centre = seen.covariance, seen.objects.centroid[owner]
    angle = np.arctan2(2 * spread[:, 0, 1], spread[:, 0, 0] - spread[:, 1, 1]) / 2
    is_beyond = (x - centre[:, 0]) * np.cos(angle)[owner] + (y - centre[:, 1]) * np.sin(angle)[owner] > 0
    half, weight = 2 * owner + is_beyond, (stop - start).astype(float)
    sums = [np.bincount(half, weight * levels, 2 * count) for levels in (*_levels_at(picture, x, y), 1)]
    with np.errstate(invalid="ignore"):  # A speck may have no second half.
        return np.asarray((np.column_stack(sums[:3]) / sums[3][:, None] / _SPREADS).reshape(count, 2, 3))


def _levels_at(picture: AnyFrame, x: Integers, y: Integers) -> list[NDArray[Any]]:
    if isinstance(picture, PlanarFrame):
        return [plane[y // step, x // step] for plane, step in zip(picture.planes, (1, 2, 2), strict=True)]
    levels = as_image(picture)[y, x].reshape(len(x), -1)
    return list((np.broadcast_to(levels, (len(x), 3)) @ _BGR_TO_LEVELS).T)


def mean_look(looks: Floats) -> Floats:
    """NaN if there is none. An axis has no front, so each is first turned to match the last."""
    looks = looks[np.isfinite(looks).all(axis=(1, 2))]
    if not len(looks):
        return np.full((2, 3), np.nan)
    is_turned = _squared(looks[:, ::-1], looks[-1]) < _squared(looks, looks[-1])
    return np.asarray(np.where(is_turned[:, None, None], looks[:, ::-1], looks).mean(axis=0))


def difference(first: Floats, second: Floats) -> Floats:
    """About 1 for two looks of one thing, and NaN if either is unknown."""
    return np.sqrt(np.minimum(_squared(first, second), _squared(first, second[..., ::-1, :])) / 2)


def _squared(first: Floats, second: Floats) -> Floats:
    return np.asarray(((first - second) ** 2).sum(axis=(-2, -1)))
