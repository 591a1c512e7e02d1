"""What the three low-rank methods share: frames as vectors, the training frames, and the mask."""

from collections.abc import Iterable
from itertools import islice
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from bgsep.config import Config
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import to_host
from bgsep.result import Result


class Split(NamedTuple):
    """A model's answer for one frame. The background is a vector on 0..1."""

    background: Tensor
    support: Tensor | None = None
    """Which values are foreground, from a model that decides that itself."""


class Model(Protocol):
    """The mathematics of one low-rank method, which sees a frame as one vector of all its BGR values."""

    training_frames: ClassVar[int]

    def __init__(self, training: Tensor, generator: torch.Generator) -> None:
        """Start from 1 to `training_frames` frames, as uint8 rows."""

    def separate(self, frame: Tensor) -> Split:
        """Split the next frame, whose values are on 0..1, and learn from it."""


class LowRankMethod:
    """Runs a `Model` as a `Method`. Until it has its training frames, the background is their mean."""

    kernels = None

    def __init__(self, model_type: type[Model], config: Config, backend: Backend) -> None:
        self._model_type, self._config, self._backend = model_type, config, backend
        self._model: Model | None = None
        self._training: list[Tensor] = []
        with backend.at_work():
            self._training_sum = backend.zeros()

    @property
    def device(self) -> str:
        return str(self._backend.device)

    @property
    def read_ahead_frames(self) -> int:
        count = self._model_type.training_frames
        return 0 if self._config.causal or count == 1 else count

    def read_ahead(self, frames: Iterable[Image]) -> None:
        with self._backend.at_work():
            training = [
                self._backend.upload(np.array(frame, order="C")).flatten()
                for frame in islice(frames, self.read_ahead_frames)
            ]
            if training:
                self._train(training)

    def apply(self, frame: Image, time_s: float | None = None) -> Result:
        with self._backend.at_work():
            return self._apply(np.array(frame, order="C"))  # The caller may reuse its buffer.

    def _apply(self, frame: Image) -> Result:
        levels = self._backend.upload(frame).flatten()
        values = levels / 255
        if self._model is None:
            self._training.append(levels)
            self._training_sum = self._training_sum + values
            if len(self._training) == self._model_type.training_frames:
                self._train(self._training)
        if self._model is None:
            return self._result(frame, values, Split(self._training_sum / len(self._training)))
        return self._result(frame, values, self._model.separate(values))

    def _train(self, training: list[Tensor]) -> None:
        generator = torch.Generator(self._backend.device).manual_seed(self._config.seed)
        self._model = self._model_type(torch.stack(training), generator)
        self._training = []

    def _result(self, frame: Image, values: Tensor, split: Split) -> Result:
        low, support = split.background.clamp(0, 1), split.support
        if support is None:
            support = (values - low).abs_() > self._config.mask_threshold
        first, *others = support.view(*frame.shape[:2], -1).unbind(2)
        for channel in others:  # several times faster than `any` over so short an axis
            first = first | channel
        mask = to_host(first.byte() * 255)
        background = to_host(low.mul_(255).round_().byte()).reshape(frame.shape)
        return Result(frame, mask, lambda: background)
