"""Ellipses, given as 2 x 2 covariances, and the shift of the picture when the camera moves."""

import cmath
import math
from typing import NamedTuple, Self, TypeVar, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.tracking.records import Floats

Level = TypeVar("Level", np.uint8, np.float32)
_MOST_ZOOM = 1e3  # No track outlasts such a zoom, and one with no bound could overflow.


def determinant(covariance: Floats) -> Floats:
    return covariance[..., 0, 0] * covariance[..., 1, 1] - covariance[..., 0, 1] ** 2


def squared_distance(offset: Floats, covariance: Floats) -> Floats:
    """The squared Mahalanobis distance."""
    x, y = offset[..., 0], offset[..., 1]
    scaled = covariance[..., 1, 1] * x * x - 2 * covariance[..., 0, 1] * x * y + covariance[..., 0, 0] * y * y
    return scaled / determinant(covariance)


def unlikeness(first: Floats, second: Floats) -> Floats:
    """The part of the Bhattacharyya distance that compares two ellipses' lengths and directions."""
    return np.log(determinant((first + second) / 2) / np.sqrt(determinant(first) * determinant(second)))


class CameraMotion(NamedTuple):
    """How the camera has moved since the frame before.

    Args:
        x: pixels to the right.
        y: pixels down.
        roll: degrees clockwise, as seen from behind the camera.
        zoom: above 1 if it has zoomed in.
        aligned: whether the frame was aligned to the model. If not, the camera is taken to have stood still.
        lost: whether alignment was lost, so that the model started again with this frame.
    """

    x: float = 0.0
    y: float = 0.0
    roll: float = 0.0
    zoom: float = 1.0
    aligned: bool = False
    lost: bool = False


def joined(first: CameraMotion, later: CameraMotion) -> CameraMotion:
    """Both moves as one. The later shift is measured in a picture that the first has turned and zoomed."""
    shift = complex(later.x, later.y) * cmath.rect(1 / first.zoom, math.radians(first.roll))
    zoom = min(max(first.zoom * later.zoom, 1 / _MOST_ZOOM), _MOST_ZOOM)
    return CameraMotion(first.x + shift.real, first.y + shift.imag, first.roll + later.roll, zoom)


class Warp(NamedTuple):
    """Takes a place in the last frame to the same place of the scene in this one."""

    matrix: Floats
    shift: Floats

    @classmethod
    def of(cls, camera: CameraMotion | None, shape: tuple[int, ...]) -> Self | None:
        """None if the camera stood still."""
        if camera is None or (camera.x, camera.y, camera.roll, camera.zoom) == (0, 0, 0, 1):
            return None
        cos, sin = math.cos(math.radians(camera.roll)), math.sin(math.radians(camera.roll))
        matrix = camera.zoom * np.array([[cos, sin], [-sin, cos]])
        middle = (np.array([shape[1], shape[0]]) - 1) / 2
        return cls(matrix, middle - matrix @ np.add(middle, (camera.x, camera.y)))

    def points(self, points: Floats) -> Floats:
        return points @ self.matrix.T + self.shift

    def picture(self, picture: NDArray[Level], beyond: NDArray[Level]) -> NDArray[Level]:
        """The last frame's picture as this frame shows it, with a copy of `beyond` where it shows nothing."""
        affine, size = np.column_stack([self.matrix, self.shift]), picture.shape[1::-1]
        moved = cv2.warpAffine(picture, affine, size, beyond.copy(), borderMode=cv2.BORDER_TRANSPARENT)
        return cast(NDArray[Level], moved)
