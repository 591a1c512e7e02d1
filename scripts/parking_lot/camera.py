"""The fixed camera and the sun. The world is in metres: x along the aisle, y away from us, z up."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Points: TypeAlias = NDArray[np.float64]

WIDTH, HEIGHT = 480, 270
POSITION = np.array([-6.0, -17.0, 12.0])
_AIMED_AT = np.array([0.0, 3.0, 0.0])
_FOCAL_LENGTH_PIXELS = 500.0


def unit(vector: ArrayLike) -> Points:
    return np.asarray(vector, np.float64) / np.linalg.norm(np.asarray(vector))


TO_SUN = unit([-0.55, -0.2, 0.8])


def _projection() -> Points:
    forward = unit(_AIMED_AT - POSITION)
    right = unit(np.cross(forward, [0, 0, 1]))
    rotation = np.stack([right, np.cross(forward, right), forward])
    lens = np.array([[_FOCAL_LENGTH_PIXELS, 0, WIDTH / 2], [0, _FOCAL_LENGTH_PIXELS, HEIGHT / 2], [0, 0, 1]])
    return np.asarray(lens @ np.column_stack([rotation, -rotation @ POSITION]))


PROJECTION = _projection()


def to_pixels(points: Points) -> Points:
    projected = points @ PROJECTION[:, :3].T + PROJECTION[:, 3]
    return projected[:, :2] / projected[:, 2:]


def shadow_of(points: Points) -> Points:
    return np.asarray(points - points[:, 2:] * TO_SUN / TO_SUN[2])


def placed(points: Points, x: float, y: float, heading: float) -> Points:
    """Points of a thing that faces +x at the origin, turned by `heading` radians and moved to (x, y)."""
    cos, sin = np.cos(heading), np.sin(heading)
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return np.asarray(points @ turn + (x, y, 0))
