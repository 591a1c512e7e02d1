"""The public face of both presets."""

import math
import os
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
import torch

from bgsep.config import load_config
from bgsep.errors import ConfigError, FrameError
from bgsep.images import Image
from bgsep.separation.backend import choose_backend
from bgsep.separation.keyframe.model import KeyFrameModel
from bgsep.separation.paper import PaperModel
from bgsep.separation.protocol import Result
from bgsep.settings import Config, DefaultConfig, PaperConfig


class Separator:
    """Splits the frames of one fixed camera, in order, into background and foreground.

    Args:
        config: "default", "paper", the path of a TOML file, or settings from `load_config`.
        fps: the rate at which the frames were taken; it turns the settings' seconds into frames.
        device: "auto", "cpu", "cuda" or "cuda:N". "auto" takes CUDA when there is one.
        kernels: "auto", "numba" or "torch". "auto" is Numba on a CPU and torch on a GPU.
    """

    def __init__(
        self,
        config: Config | str | os.PathLike[str] = "default",
        *,
        fps: float = 25.0,
        device: str | torch.device = "auto",
        kernels: str = "auto",
    ) -> None:
        if (
            isinstance(fps, bool)
            or not isinstance(fps, int | float | Fraction | np.number)
            or not 0 < float(fps) < math.inf
        ):
            raise ConfigError(f"fps must be a number above 0, not {fps!r}.")
        self._config = load_config(config)
        self._fps = float(fps)
        self._backend = choose_backend(device, kernels)
        self._shape: tuple[int, ...] | None = None
        self._model: KeyFrameModel | PaperModel | None = None

    @property
    def config(self) -> Config:
        return self._config

    @property
    def device(self) -> str:
        """The device that was taken, such as "cpu" or "cuda:0"."""
        return str(self._backend.device)

    @property
    def kernels(self) -> str:
        """The kernels that were taken."""
        return self._backend.kernels.name

    @property
    def read_ahead_frames(self) -> int:
        """How many of a recording's first frames `read_ahead` can use; 0 if the settings are causal."""
        if self._config.causal or not isinstance(self._config, DefaultConfig):
            return 0
        return round(self._config.read_ahead_seconds * self._fps)

    def read_ahead(self, frames: Iterable[Image]) -> None:
        """Start afresh from a study of a recording's first frames. Then `apply` them all, from the first.

        It is optional, and gives a clean background even where something stands in the first frame.
        It takes no more than `read_ahead_frames` from `frames`.
        """
        if not isinstance(self._config, DefaultConfig):
            return
        wanted = (
            self._accept(frame) for _, frame in zip(range(self.read_ahead_frames), frames, strict=False)
        )
        self._model = KeyFrameModel.from_study(wanted, self._config, self._fps, self._backend) or self._model

    def apply(self, frame: Image) -> Result:
        """Separate the next frame: a uint8 array, height x width x 3 in BGR order or height x width grey."""
        frame = self._accept(frame)
        if self._model is None:
            if isinstance(self._config, PaperConfig):
                self._model = PaperModel(frame, self._config, self._backend)
            else:
                assert isinstance(self._config, DefaultConfig)
                self._model = KeyFrameModel(frame, self._config, self._fps, self._backend)
        return self._model.apply(frame)

    def _accept(self, frame: object) -> Image:
        """A checked copy: the result keeps the frame, and the caller may reuse its buffer."""
        expected = "Expected a uint8 NumPy array, height x width x 3 (BGR) or height x width (grey)"
        if not isinstance(frame, np.ndarray):
            raise FrameError(f"{expected}, but got {type(frame).__name__}.")
        if frame.dtype != np.uint8 or frame.ndim < 2 or frame.shape[2:] not in ((), (3,)) or not frame.size:
            raise FrameError(f"{expected}, but got {frame.dtype} of shape {frame.shape}.")
        if self._shape not in (None, frame.shape):
            raise FrameError(
                f"Expected a frame of shape {self._shape}, like the first, but got {frame.shape}."
            )
        self._shape = frame.shape
        return np.array(frame, order="C")
