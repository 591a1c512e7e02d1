"""Ellipses, given as 2 x 2 covariances, and the shift of the picture when the camera moves."""

import math
from typing import NamedTuple, Protocol, Self

import numpy as np

from bgsep.tracking.records import Floats


def determinant(covariance: Floats) -> Floats:
    return covariance[..., 0, 0] * covariance[..., 1, 1] - covariance[..., 0, 1] ** 2


def squared_distance(offset: Floats, covariance: Floats) -> Floats:
    """The squared Mahalanobis distance."""
    x, y = offset[..., 0], offset[..., 1]
    scaled = covariance[..., 1, 1] * x * x - 2 * covariance[..., 0, 1] * x * y + covariance[..., 0, 0] * y * y
    return scaled / determinant(covariance)


class Camera(Protocol):
    """How the camera has moved since the frame before, as `Result.camera` gives it."""

    @property
    def x(self) -> float: ...
    @property
    def y(self) -> float: ...
    @property
    def roll(self) -> float: ...
    @property
    def zoom(self) -> float: ...


class Warp(NamedTuple):
    """Takes a place in the last frame to the same place of the scene in this one."""

    matrix: Floats
    shift: Floats

    @classmethod
    def of(cls, camera: Camera | None, shape: tuple[int, ...]) -> Self | None:
        """None if the camera stood still."""
        if camera is None or (camera.x, camera.y, camera.roll, camera.zoom) == (0, 0, 0, 1):
            return None
        cos, sin = math.cos(math.radians(camera.roll)), math.sin(math.radians(camera.roll))
        matrix = camera.zoom * np.array([[cos, sin], [-sin, cos]])
        middle = (np.array([shape[1], shape[0]]) - 1) / 2
        return cls(matrix, middle - matrix @ np.add(middle, (camera.x, camera.y)))

    def points(self, points: Floats) -> Floats:
        return points @ self.matrix.T + self.shift
