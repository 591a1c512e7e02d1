"""Aligned frames for a method that knows nothing of cameras: the `paper` preset, and the baselines."""

from collections.abc import Callable, Iterable
from typing import Generic, Protocol, Self, TypeVar, cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.methods.camera.canvas import Ground
from bgsep.methods.camera.tracker import shrink
from bgsep.methods.camera.view import View, aligned_result, to_planes, warp
from bgsep.methods.grid import Grid, Gridded
from bgsep.result import Result

_MEAN_SECONDS = 1.0


class Inner(Protocol):
    def apply(self, frame: Image) -> Result: ...


Method = TypeVar("Method", bound=Inner)


class MeanScene:
    """A running mean of the aligned frames: the simplest model that frames can be located in.

    Attributes:
        mean: on the canvas.
        counts: 1 x h x w; the frames that have shown each cell, up to the length of the mean.
    """

    learnt_planes = (("counts", 1),)

    def __init__(self, grid: Grid, fps: float) -> None:
        self.grid, self._fps, self._length = grid, fps, max(round(_MEAN_SECONDS * fps), 2)
        self.mean = np.zeros(grid.frame_shape, np.float32)
        self.counts = np.zeros((1, *grid.shape), np.float32)
        self.covered = np.zeros(grid.shape, np.uint8)

    @property
    def needs_start(self) -> bool:
        return not self.counts.any()

    def apply(self, frame: Image, view: View | None = None, elapsed: float = 1.0) -> Result:
        self._take(frame, view)
        return Result(frame, np.zeros(frame.shape[:2], np.uint8), frame.copy)

    def start_from(self, plate: Image) -> None:
        self.mean[:], self.counts[:] = plate, self._length

    def read_ahead(self, frames: Iterable[tuple[Image, View | None]]) -> None:
        for frame, view in frames:
            self._take(frame, view)

    def reference(self) -> tuple[Gridded, Image]:
        luma = np.zeros(self.grid.shape, np.float32)
        shrunk = shrink(self._picture(), self.grid.scale)
        luma[: len(shrunk), : shrunk.shape[1]] = shrunk
        return luma, (self.counts[0] == 0) * np.uint8(255)

    def ground(self) -> Ground:
        return Ground(self._picture(), (self.counts[0] > 0) * np.uint8(255), {"counts": self.counts})

    def successor(self, grid: Grid, ground: Ground | None) -> Self:
        other = self._on(grid)
        if ground:
            other.start_from(ground.picture)
            other.counts = ground.learnt["counts"] * (ground.known > 0)
        return other

    def _on(self, grid: Grid) -> Self:
        return type(self)(grid, self._fps)

    def _picture(self) -> Image:
        return cast(Image, cv2.convertScaleAbs(self.mean))

    def _take(self, frame: Image, view: View | None) -> Image:
        """Add the frame to the mean, and return it on the canvas, with the mean where it shows nothing."""
        shown = np.ones(self.grid.shape, bool) if view is None else view.hidden == 0
        aligned = frame if view is None else warp(frame, view.pose, self.mean.shape, cv2.INTER_CUBIC)
        counts = self.counts[0]
        np.minimum(counts + shown, self._length, out=counts)
        rates = self.grid.pixels_of(shown / np.maximum(counts, np.float32(1)))
        self.mean[:] = cv2.blendLinear(aligned.astype(np.float32), self.mean, rates, 1 - rates)
        return cast(Image, cv2.copyTo(aligned, (rates > 0).view(np.uint8), self._picture()))


class OnCanvas(MeanScene, Generic[Method]):
    """Runs a method on the canvas. On a new canvas the method starts again, from the mean of the frames.

    Attributes:
        method: the present one.
    """

    def __init__(
        self, grid: Grid, fps: float, make: Callable[[tuple[int, ...]], Method], showings: int = 1
    ) -> None:
        """`make` gives a new method for frames of a shape. It is shown its start `showings` times."""
        super().__init__(grid, fps)
        self._make, self._showings, self.method = make, showings, make(grid.frame_shape)

    def apply(self, frame: Image, view: View | None = None, elapsed: float = 1.0) -> Result:
        is_new = self.counts[0] < min(self._length, self.counts.max())
        result = self.method.apply(self._take(frame, view))
        if view is None:
            return result
        # The method needs time to learn new ground, and would flag it meanwhile.
        mask = result.mask & self.grid.pixels_of(~(view.hidden | is_new * np.uint8(255)))
        unknown = (self.counts[0] == 0) * np.uint8(255)
        return aligned_result(frame, view, mask, lambda: to_planes(result.background), unknown)

    def start_from(self, plate: Image) -> None:
        super().start_from(plate)
        for _ in range(self._showings):
            self.method.apply(plate)

    def read_ahead(self, frames: Iterable[tuple[Image, View | None]]) -> None:
        posed = list(frames)
        super().read_ahead(posed)  # first, so that the mean can fill what each frame does not show
        if read_ahead := getattr(self.method, "read_ahead", None):
            read_ahead(self._take(frame, view) for frame, view in posed)

    def _on(self, grid: Grid) -> Self:
        return type(self)(grid, self._fps, self._make, self._showings)
