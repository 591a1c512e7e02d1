"""What each cell usually does, and how far the present frame departs from it."""

import math

import torch
from torch import Tensor

from bgsep.separation.backend import Backend
from bgsep.separation.keyframe import tuning
from bgsep.separation.keyframe.outlines import Picture


class Evidence:
    def __init__(self, grid: tuple[int, int], noise: Picture | None, fps: float, backend: Backend) -> None:
        self._fps, self._kernels = fps, backend.kernels
        self._noise, self._gaps = backend.zeros(2, 4, *grid)
        self._noise[:] = (
            torch.tensor(tuning.FIRST_NOISE).view(4, 1, 1) if noise is None else torch.tensor(noise)
        )
        self._frames_learnt = 0 if noise is None else math.ceil(tuning.NOISE_SECONDS * fps)
        self._flicker = backend.zeros(*grid)
        self._fired, self._fired_before = backend.zeros(2, *grid, dtype=torch.uint8)

    def weigh(self, frame: Tensor, background: Tensor, last_objects: Tensor) -> Tensor:
        """The grade of each cell."""
        self._fired, self._fired_before = self._fired_before, self._fired
        known = self._noise, self._flicker, last_objects
        return self._kernels.weigh(frame, background, *known, tuning.RULES, self._gaps, self._fired)

    def learn(self, objects: Tensor) -> None:
        """Learn from the frame last weighed, in which these objects were found."""
        rate = max(self._rate(tuning.NOISE_SECONDS), 1 / (self._frames_learnt + 3))
        settled = self._frames_learnt >= tuning.SETTLE_SECONDS * self._fps
        rates = rate, rate * (tuning.NOISE_MASKED_SHARE if settled else 1), self._rate(tuning.FLICKER_SECONDS)
        seen = self._gaps, self._fired, self._fired_before, objects
        self._kernels.learn_noise(*seen, *rates, self._noise, self._flicker)
        self._frames_learnt += 1

    def _rate(self, seconds: float) -> float:
        return 1 - math.exp(-1 / (seconds * self._fps))
