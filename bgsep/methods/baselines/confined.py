"""Any baseline under `--roi`, while the camera is fixed."""

from collections.abc import Iterable

from bgsep.images import Image
from bgsep.methods.pictures import fitted_roi
from bgsep.methods.region import Region, confine
from bgsep.methods.result import Method, Result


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
