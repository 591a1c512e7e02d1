"""The default method, frame by frame.

A frame makes one trip to the device and back. What the host finds in it (objects, ghosts, a new scene)
travels with the next frame, and the device acts on it then.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial

import cv2
import numpy as np
import torch
from torch import Tensor

from bgsep.config import DefaultConfig
from bgsep.images import Image, to_bgr
from bgsep.kernels.device import Arrays, Backend, Tensors
from bgsep.kernels.views import as_array, as_tensor
from bgsep.methods.keyframe import bootstrap, masks, tuning
from bgsep.methods.keyframe.basis import LowRank
from bgsep.methods.keyframe.classifier import Observer
from bgsep.methods.keyframe.deferred import DeferredPictures
from bgsep.methods.keyframe.ghosts import GhostWatch
from bgsep.methods.keyframe.grid import Layout
from bgsep.methods.keyframe.outlines import Picture
from bgsep.methods.keyframe.result import KeyFrameResult
from bgsep.methods.keyframe.scene import SceneWatch
from bgsep.methods.keyframe.stepper import Stepper
from bgsep.methods.result import Result
from bgsep.methods.state import State


@dataclass
class Clock:
    """Counts of frames, and the other plain numbers that a model keeps."""

    age: int = -1
    """Frames since the start; -1 if the next frame is to be the start."""
    is_cold: bool = True
    """Started from a single picture."""


class KeyFrameModel:
    def __init__(
        self, shape: tuple[int, ...], roi: Image | None, config: DefaultConfig, fps: float, backend: Backend
    ) -> None:
        self._config, self._fps, self._backend = config, fps, backend
        self._layout = layout = Layout(shape)
        self._outside = np.zeros(layout.grid, np.uint8) if roi is None else ~layout.touched_cells(roi)
        self._inside_cells = layout.cells - cv2.countNonZero(self._outside)
        self._has_region = self._inside_cells < layout.cells
        self._scene = SceneWatch(layout, self._outside, keeps_everything=config.absorb_after == "never")
        self._plate = backend.zeros(layout.rows, dtype=torch.uint8)
        self._low = LowRank(layout, config, backend)
        self._observer = Observer(layout, self._outside, config, fps, backend)
        self._check_frames = self._frames(tuning.CHECK_SECONDS)
        self._ghosts = GhostWatch(self._outside, self._check_frames / fps, config.absorb_after)
        self._backgrounds = DeferredPictures()
        self._clock = Clock()
        self._objects = self._outside.copy()
        self._taken = np.zeros(layout.grid, np.uint8)
        self._checked_luma = np.zeros(layout.grid, np.float32)
        self._stepper = Stepper(
            self._low, self._observer, layout, self._frames(config.key_interval_seconds), backend
        )

    def start_from(self, plate: Image) -> None:
        self._observer.take(self._backend.upload(to_bgr(plate)))
        self._plate.copy_(self._observer.planes)
        self._scene.keep_plate(self._observer.frame[0].cpu().numpy())
        self._start([self._plate])

    def start_from_study(self, frames: Iterable[Image]) -> None:
        """Leaves the model to start from its first frame if these are too few to help."""
        if study := bootstrap.study(frames, self._layout, self._outside, self._backend):
            self._start(study.key_frames, study.noise)

    def state(self) -> State:
        found: Arrays = {"objects": self._objects, "taken": self._taken, "checked_luma": self._checked_luma}
        clock = {field.name: (self._clock, field.name) for field in fields(Clock)}
        own = State({**found, "still_counts": self._ghosts.counts, "plate": self._plate}, {**clock})
        return own | self._low.state() | self._observer.state() | self._stepper.state() | self._scene.state()

    def resume(self) -> None:
        """Call once the state has been restored."""
        if self._config.freeze:
            self._clock.age = max(self._clock.age, 0)  # a restart that was due would throw the model away
        self._observer.follow(self._low.live_basis)

    def apply(self, frame: Image) -> Result:
        is_young = not self._config.freeze and self._clock.age < tuning.FADE_SECONDS * self._fps
        if self._scene.has_dawned(frame, is_young):
            self._restart_with_next_frame()
        return self._apply_frozen(frame) if self._config.freeze else self._apply_and_learn(frame)

    def _apply_frozen(self, frame: Image) -> Result:
        sent = self._send(frame, {})
        if self._clock.age < 0:
            self._start_at(frame)
        found = self._backend.link.fetch(self._weigh(sent))()
        return self._result(frame, self._find_objects(found), found)

    def _apply_and_learn(self, frame: Image) -> Result:
        sent = self._send(frame, self._luggage())
        if self._clock.age < 0:
            self._start_at(frame)
        else:
            self._catch_up(sent)
        arrival = self._backend.link.fetch(self._weigh(sent) | self._lessons())
        self._stepper.prepare(sent, self._clock.age if self._clock.is_cold else None)
        found = arrival()
        objects = self._find_objects(found)
        result = self._result(frame, objects, found)
        self._clock.age += 1
        self._stepper.finish_frame(found)
        if "gridded" in found:
            self._check(objects, found["gridded"], found["expected"], found["typical"])
        return result

    def _send(self, frame: Image, luggage: Arrays) -> Tensors:
        sent = self._backend.link.send({"frame": to_bgr(frame), "objects": self._objects, **luggage})
        self._observer.take(sent["frame"])
        return sent

    def _weigh(self, sent: Tensors) -> Tensors:
        """Returns what the host needs for the frame's result."""
        observer = self._observer
        observer.weigh(sent["objects"], refits=not self._is_region_filled())
        wanted = {"grades": observer.grades, "detail": observer.detail}
        if self._backgrounds.are_wanted():
            wanted["background"] = self._painter()()
        return wanted

    def _find_objects(self, found: Arrays) -> Image:
        objects = masks.find_objects(found["grades"], self._layout.scale)
        self._objects = objects | self._outside if self._has_region else objects
        return objects

    def _result(self, frame: Image, objects: Image, found: Arrays) -> Result:
        mask, lay_foreground = masks.cut_out(
            frame, objects, found["grades"], found["detail"], self._layout.scale, self._config.min_area
        )
        paint = partial(as_tensor, found["background"]) if "background" in found else self._painter()
        picture = self._backgrounds.defer(paint)
        reporting_memory = self._backend.reporting_memory  # a kept result must not keep the model alive
        return KeyFrameResult(
            self._layout, mask, lay_foreground, lambda: as_array(reporting_memory()(picture)())
        )

    def _painter(self) -> Callable[[], Tensor]:
        return partial(self._backend.kernels.paint, self._low.basis, self._observer.mix, *self._layout.size)

    def _start_at(self, frame: Image) -> None:
        from_plate = self._scene.starts_from_plate
        self._start([self._plate if from_plate else self._observer.planes])
        self._scene.start(None if from_plate else frame)

    def _start(self, key_frames: list[Tensor], noise: Picture | None = None) -> None:
        self._backgrounds.settle()
        self._low.start(key_frames)
        self._observer.start(noise)
        self._follow_window()
        self._stepper.start()
        self._ghosts.counts[:] = 0
        self._clock = Clock(age=0, is_cold=len(key_frames) == 1)

    def _restart_with_next_frame(self) -> None:
        self._clock = Clock()
        self._objects = self._outside.copy()
        self._taken[:] = 0

    def _follow_window(self) -> None:
        self._observer.follow(self._low.live_basis)
        self._observer.mix = self._low.newest_mix()

    def _is_region_filled(self) -> bool:
        """Whether objects leave too little of a region of interest for a fit, which would follow them."""
        swamped = (1 - tuning.SWAMPED_SHARE) * self._inside_cells
        return self._has_region and self._layout.cells - cv2.countNonZero(self._objects) < swamped

    def _luggage(self) -> Arrays:
        if self._clock.age < 0:
            return {}
        arrays = self._stepper.luggage(self._objects)
        if self._clock.age % self._check_frames == 0 and self._taken.any():
            arrays["taken"] = self._layout.rows_of(self._taken)
            self._taken[:] = 0
        return arrays

    def _catch_up(self, sent: Tensors) -> None:
        """Act on what the host found in the last frame."""
        observer = self._observer
        if self._clock.age > 0:
            observer.learn(sent["objects"])
        if "taken" in sent:
            self._backgrounds.settle()
            self._low.overwrite(sent["taken"], observer.planes, observer.mix)
            observer.follow(self._low.live_basis)
        if self._stepper.project(sent):
            self._backgrounds.settle()
            self._stepper.commit(sent)
            self._follow_window()

    def _lessons(self) -> Tensors:
        """What the host needs from this frame in order to learn."""
        observer, lessons = self._observer, self._stepper.wanted()
        if (self._clock.age + 1) % self._check_frames == 0:
            lessons |= {
                "gridded": observer.frame,
                "expected": observer.background,
                "typical": observer.typical_luma,
            }
        return lessons

    def _check(self, objects: Image, frame: Picture, background: Picture, typical: Picture) -> None:
        before = self._checked_luma
        if self._scene.is_new(objects, frame[0], typical, before):
            self._restart_with_next_frame()
        elif (taken := self._ghosts.check(objects, frame, before, background)) is not None:
            self._taken = taken
        before[:] = frame[0]

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds * self._fps))
