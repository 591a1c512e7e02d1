"""Any baseline under `--camera moving` or `--roi`."""

import itertools
from collections.abc import Callable, Iterable

from bgsep.frames import as_image
from bgsep.images import Image
from bgsep.methods.camera.plain import OnCanvas
from bgsep.methods.camera.stabiliser import Stabiliser
from bgsep.methods.camera.survey import read_ahead
from bgsep.methods.checks import fitted_roi
from bgsep.methods.grid import Grid
from bgsep.methods.method import Method
from bgsep.methods.region import Region, isolated
from bgsep.methods.timing import FrameTime
from bgsep.result import Result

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
            roi = None if self._roi is None else fitted_roi(self._roi, frame.shape)
            self._stabiliser = Stabiliser(isolated(model, roi), grid, "moving", self._fps)
        return self._stabiliser


class IsolatedMethod:
    """Shows a method only what is in a region."""

    def __init__(self, method: Method, roi: Image) -> None:
        self._method, self._roi = method, roi
        self.device, self.kernels = method.device, method.kernels
        self.read_ahead_frames = method.read_ahead_frames
        self._region: Region | None = None

    def read_ahead(self, frames: Iterable[Image]) -> None:
        self._method.read_ahead(map(self._isolate, frames))

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        return self._method.apply(self._isolate(frame), time_s)

    def _isolate(self, frame: Image) -> Image:
        self._region = self._region or Region(fitted_roi(self._roi, frame.shape))
        return as_image(self._region.isolate(frame))
