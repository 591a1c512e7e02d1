"""The `paper` preset: one step on the whole window for every frame, as in the paper's section V-B."""

import torch

from bgsep.images import Image
from bgsep.kernels.dense import Objective
from bgsep.optim.thresholding import svt_factors
from bgsep.separation.backend import Backend
from bgsep.separation.protocol import Result
from bgsep.separation.window import Window
from bgsep.settings import PaperConfig


class PaperModel:
    """M ≈ L + S, with each B, G and R value a row."""

    def __init__(self, first: Image, config: PaperConfig, backend: Backend) -> None:
        self._config, self._backend = config, backend
        self._objective = Objective(config.mu_l, config.mu_s, config.lambda_s, config.alpha_l, config.alpha_s)
        self.window = Window(backend.upload(first).flatten(), config)
        self.low = self.window.frames.float().div_(255)
        self.sparse = torch.zeros_like(self.low)
        # Blocks meet only in the thresholding, and only through the sum of these.
        self._grams = backend.zeros(config.blocks, config.window, config.window, dtype=torch.float64)

    def apply(self, frame: Image) -> Result:
        sampled = self.window.sample()
        self._slide(frame, sampled)
        self.step(sampled)

        newest, channels = self.window.newest, frame.size // (frame.shape[0] * frame.shape[1])
        level = self._config.mask_threshold / (1 + self._config.mu_s)
        layers = self._backend.kernels.read_column(self.low[newest], self.sparse[newest], channels, level)
        background, reconstruction, mask = map(self._backend.download, layers)
        return Result(
            frame,
            mask.reshape(frame.shape[:2]),
            lambda: background.reshape(frame.shape),
            lambda: reconstruction.reshape(frame.shape),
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

    def _slide(self, frame: Image, sampled: list[int]) -> None:
        previous = self.window.newest
        self.window.slide(self._backend.upload(frame).flatten())
        newest = self.window.newest
        self.low[newest] = self.low[previous]
        self._grams[:, newest] = self._grams[:, previous]
        self._grams[:, :, newest] = self._grams[:, :, previous]
        column = self.window.frames[newest], self.low[newest], self.sparse[newest]
        for start, stop, is_sampled in self.window.runs(sampled):
            if is_sampled:
                self.sparse[newest, start:stop] = 0
            else:  # or most of each frame would have no foreground
                self._backend.kernels.step_new_sparse(*column, start, stop, self._objective)
