"""The canvas: the part of the scene that the model holds, and the ground that it has held before.

A model has one size. When the view leaves its canvas, zooms, or comes to rest, a new model is made on a new
canvas, and starts from the `Ground` of the old ones.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image
from bgsep.methods.camera.view import (
    Box,
    Points,
    Pose,
    View,
    inverse,
    is_whole_shift,
    on_cells,
    project,
    shift,
    warp,
)
from bgsep.methods.grid import Grid

LARGEST_AREA = 1.8  # in frames; the time of a frame grows with it
_MARGIN, _LEAD = 0.04, 0.12  # of the frame's longer side: all round, and more where the view is heading
_LARGEST_STRETCH = 0.12  # a zoom or a roll beyond this wastes either the frame's detail or the canvas's area
_MOST_TILES = 6
_COVERED_SHARE = 0.9

Learnt: TypeAlias = dict[str, NDArray[np.float32]]
"""Whatever else a model knows of each cell, by name. Each is n x h x w."""


@dataclass(frozen=True)
class Ground:
    """What a model knows of the scene, in a form that can be moved to another canvas."""

    picture: Image
    """The background."""
    known: Image
    """The mask of the cells in which that has been seen."""
    learnt: Learnt = field(default_factory=dict)
    pose: Pose = field(default_factory=lambda: np.eye(3))
    """From this ground to the present canvas."""

    def moved(self, pose: Pose) -> Self:
        return replace(self, pose=pose @ self.pose)


class Canvas(NamedTuple):
    """A new canvas."""

    pose: Pose
    """From the old one to it."""
    grid: Grid


def _around(points: Points, frame: Grid) -> Canvas:
    box = Box.around(points, math.lcm(2, frame.scale))  # old cells and chroma samples stay whole
    return Canvas(shift(-box.left, -box.top), Grid((*box.shape, *frame.frame_shape[2:]), frame.scale))


def _widened(points: Points, share: float, frame: Grid) -> Points:
    margin = share * max(frame.padded_size)
    return np.stack([points.min(0) - margin, points.max(0) + margin])


def is_stretched(pose: Pose, box: Box) -> bool:
    """Whether the pose is too far from a plain shift."""
    before = box.corners()
    after = project(pose, before)
    sides, were = after - np.roll(after, 1, 0), before - np.roll(before, 1, 0)
    return bool((np.hypot(*(sides - were).T) > _LARGEST_STRETCH * np.hypot(*were.T)).any())


def covering(corners: Points, frame: Grid) -> Canvas | None:
    """The canvas that holds these corners of views, unless it would be too large."""
    canvas = _around(_widened(corners, _MARGIN / 2, frame), frame)
    return canvas if canvas.grid.cells <= LARGEST_AREA * frame.cells else None


def next_canvas(view: View, frame: Grid) -> Canvas | None:
    """The canvas to go on with, if the view no longer suits its own. The frame's own grid never does."""
    if is_stretched(view.pose, view.box):
        canvas = _around(_widened(view.box.corners(), _MARGIN, frame), frame)
        return canvas._replace(pose=canvas.pose @ inverse(view.pose))
    held = Box.of(view.grid.padded_size).corners()[::2]
    needed, wanted = (_widened(view.corners, share, frame) for share in (_MARGIN / 8, _MARGIN))
    is_beyond = np.stack([needed[0] < held[0], needed[1] > held[1]])
    if view.grid is frame:
        return _around(wanted, frame)
    if not is_beyond.any():
        return None
    wanted = np.where(is_beyond, _widened(view.corners, _LEAD, frame), wanted)
    grown = _around(np.vstack([held, wanted]), frame)
    return grown if grown.grid.cells <= LARGEST_AREA * frame.cells else _around(wanted, frame)


def _cells_on(grid: Grid, ground: Ground) -> Image:
    """The cells of the grid that the ground knows."""
    known = ground.known
    if not is_whole_shift(ground.pose):  # a warp blurs the unknown into the rim of the known
        known = cast(
            Image, cv2.erode(known, np.ones((3, 3), np.uint8), iterations=-(-2 // grid.scale), borderValue=0)
        )
    return warp(known, on_cells(ground.pose, grid.scale), grid.shape)


def paint(grid: Grid, grounds: list[Ground]) -> Ground:
    """A canvas's ground. Each cell's picture, and what was learnt of it, come from the first with them."""
    picture = np.zeros((*grid.padded_size, *grid.frame_shape[2:]), np.uint8)
    known, taken = np.zeros((2, *grid.shape), np.uint8)
    learnt: Learnt = {}
    for ground in grounds:
        shown, pose = _cells_on(grid, ground), on_cells(ground.pose, grid.scale)
        for name, planes in ground.learnt.items():
            if name not in learnt:  # new ground is taken to be like most of the old
                usual = np.median(planes[:, ::3, ::3][:, ground.known[::3, ::3] > 0], axis=1)
                learnt[name] = np.tile(np.nan_to_num(usual)[:, None, None], (1, *grid.shape))
            for source, target in zip(planes, learnt[name], strict=True):
                cv2.copyTo(warp(source, pose, grid.shape), shown & ~taken, target)
        if ground.learnt:
            taken |= shown
        _copy_cells(ground, shown & ~known, grid.scale, picture)
        known |= shown
    # Unseen ground gets the usual colour, as black would be a strong edge beside the known.
    colour = cv2.mean(picture[:: grid.scale, :: grid.scale], known)[: picture[0, 0].size]
    _copy_cells(Ground(np.full_like(picture, colour), known), ~known, grid.scale, picture)
    return Ground(picture[: grid.frame_shape[0], : grid.frame_shape[1]].copy(), known, learnt)


def _copy_cells(ground: Ground, cells: Image, scale: int, picture: Image) -> None:
    left, top, width, height = cv2.boundingRect(cells)
    if not width:
        return
    box = Box(left * scale, top * scale, (left + width) * scale, (top + height) * scale)
    blend = cv2.INTER_NEAREST if is_whole_shift(ground.pose) else cv2.INTER_CUBIC
    pose, size = shift(-box.left, -box.top) @ ground.pose, box.shape[::-1]
    part = cv2.warpPerspective(ground.picture, pose, size, flags=blend, borderMode=cv2.BORDER_REPLICATE)
    where = cv2.resize(cells[top : top + height, left : left + width], size, interpolation=cv2.INTER_NEAREST)
    cv2.copyTo(part, where, picture[box.slices])


def worth_keeping(grounds: list[Ground], grid: Grid) -> list[Ground]:
    """Of earlier grounds, newest first, the few that hold something which the new canvas does not."""
    frame = np.full(grid.shape, 255, np.uint8)

    def is_covered(ground: Ground) -> bool:
        inside = warp(frame, on_cells(inverse(ground.pose), grid.scale), ground.known.shape) & ground.known
        return cv2.countNonZero(inside) >= _COVERED_SHARE * cv2.countNonZero(ground.known)

    return [ground for ground in grounds if not is_covered(ground)][:_MOST_TILES]
