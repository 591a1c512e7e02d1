"""Robust PCA on the key frames, with L kept as two thin factors and S minimised out."""

import math

import torch
from torch import Tensor

from bgsep.kernels.planes import CHROMA_OFFSET, LIGHT_COLUMNS, LUMA_OFFSET, light_columns
from bgsep.optim.thresholding import svt_factors
from bgsep.separation.backend import Backend
from bgsep.separation.keyframe import tuning
from bgsep.separation.window import Window
from bgsep.settings import DefaultConfig


class LowRank:
    """L = basisᵀ·weights. The first basis picture is the typical background; the rest are how it varies."""

    def __init__(
        self, key_frames: list[Tensor], luma_size: int, config: DefaultConfig, backend: Backend
    ) -> None:
        """Start from key frames that show no objects, the first of them nearest to what comes next."""
        self._config, self._kernels, self._luma_size = config, backend.kernels, luma_size
        plate = key_frames[0]
        self.window = Window(plate, config)
        self.rank = min(config.rank, config.window)
        # The extra picture is the newest column of L, until a step folds it into the others.
        self._pictures = backend.zeros(self.rank + 1, len(plate))
        self._weights = backend.zeros(self.rank + 1, config.window)
        self.basis = self._pictures[: self.rank]
        self._centre(plate, self.basis[0])
        self._weights[0] = 1
        if len(key_frames) > 1:
            for i in reversed(range(config.window)):
                self.window.slide(key_frames[i * len(key_frames) // config.window])
            # The first step clips nothing, so that large changes of light are learnt at once.
            for tau in [255.0] + [config.outlier_level] * tuning.START_STEPS:
                self.step(list(range(config.blocks)), tau)

    def newest_mix(self) -> Tensor:
        """The mix of the basis that gives the newest column of L."""
        return torch.cat(
            [self._weights[: self.rank, self.window.newest], self._weights.new_zeros(LIGHT_COLUMNS)]
        )

    def take(self, key_frame: Tensor, background: Tensor) -> None:
        """Slide in a key frame and step. Its column of L starts as its background."""
        self.window.slide(key_frame)
        self._centre(background, self._pictures[-1])
        self._weights[:, self.window.newest] = 0
        self._weights[-1, self.window.newest] = 1
        self.step(self.window.sample(), self._config.outlier_level)

    def step(self, sampled: list[int], tau: float) -> None:
        """L = SVT(L + clip(M - L, ±τ)) on the sampled blocks. The others stand, in the new right factor."""
        config, frames, pictures, weights = self._config, self.window.frames, self._pictures, self._weights
        spans = self._spans(sampled, tau)
        gram = torch.stack(
            [self._kernels.clipped_gram(frames, pictures, weights, *span) for span in spans]
        ).sum(0)
        threshold = config.singular_threshold * config.outlier_level * math.sqrt(self.basis.shape[1])
        vectors, gains = (x[..., : self.rank].float() for x in svt_factors(gram, threshold))
        gains[0] = 1  # shrinking the first would darken the whole background
        vectors[:, 0] *= torch.where(vectors[:, 0].sum() < 0, -1, 1)
        norm = math.sqrt(config.window)  # keeps the first picture in grey levels
        for span in spans:
            stepped = span[-1] > 0
            self._kernels.project(
                frames, pictures, weights, *span, vectors * (gains if stepped else gains > 0) / norm
            )
        self._weights[: self.rank] = vectors.T * norm
        self._weights[-1] = 0

    def overwrite(self, rows: Tensor, planes: Tensor, mix: Tensor) -> None:
        """Make these rows of the frame the background, as if they had always been there."""
        is_luma = rows < self._luma_size
        offsets = torch.where(is_luma, LUMA_OFFSET, CHROMA_OFFSET)
        wanted = planes[rows] - offsets
        # Newton's method undoes the present light, so that the window's own light can be put back.
        picture, light = wanted, mix[self.rank :]
        for _ in range(3):
            slope = mix[0] + torch.where(is_luma, light[1] * picture / 128, light[2])
            error = wanted - mix[0] * picture - light @ light_columns(picture, is_luma)
            picture = (picture + error / slope.clamp(min=0.2)).clamp(-255, 255)
        self.basis[:, rows] = 0
        self.basis[0, rows] = picture
        for frame, gain in zip(self.window.frames, self._weights[0], strict=True):
            frame[rows] = (gain * picture + offsets).round().clamp(0, 255).byte()

    def _centre(self, planes: Tensor, out: Tensor) -> None:
        out[:] = planes
        out[: self._luma_size] -= LUMA_OFFSET
        out[self._luma_size :] -= CHROMA_OFFSET

    def _spans(self, sampled: list[int], sampled_tau: float) -> list[tuple[int, int, float, float]]:
        """All rows as (start, stop, offset, τ), split where luma ends."""
        spans: list[tuple[int, int, float, float]] = []
        for start, stop, is_sampled in self.window.runs(sampled):
            tau = sampled_tau if is_sampled else 0.0
            spans.append((start, min(stop, self._luma_size), LUMA_OFFSET, tau))
            spans.append((max(start, self._luma_size), stop, CHROMA_OFFSET, tau))
        return [span for span in spans if span[0] < span[1]]
