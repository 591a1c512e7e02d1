"""Where a frame lies on the canvas, and the frame's result from the canvas's.

A pose is a 3 x 3 homography between pixel coordinates (x, y), in which a pixel's centre is a whole number.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias, TypeVar, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.frames import split_planes
from bgsep.images import Image, to_bgr
from bgsep.methods.grid import Grid
from bgsep.result import Pictures, Planes, Result, result_of
from bgsep.tracking.geometry import CameraMotion

Pose: TypeAlias = NDArray[np.float64]
Points: TypeAlias = NDArray[np.float64]
"""n x 2."""
Level = TypeVar("Level", np.uint8, np.float32)

_RIM_PIXELS = 4  # are not scene: many cameras leave a dark line at the edge, and a warp spreads it by two
_FRACTION_BITS = 4


class Box(NamedTuple):
    """A rectangle of pixels. `right` and `bottom` are one past its last."""

    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> Self:
        return cls(0, 0, shape[1], shape[0])

    @classmethod
    def around(cls, points: Points, unit: int = 1) -> Self:
        """The least one that holds the points, and whose sides lie on multiples of `unit`."""
        low, high = np.floor(points.min(0) / unit), np.floor(points.max(0) / unit) + 1
        return cls(*(int(side) * unit for side in (*low, *high)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def corners(self, inset: float = 0) -> Points:
        """The centres of its corner pixels, clockwise, moved inward by `inset`."""
        left, top = self.left + inset, self.top + inset
        right, bottom = self.right - 1 - inset, self.bottom - 1 - inset
        return np.array([[left, top], [right, top], [right, bottom], [left, bottom]], np.float64)


def shift(x: float, y: float) -> Pose:
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], np.float64)


def inverse(pose: Pose) -> Pose:
    return cast(Pose, cv2.invert(pose)[1])


def project(pose: Pose, points: Points) -> Points:
    return cast(Points, cv2.perspectiveTransform(points[None], pose)[0])


def from_cells(scale: int) -> Pose:
    """The pose that takes a cell to the pixel at its centre."""
    return np.array([[scale, 0, (scale - 1) / 2], [0, scale, (scale - 1) / 2], [0, 0, 1]], np.float64)


def on_cells(pose: Pose, scale: int) -> Pose:
    """The same pose, between grids of cells."""
    return inverse(from_cells(scale)) @ pose @ from_cells(scale)


def is_whole_shift(pose: Pose) -> bool:
    return bool(np.abs(pose - shift(*pose[:2, 2].round())).max() < 1e-9)


def faces_away(pose: Pose, box: Box) -> bool:
    """Whether the pose turns the middle of the box by over 90 degrees. A warp then shows what is behind."""
    return bool(pose[2] @ np.append(box.corners().mean(0), 1) * np.linalg.det(pose) <= 0)


def warp(
    picture: NDArray[Level],
    pose: Pose,
    shape: tuple[int, ...],
    blend: int = cv2.INTER_NEAREST,
    beyond: int = 0,
) -> NDArray[Level]:
    """A picture of this shape, in which each pixel p of `picture` has gone to pose(p)."""
    size = shape[1], shape[0]
    return cast(
        NDArray[Level], cv2.warpPerspective(picture, pose, size, flags=blend, borderValue=[beyond] * 4)
    )


def motion_between(before: Pose, after: Pose, box: Box) -> CameraMotion:
    """How the camera moved between two poses, as the middle of the picture shows it."""
    middle = box.corners().mean(0)
    here, right, below = project(inverse(before) @ after, middle + np.array([[0, 0], [1, 0], [0, 1]]))
    (a, c), (b, d), (x, y) = right - here, below - here, here - middle
    roll, zoom = math.degrees(math.atan2(c - b, a + d)), abs(a * d - b * c) ** -0.5
    return CameraMotion(float(x), float(y), roll, float(zoom), aligned=True)


class View:
    """One frame's place on the canvas.

    Attributes:
        pose: from the frame to the canvas.
        box: the part of the frame that shows the scene, without black bars.
        grid: the canvas's.
    """

    def __init__(self, pose: Pose, box: Box, grid: Grid, withheld: Image | None = None) -> None:
        """The cells of `withheld` count as hidden, wherever they lie."""
        self.pose, self.box, self.grid, self._withheld = pose, box, grid, withheld

    @cached_property
    def corners(self) -> Points:
        return project(self.pose, self.box.corners())

    @cached_property
    def hidden(self) -> Image:
        """The mask of the cells that the frame does not show whole."""
        scale, hidden = self.grid.scale, np.full(self.grid.shape, 255, np.uint8)
        # A polygon takes in the cells that it touches, and a cell reaches half a cell beyond its centre.
        corners = project(inverse(from_cells(scale)) @ self.pose, self.box.corners(_RIM_PIXELS + scale - 1))
        cv2.fillConvexPoly(
            hidden, np.rint(corners * 2**_FRACTION_BITS).astype(np.int32), 0, shift=_FRACTION_BITS
        )
        return hidden if self._withheld is None else hidden | self._withheld

    def mask_in_frame(self, mask: Image, frame_shape: tuple[int, ...]) -> Image:
        """The canvas's mask, as the frame shows it."""
        out = np.zeros(frame_shape[:2], np.uint8)
        back = inverse(self.pose)
        # Masks are mostly empty, so only the box around what is set is warped.
        left, top, width, height = cv2.boundingRect(mask)
        if not width:
            return out
        around = Box.around(project(back, Box(left, top, left + width, top + height).corners(-1)))
        rim = _RIM_PIXELS + 2 * (self.grid.scale - 1)
        inner = Box(self.box.left + rim, self.box.top + rim, self.box.right - rim, self.box.bottom - rim)
        part = Box(*np.maximum(around[:2], inner[:2]), *np.minimum(around[2:], inner[2:]))
        if min(part.shape) > 0:
            out[part.slices] = warp(mask, shift(-part.left, -part.top) @ back, part.shape)
            # The model cannot see the frame's rim, so what touches the rim is taken to go on to the edge.
            shown = out[self.box.slices]
            shown[:rim], shown[-rim:] = shown[rim], shown[-rim - 1]
            shown[:, :rim], shown[:, -rim:] = shown[:, rim, None], shown[:, -rim - 1, None]
        return out


def aligned_result(
    frame: Image, view: View, mask: Image, draw: Callable[[], Image], unknown: Image
) -> Result:
    """A result on the canvas, brought back to the frame's own coordinates.

    `draw` gives the canvas's background as I420. In the cells of `unknown` the frame stands in for it.
    """
    frame = frame.copy()
    planes = Planes(lambda: _background_in_frame(frame, view, draw(), unknown))
    pictures = Pictures(
        frame, lambda: Grid(frame.shape, 1).to_frame(planes.background.ravel()), planes=planes
    )
    return result_of(view.mask_in_frame(mask, frame.shape), pictures)


def _background_in_frame(frame: Image, view: View, known: Image, unknown: Image) -> Image:
    back, out, scale = inverse(view.pose), to_planes(frame), view.grid.scale
    targets = split_planes(out)
    # Cubic weights reach two pixels, and a chroma sample's two of its own.
    usable = cv2.erode(~unknown, np.ones((3, 3), np.uint8), iterations=-(-3 // scale), borderValue=0)
    where = np.zeros(targets[0].shape, np.uint8)
    to_box = shift(-view.box.left, -view.box.top) @ back @ from_cells(scale)
    where[view.box.slices] = warp(cast(Image, usable), to_box, view.box.shape)
    cv2.copyTo(warp(split_planes(known)[0], back, where.shape, cv2.INTER_CUBIC), where, targets[0])
    where = np.ascontiguousarray(where[::2, ::2])
    for source, target in zip(split_planes(known)[1:], targets[1:], strict=True):
        cv2.copyTo(warp(source, on_cells(back, 2), where.shape, cv2.INTER_LINEAR), where, target)
    return out


def to_planes(picture: Image) -> Image:
    height, width = picture.shape[:2]
    if height % 2 or width % 2:
        picture = cast(Image, cv2.copyMakeBorder(picture, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE))
    return cast(Image, cv2.cvtColor(to_bgr(picture), cv2.COLOR_BGR2YUV_I420))
