"""The default method, frame by frame."""

from collections.abc import Iterable
from typing import Self

import cv2
import numpy as np
import torch
from torch import Tensor

from bgsep.images import Image
from bgsep.separation.backend import Backend
from bgsep.separation.keyframe import masks, startup, tuning
from bgsep.separation.keyframe.deferred import DeferredPictures
from bgsep.separation.keyframe.evidence import Evidence
from bgsep.separation.keyframe.fit import Fitter
from bgsep.separation.keyframe.ghosts import GhostWatch
from bgsep.separation.keyframe.layout import Layout
from bgsep.separation.keyframe.lowrank import LowRank
from bgsep.separation.keyframe.outlines import Picture
from bgsep.separation.protocol import Result
from bgsep.settings import DefaultConfig


class KeyFrameModel:
    _objects: Tensor
    _mix: Tensor

    def __init__(self, first: Image, config: DefaultConfig, fps: float, backend: Backend) -> None:
        self._config, self._fps, self._backend, self._kernels = config, fps, backend, backend.kernels
        self._layout = layout = Layout(first.shape)
        self._backgrounds = DeferredPictures()
        self._gridded = backend.zeros(3, *layout.grid)
        self._start([backend.upload(layout.to_planes(first))])

    @classmethod
    def from_study(
        cls, frames: Iterable[Image], config: DefaultConfig, fps: float, backend: Backend
    ) -> Self | None:
        """A model that starts from these frames, or None if they are too few to help."""
        kept = startup.spread_over(frames, config.window)
        if len(kept) < startup.FEWEST_FRAMES:
            return None
        model = cls(kept[0], config, fps, backend)
        study = startup.study(kept, model._layout, backend)
        model._start(study.key_frames, study.noise)
        return model

    def apply(self, frame: Image) -> Result:
        layout, backend, kernels, basis = self._layout, self._backend, self._kernels, self._low.basis
        planes = backend.upload(layout.to_planes(frame))
        kernels.coarsen(planes, layout.scale, self._gridded)
        mix = self._mix = self._fitter.fit(self._gridded, self._objects, self._mix)
        grades = self._evidence.weigh(self._gridded, self._fitter.background, self._objects)
        objects = masks.find_objects(backend.download(grades))
        self._objects = backend.upload(objects)
        difference = backend.download(kernels.difference(planes, basis, mix, self._objects, layout.scale))
        background = self._backgrounds.defer(
            lambda: layout.to_frame(backend.download(kernels.paint(basis, mix, layout.luma_size)))
        )
        self._learn(planes, objects)
        return Result(frame, layout.crop(masks.trim(objects, difference)), background)

    def _start(self, key_frames: list[Tensor], noise: Picture | None = None) -> None:
        layout, backend = self._layout, self._backend
        self._low = LowRank(key_frames, layout.luma_size, self._config, backend)
        self._fitter = Fitter(layout, self._low.rank, self._config.seed, backend)
        self._follow_window()
        self._evidence = Evidence(layout.grid, noise, self._fps, backend)
        self._objects = backend.zeros(*layout.grid, dtype=torch.uint8)
        self._ghosts = GhostWatch(layout.grid, self._frames(tuning.CHECK_SECONDS) / self._fps)
        self._is_cold = len(key_frames) == 1
        self._age = self._next_key = self._swamped_frames = 0

    def _follow_window(self) -> None:
        self._fitter.follow(self._low.basis)
        self._mix = self._low.newest_mix()

    def _learn(self, planes: Tensor, objects: Image) -> None:
        swamped = cv2.countNonZero(objects) > tuning.CUT_SHARE * objects.size
        self._swamped_frames = self._swamped_frames + 1 if swamped else 0
        if self._swamped_frames >= self._frames(tuning.CUT_SECONDS):
            self._start([planes])
            return
        self._evidence.learn(self._objects)
        if self._age % self._frames(tuning.CHECK_SECONDS) == 0:
            self._clear_ghosts(planes, objects)
        if self._age >= self._next_key:
            self._take_key_frame(planes, objects)
        self._age += 1

    def _clear_ghosts(self, planes: Tensor, objects: Image) -> None:
        ghosts = self._ghosts.check(
            objects, self._gridded.cpu().numpy(), self._fitter.background.cpu().numpy()
        )
        if ghosts is not None:
            self._backgrounds.settle()
            rows = torch.from_numpy(np.flatnonzero(self._layout.spread(ghosts))).to(self._backend.device)
            self._low.overwrite(rows, planes, self._mix)
            self._fitter.follow(self._low.basis)

    def _take_key_frame(self, planes: Tensor, objects: Image) -> None:
        interval = self._frames(self._config.key_interval_seconds)
        self._next_key = self._age + (
            min(interval, 1 + self._age // tuning.KEY_RAMP) if self._is_cold else interval
        )
        self._backgrounds.settle()
        background = self._kernels.paint(self._low.basis, self._mix, self._layout.luma_size)
        cover = self._backend.upload(self._layout.spread(masks.grow(objects, tuning.KEY_MARGIN)))
        self._low.take((background & cover) | (planes & ~cover), background)
        self._follow_window()

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds * self._fps))
