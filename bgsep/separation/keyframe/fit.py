"""Fit each frame to the low-rank basis, which gives its background."""

import numpy as np
import torch
from torch import Tensor

from bgsep.kernels.planes import light_columns
from bgsep.separation.backend import Backend
from bgsep.separation.keyframe import tuning
from bgsep.separation.keyframe.layout import Layout


class Fitter:
    """Holds the basis averaged onto the grid, and a fixed random sample of it."""

    def __init__(self, layout: Layout, rank: int, seed: int, backend: Backend) -> None:
        self._scale, self._kernels = layout.scale, backend.kernels
        self._cells = layout.grid[0] * layout.grid[1]
        count = min(tuning.FIT_SAMPLES, 3 * self._cells)
        samples = np.sort(np.random.default_rng(seed).choice(3 * self._cells, count, replace=False))
        self._samples = torch.from_numpy(samples).to(backend.device)
        self._sampled_cells = self._samples % self._cells
        self._basis = backend.zeros(rank, 3, *layout.grid)
        self.background = backend.zeros(3, *layout.grid)

    def follow(self, basis: Tensor) -> None:
        """Call whenever the basis has changed."""
        for picture, coarse in zip(basis, self._basis, strict=True):
            self._kernels.coarsen(picture, self._scale, coarse)
        sampled = self._basis.flatten(1).index_select(1, self._samples)
        self._columns = torch.cat([sampled, light_columns(sampled[0], self._samples < self._cells)])

    def fit(self, frame: Tensor, mask: Tensor, guess: Tensor) -> Tensor:
        """The mix that best explains the gridded frame outside the last mask. Sets `background`."""
        values = frame.view(-1).index_select(0, self._samples)
        trust = 1 - mask.view(-1).index_select(0, self._sampled_cells) * ((1 - tuning.FIT_MASKED_TRUST) / 255)
        mix = self._kernels.fit(
            self._columns, values, trust, guess, tuning.FIT_ROUNDS, tuning.FIT_SOFTNESS, tuning.FIT_RIDGE
        )
        self._kernels.render(self._basis.flatten(1), mix, self._cells, self.background.view(-1))
        return mix
