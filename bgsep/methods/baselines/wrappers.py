"""Any baseline under `--camera moving` or `--roi`."""

import itertools
from collections.abc import Callable, Iterable

from bgsep.images import Image
from bgsep.methods.camera.plain import OnCanvas
from bgsep.methods.camera.stabiliser import Stabiliser
from bgsep.methods.camera.survey import read_ahead
from bgsep.methods.checks import fitted_roi
from bgsep.methods.grid import Grid
from bgsep.methods.region import Region, confine
from bgsep.methods.result import Method, Result
from bgsep.methods.timing import FrameTime

# How often a method is shown the mean that it starts from on a new canvas. KNN flags the whole of its first
# four frames, and MOG2 takes whatever is in its first few for background.
_SHOWINGS = 5


class AlignedMethod:
    """Gives aligned frames to the methods that `make` returns."""

    def __init__(self, make: Callable[[], Method], fps: float, roi: Image | None = None) -> None:
        self._make, self._fps, self._roi = make, fps, roi
        self._time = FrameTime(fps)
        first = make()
        self.device, self.kernels = first.device, first.kernels
        self.read_ahead_frames = first.read_ahead_frames
        self._stabiliser: Stabiliser[OnCanvas[Method]] | None = None

    def read_ahead(self, frames: Iterable[Image]) -> None:
        wanted = itertools.islice(frames, self.read_ahead_frames)
        if (first := next(wanted, None)) is not None:
            read_ahead(self._stabiliser_for(first), itertools.chain([first], wanted), self.read_ahead_frames)

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        self._time = self._time.next(time_s)
        return self._stabiliser_for(frame).apply(frame, self._time.elapsed)

    def _stabiliser_for(self, frame: Image) -> Stabiliser[OnCanvas[Method]]:
        if self._stabiliser is None:
            grid = Grid(frame.shape)
            model = OnCanvas(grid, self._fps, lambda _: self._make(), _SHOWINGS)
            region = None if self._roi is None else Region(fitted_roi(self._roi, frame.shape))
            self._stabiliser = Stabiliser(model, grid, "moving", self._fps, region)
        return self._stabiliser


class ConfinedMethod:
    """Shows a method only what is in a region, and keeps its results to that."""

    def __init__(self, method: Method, roi: Image) -> None:
        self._method, self._roi = method, roi
        self.device, self.kernels = method.device, method.kernels
        self.read_ahead_frames = method.read_ahead_frames
        self._region: Region | None = None

    def read_ahead(self, frames: Iterable[Image]) -> None:
        self._method.read_ahead(self._region_for(frame).isolate(frame) for frame in frames)

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        region = self._region_for(frame)
        return confine(frame, self._method.apply(region.isolate(frame), time_s), region.mask)

    def _region_for(self, frame: Image) -> Region:
        if self._region is None:
            self._region = Region(fitted_roi(self._roi, frame.shape))
        return self._region
