"""The work that the device does on every frame: grid it, fit it, weigh it, and learn its noise."""

import math

import numpy as np
import torch
from torch import Tensor

from bgsep.config import DefaultConfig
from bgsep.images import Image
from bgsep.kernels.device import Backend
from bgsep.kernels.evidence import Rates
from bgsep.kernels.factored import RANK
from bgsep.kernels.planes import LIGHT_COLUMNS
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.grid import Layout
from bgsep.methods.keyframe.outlines import Picture
from bgsep.methods.state import State

_DEAF = 1e6  # the noise of a cell that must never fire


class Observer:
    def __init__(
        self, layout: Layout, outside: Image, config: DefaultConfig, fps: float, backend: Backend
    ) -> None:
        self._layout, self._fps, self._kernels = layout, fps, backend.kernels
        self._rules = tuning.RULES._replace(sensitivity=config.sensitivity * tuning.RULES.sensitivity)
        self._outside = backend.upload(outside) > 0
        inside = np.flatnonzero(np.tile(outside.ravel() == 0, 3))
        # Not the config's seed: that is for the solver, and must not change what the fit sees.
        samples = np.random.default_rng(0).choice(inside, min(tuning.FIT_SAMPLES, len(inside)), replace=False)
        self._samples = torch.from_numpy(np.sort(samples)).to(backend.device)

        grid = layout.grid
        self.planes = backend.zeros(layout.rows, dtype=torch.uint8)
        self.frame, self._frame_before, self.background, self.noise = (
            backend.zeros(3, *grid) for _ in range(4)
        )
        self.flicker = backend.zeros(*grid)
        self.detail = backend.zeros(layout.height, layout.width, dtype=torch.uint8)
        self.grades, self.grades_before, self._needed = (
            backend.zeros(*grid, dtype=torch.uint8) for _ in range(3)
        )
        self.mix = backend.zeros(RANK + LIGHT_COLUMNS)
        self._basis = backend.zeros(RANK, 3 * layout.cells)
        self._flat_background = self.background.view(-1)
        self._frames_seen = self._rank = 0

    def state(self) -> State:
        pictures = {
            "gridded": self.frame,
            "expected": self.background,
            "noise": self.noise,
            "flicker": self.flicker,
        }
        grades = {"grades": self.grades, "grades_before": self.grades_before}
        return State({**pictures, **grades, "mix": self.mix}, {"frames_seen": (self, "_frames_seen")})

    def start(self, noise: Picture | None) -> None:
        if noise is None:
            for plane, level in zip(self.noise, tuning.FIRST_NOISE, strict=True):
                plane.fill_(level)
        else:
            self.noise.copy_(torch.from_numpy(noise))
        self.noise.masked_fill_(self._outside, _DEAF)
        self._frames_seen = 0
        for tensor in (self.flicker, self.grades, self.grades_before):
            tensor.zero_()

    def follow(self, basis: Tensor) -> None:
        """Call whenever the basis has changed, with those of its pictures that are not zero."""
        coarse = self._basis.view(RANK, *self.frame.shape)
        for picture, out in zip(basis, coarse, strict=False):
            self._kernels.coarsen(picture, self._layout.scale, out)
        if len(basis) < self._rank:
            coarse[len(basis) :].zero_()
        self._rank, self._first = len(basis), (basis[0], coarse[0])
        self._columns = self._kernels.sample_columns(self._basis, self._samples)

    def take(self, frame: Tensor) -> None:
        """Turn a BGR frame into `planes` and the gridded `frame`."""
        self.frame, self._frame_before = self._frame_before, self.frame
        self._kernels.take_frame(frame, self._layout.scale, self.planes, self.frame)

    def learn(self, objects: Tensor) -> None:
        """Learn from the frame before the one just taken, in which these objects were found."""
        seen, self._frames_seen = self._frames_seen, self._frames_seen + 1
        settled = seen >= tuning.SETTLE_SECONDS * self._fps
        stride = max(1, int(self._fps / tuning.NOISE_FPS)) if settled else 1
        if seen % stride:
            return
        rate = max(self._rate(tuning.NOISE_SECONDS / stride), min(stride / (seen + 3), 0.5))
        masked_rate = rate * (tuning.NOISE_MASKED_SHARE if settled else 1)
        rates = Rates(
            rate,
            masked_rate,
            max(masked_rate, min(rate * tuning.NOISE_SWING_SHARE, 0.5)),
            self._rate(tuning.FLICKER_SECONDS / stride),
            *tuning.NOISE_CAP,
        )
        self._kernels.learn_noise(
            self._frame_before,
            self.background,
            self.frame,
            self.grades,
            self.grades_before,
            objects,
            rates,
            self.noise,
            self.flicker,
        )

    def weigh(self, objects: Tensor, refits: bool) -> None:
        """Set `mix`, `background`, `grades` and `detail`, given the last frame's objects."""
        kernels, frame, background, rules = self._kernels, self.frame, self.background, self._rules
        if refits:
            self.mix = kernels.fit(self._columns, frame, objects, self._samples, self.mix, tuning.FIT)
        kernels.render(self._basis, self.mix, *self._layout.grid, self._flat_background)
        kernels.relight(frame, objects, tuning.FIT, background)
        self.grades, self.grades_before = self.grades_before, self.grades
        kernels.weigh(frame, background, self.noise, self.flicker, objects, rules, self.grades, self._needed)
        kernels.detail(
            self.planes, *self._first, self.mix, background, self._needed, rules.chroma_weight, self.detail
        )

    def measure_local_light(self, out: Tensor) -> None:
        """What the local light added to the fitted background."""
        self._kernels.render(self._basis, self.mix, *self._layout.grid, out.view(-1))
        torch.sub(self.background, out, out=out)

    @property
    def typical_luma(self) -> Tensor:
        """Of the first basis picture, on the grid."""
        return self._first[1][0]

    def _rate(self, seconds: float) -> float:
        return 1 - math.exp(-1 / (seconds * self._fps))
