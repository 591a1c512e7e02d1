"""When key frames are taken, and which part of the window's step each frame after one does."""

import numpy as np
import torch

from bgsep.images import Image
from bgsep.kernels.device import Arrays, Backend, Tensors
from bgsep.kernels.factored import RANK
from bgsep.methods.keyframe import masks, tuning
from bgsep.methods.keyframe.basis import LowRank, rank_of
from bgsep.methods.keyframe.classifier import Observer
from bgsep.methods.keyframe.grid import Layout
from bgsep.methods.state import State

# Frames after the key frame. Its mask is known after one; the Gram matrix reaches the host with the next.
_MEASURE, _FACTOR, _PROJECT = 1, 2, 3


class Stepper:
    """Spreading the step evens out the frames' times, and lets its small matrices share their transfers."""

    def __init__(
        self, low: LowRank, observer: Observer, layout: Layout, interval: int, backend: Backend
    ) -> None:
        self._low, self._observer, self._usual_interval = low, observer, interval
        window = len(low.window.frames)
        self._light = backend.zeros(3, *layout.grid)
        self._gram = backend.zeros(window, window, dtype=torch.float64)
        self._factors = np.zeros((3, window, RANK), np.float32)
        self.start()

    def start(self) -> None:
        self._phase = self._interval = -1  # the next frame is a key frame

    def state(self) -> State:
        return State(
            {"key_light": self._light, "gram": self._gram, "factors": self._factors},
            {"key_phase": (self, "_phase"), "key_interval": (self, "_interval")},
        )

    def luggage(self, objects: Image) -> Arrays:
        """What must go to the device with this frame."""
        if self._phase == _MEASURE:
            return {"cover": masks.grow(objects, tuning.KEY_MARGIN)}
        return {"factors": self._factors} if 0 <= self._phase - _PROJECT < self._parts else {}

    def project(self, sent: Tensors) -> bool:
        """Do this frame's part of the projection, if it has one. True if that was the last."""
        if "factors" not in sent:
            return False
        self._low.project(sent["factors"], rank_of(self._factors), self._phase - _PROJECT, self._parts)
        return self._phase - _PROJECT == self._parts - 1

    def commit(self, sent: Tensors) -> None:
        self._low.commit(sent["factors"], rank_of(self._factors))

    def wanted(self) -> Tensors:
        """What must come back with this frame."""
        return {"gram": self._gram} if self._phase == _FACTOR else {}

    def prepare(self, sent: Tensors, cold_frames: int | None) -> None:
        """The parts that cannot change this frame's result, and so can overlap its download."""
        if "cover" in sent:
            self._gram = self._low.measure(sent["cover"], self._light)
        if self._phase >= self._interval:
            interval = self._usual_interval if cold_frames is None else cold_frames // tuning.KEY_RAMP
            self._phase, self._interval = 0, max(min(interval, self._usual_interval), _PROJECT)
            self._low.slide(self._observer.planes, self._observer.mix)
            self._observer.measure_local_light(self._light)

    def finish_frame(self, found: Arrays) -> None:
        if "gram" in found:
            self._factors = self._low.factors(torch.from_numpy(found["gram"]))
        self._phase += 1

    @property
    def _parts(self) -> int:
        return min(tuning.PROJECTION_PARTS, self._interval - _PROJECT + 1)
