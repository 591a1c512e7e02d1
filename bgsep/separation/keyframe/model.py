"""The default method, frame by frame.

A frame makes one trip to the device and back. What the host finds in it (objects, ghosts, a new scene)
travels with the next frame, and the device acts on it then.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial

import cv2
import numpy as np
from torch import Tensor

from bgsep.images import Image, to_bgr
from bgsep.kernels.views import as_array, as_tensor
from bgsep.separation.backend import Backend
from bgsep.separation.keyframe import cuts, masks, startup, tuning
from bgsep.separation.keyframe.deferred import DeferredPictures
from bgsep.separation.keyframe.ghosts import GhostWatch
from bgsep.separation.keyframe.layout import Layout
from bgsep.separation.keyframe.lowrank import LowRank
from bgsep.separation.keyframe.observer import Observer
from bgsep.separation.keyframe.outlines import Picture
from bgsep.separation.keyframe.result import KeyFrameResult
from bgsep.separation.keyframe.stepper import Stepper
from bgsep.separation.link import Arrays, Tensors
from bgsep.separation.protocol import Result
from bgsep.separation.state import State
from bgsep.settings import DefaultConfig


@dataclass
class Clock:
    """Counts of frames, and the other plain numbers that a model keeps."""

    age: int = -1
    """Frames since the start; -1 if the next frame is to be the start."""
    is_cold: bool = True
    """Started from a single picture."""
    strange_checks: int = 0
    """Checks in a row at which the scene seemed to be another."""
    first_brightness: float = 255.0


class KeyFrameModel:
    def __init__(
        self, shape: tuple[int, ...], roi: Image | None, config: DefaultConfig, fps: float, backend: Backend
    ) -> None:
        self._config, self._fps, self._backend = config, fps, backend
        self._layout = layout = Layout(shape)
        self._outside = np.zeros(layout.grid, np.uint8) if roi is None else ~layout.touched_cells(roi)
        self._inside_cells = layout.cells - np.count_nonzero(self._outside)
        self._low = LowRank(layout, config, backend)
        self._observer = Observer(layout, self._outside, config, fps, backend)
        self._check_frames = self._frames(tuning.CHECK_SECONDS)
        self._ghosts = GhostWatch(layout.grid, self._check_frames / fps, config.absorb_after)
        self._cutter = masks.Cutter(layout, config.min_area)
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
        self._start([self._observer.planes])

    def start_from_study(self, frames: Iterable[Image]) -> None:
        """Leaves the model to start from its first frame if these are too few to help."""
        if study := startup.study(frames, self._layout, self._outside, self._backend):
            self._start(study.key_frames, study.noise)

    def state(self) -> State:
        found: Arrays = {"objects": self._objects, "taken": self._taken, "checked_luma": self._checked_luma}
        clock = {field.name: (self._clock, field.name) for field in fields(Clock)}
        own = State({**found, "still_counts": self._ghosts.counts}, {**clock})
        return own | self._low.state() | self._observer.state() | self._stepper.state()

    def resume(self) -> None:
        """Call once the state has been restored."""
        self._observer.follow(self._low.live_basis)

    def apply(self, frame: Image) -> Result:
        layout, observer, link = self._layout, self._observer, self._backend.link
        learns = not self._config.freeze
        if learns:
            self._watch_for_light(frame)
        sent = link.send(
            {"frame": to_bgr(frame), "objects": self._objects} | (self._luggage() if learns else {})
        )
        observer.take(sent["frame"])
        if self._clock.age < 0:
            self._start([observer.planes])
            self._clock.first_brightness = _brightness(frame)
        elif learns:
            self._catch_up(sent)

        observer.weigh(sent["objects"])
        wanted = {"grades": observer.grades, "detail": observer.detail} | (self._lessons() if learns else {})
        paint = partial(self._backend.kernels.paint, self._low.basis, observer.mix, *layout.size)
        if self._backgrounds.are_wanted():
            wanted["background"] = paint()
        arrival = link.fetch(wanted)
        if learns:
            self._stepper.prepare(sent, self._clock.age if self._clock.is_cold else None)
        found = arrival()

        objects = masks.find_objects(found["grades"], layout.scale)
        mask, lay_foreground = self._cutter.cut(objects, found["grades"], found["detail"], frame)
        result = KeyFrameResult(
            layout, mask, lay_foreground, self._background(found.get("background"), paint)
        )
        self._objects = objects | self._outside
        if learns:
            self._clock.age += 1
            self._stepper.finish_frame(found)
            if "gridded" in found:
                self._check(objects, found["gridded"], found["expected"], found["typical"])
        return result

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

    def _watch_for_light(self, frame: Image) -> None:
        """A start on black frames, or early in a fade, says too little about the scene."""
        clock = self._clock
        is_young = clock.age < tuning.FADE_SECONDS * self._fps
        if is_young and _brightness(frame) > tuning.FADE_GAIN * clock.first_brightness:
            self._restart_with_next_frame()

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

    def _background(self, planes: Image | None, paint: Callable[[], Tensor]) -> Callable[[], Image]:
        if planes is not None:
            paint = partial(as_tensor, planes)  # it came with the frame's download
        picture = self._backgrounds.defer(paint)
        return lambda: as_array(picture())

    def _check(self, objects: Image, frame: Picture, background: Picture, typical: Picture) -> None:
        clock, before = self._clock, self._checked_luma
        swamped = cv2.countNonZero(objects) > tuning.SWAMPED_SHARE * self._inside_cells
        is_strange = swamped or cuts.is_other_scene(frame[0], typical, before, self._outside)
        clock.strange_checks = clock.strange_checks + 1 if is_strange else 0
        if clock.strange_checks >= tuning.CUT_CHECKS + swamped:
            self._restart_with_next_frame()
        elif (taken := self._ghosts.check(objects, frame, before, background)) is not None:
            self._taken = taken
        before[:] = frame[0]

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds * self._fps))


def _brightness(frame: Image) -> float:
    step = 1 + min(frame.shape[:2]) // 16
    return float(frame[::step, ::step].mean()) + 2
