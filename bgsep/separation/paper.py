"""The `paper` preset: one step on the whole window for every frame, as in the paper's section V-B."""

import math

import torch
from torch import Tensor

from bgsep.images import Image
from bgsep.kernels.dense import Objective
from bgsep.optim.thresholding import svt_factors
from bgsep.separation.backend import Backend
from bgsep.separation.protocol import Result
from bgsep.separation.state import State
from bgsep.separation.window import Window
from bgsep.settings import PaperConfig


class PaperModel:
    """M ≈ L + S, with each B, G and R value a row."""

    def __init__(self, shape: tuple[int, ...], config: PaperConfig, backend: Backend) -> None:
        self._config, self._backend = config, backend
        self._objective = Objective(config.mu_l, config.mu_s, config.lambda_s, config.alpha_l, config.alpha_s)
        self.window = Window(math.prod(shape), config, backend)
        self.low, self.sparse = (backend.zeros(*self.window.frames.shape) for _ in range(2))
        # Blocks meet only in the thresholding, and only through the sum of these.
        self._grams = backend.zeros(config.blocks, config.window, config.window, dtype=torch.float64)
        self._has_started = False

    def start_from(self, picture: Image) -> None:
        self.window.frames[:] = self._backend.upload(picture).flatten()
        self.low[:] = self.window.frames[0] / 255
        self._has_started = True

    def state(self) -> State:
        arrays = {"frames": self.window.frames, "low": self.low, "sparse": self.sparse, "grams": self._grams}
        return State({**arrays}, self.window.counters())

    def resume(self) -> None:
        """Call once the state has been restored."""
        self._has_started = True

    def apply(self, frame: Image) -> Result:
        if not self._has_started:
            self.start_from(frame)
        kernels, link, sampled = self._backend.kernels, self._backend.link, self.window.sample()
        self._slide(link.send({"frame": frame})["frame"].flatten(), sampled)
        self.step(sampled)

        newest, level = self.window.newest, self._config.mask_threshold / (1 + self._config.mu_s)
        channels = math.prod(frame.shape[2:])
        layers, mask = kernels.read_column(
            self.window.frames[newest], self.low[newest], self.sparse[newest], channels, level
        )
        found = link.fetch({"layers": layers, "mask": mask})()
        kept, background, reconstruction = found["layers"].reshape(3, *frame.shape)
        return Result(
            kept, found["mask"].reshape(frame.shape[:2]), lambda: background, lambda: reconstruction
        )

    def step(self, sampled: list[int]) -> None:
        """IP-OGD when every block is sampled; otherwise the sparse-update form of OP-SVRG."""
        kernels, window = self._backend.kernels, self.window
        for i in sampled:
            self._grams[i] = kernels.descend(
                window.frames, self.low, self.sparse, *window.blocks[i], self._objective
            )
        factors = svt_factors(self._grams.sum(0), self._config.alpha_l * self._config.lambda_l)
        for i in sampled:
            kernels.threshold_rows(self.low, *window.blocks[i], *factors)

    def _slide(self, frame: Tensor, sampled: list[int]) -> None:
        previous = self.window.newest
        self.window.slide(frame)
        newest = self.window.newest
        self._grams[:, newest] = self._grams[:, previous]
        self._grams[:, :, newest] = self._grams[:, :, previous]
        # Rows that are not sampled take their step of S here, or most of each frame would have no foreground.
        for start, stop, is_sampled in self.window.runs(sampled):
            steps = self._objective._replace(alpha_s=0.0) if is_sampled else self._objective
            self._backend.kernels.start_column(
                frame, self.low[previous], self.low[newest], self.sparse[newest], start, stop, steps
            )
