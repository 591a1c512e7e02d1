"""Read ahead through a stabiliser: find the frames' poses first, and then a canvas that holds them all."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from bgsep.frames import AnyFrame, as_image
from bgsep.images import Image
from bgsep.methods.camera.canvas import covering, is_stretched
from bgsep.methods.camera.plain import MeanScene
from bgsep.methods.camera.stabiliser import Stabiliser
from bgsep.methods.camera.tracker import shrink
from bgsep.methods.camera.view import Box, Pose, View, from_cells, inverse, project, shift
from bgsep.methods.camera.watch import CameraWatch, ReferenceView
from bgsep.methods.grid import Grid

Item = TypeVar("Item")

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def read_ahead(stabiliser: Stabiliser[Any], frames: Iterable[AnyFrame], count: int) -> None:
    """Start the stabiliser's model from at most `count` of the frames."""
    scout = _Scout(stabiliser.frame_grid, stabiliser.camera, stabiliser.fps)
    kept = _sampled(scout.poses(frames), count)
    canvas = covering(scout.corners, stabiliser.frame_grid) if scout.has_moved else None
    if canvas is None:
        stabiliser.model.read_ahead((frame, None) for frame, _ in _drained(kept))
    else:
        views = ((frame, View(canvas.pose @ pose, scout.box, canvas.grid)) for frame, pose in _drained(kept))
        stabiliser.start_on(canvas, scout.box, views)


def _sampled(posed: Iterable[tuple[AnyFrame, Pose]], count: int) -> list[tuple[AnyFrame, Pose]]:
    """Copies of at most `count` frames, spread over a stream of unknown length, from its first.

    Those are kept whose multiples of the golden ratio have the least fractions. However long the stream,
    they are nearly evenly spaced, and never in step with something that repeats.
    """
    kept: dict[float, tuple[AnyFrame, Pose]] = {}
    for index, (frame, pose) in enumerate(posed):
        fraction = index * _GOLDEN_RATIO % 1
        if len(kept) == count and fraction < max(kept):
            del kept[max(kept)]
        if len(kept) < count:
            kept[fraction] = frame.copy(), pose
    return list(kept.values())


def _drained(items: list[Item]) -> Iterator[Item]:
    """The items, each let go once it has been used."""
    while items:
        yield items.pop(0)


class _Scout:
    """Follows the camera with no model of the scene but a running mean of the frames' luma on the grid."""

    def __init__(self, grid: Grid, camera: str, fps: float) -> None:
        self._grid, self._camera, self._fps = grid, camera, fps
        self.box, self.has_moved = Box.of(grid.frame_shape), False
        self.corners = self.box.corners()
        """Two or more points whose bounding box holds every view."""

    def poses(self, frames: Iterable[AnyFrame]) -> Iterator[tuple[AnyFrame, Pose]]:
        """Each frame with its pose on the first, until the camera is lost or goes beyond any canvas."""
        watch, follower, scale = None, None, self._grid.scale
        for frame in frames:
            if watch is None and self._camera != "fixed":
                watch = CameraWatch(
                    ReferenceView(as_image(frame), scale), self._fps, is_eager=self._camera == "moving"
                )
            elif watch and not follower and watch.look(frame) is not None:
                if not watch.knows_scene:
                    return
                follower = self._follower(watch.reference)
            pose = np.eye(3) if follower is None else self._pose(follower, as_image(frame))
            if pose is None:
                return
            yield frame, pose

    def _follower(self, reference: ReferenceView) -> Stabiliser[MeanScene]:
        self.box, self.corners, self.has_moved = reference.box, reference.box.corners(), True
        first = shrink(reference.picture[reference.box.slices], self._grid.scale)
        grid = Grid(first.shape, scale=1)
        follower = Stabiliser(MeanScene(grid, self._fps), grid, "moving", self._fps)
        follower.apply(first)
        return follower

    def _pose(self, follower: Stabiliser[MeanScene], frame: Image) -> Pose | None:
        if follower.apply(shrink(frame[self.box.slices], self._grid.scale)).camera.lost:
            return None
        to_frame = shift(self.box.left, self.box.top) @ from_cells(self._grid.scale)
        pose = to_frame @ inverse(follower.course.first_pose) @ follower.course.pose @ inverse(to_frame)
        corners = np.vstack([self.corners, project(pose, self.box.corners())])
        if is_stretched(pose, self.box) or covering(corners, self._grid) is None:
            return None
        self.corners = np.stack([corners.min(0), corners.max(0)])
        return pose
