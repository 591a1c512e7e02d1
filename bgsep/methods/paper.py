"""The `paper` preset: one step on the whole window for every frame, as in the paper's section V-B."""

import math

import numpy as np

from bgsep.config import PaperConfig
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Buffer, converted, to_host
from bgsep.kernels.records import Objective
from bgsep.methods.camera.plain import OnCanvas
from bgsep.methods.device_frame import DeviceFrame
from bgsep.methods.state import State
from bgsep.methods.window import Window
from bgsep.optim.choices import svt_factors
from bgsep.result import Result


class PaperModel:
    """Splits a sliding window of frames as M ≈ L + S, with each B, G and R value a row."""

    def __init__(self, shape: tuple[int, ...], config: PaperConfig, backend: Backend) -> None:
        self._config, self._backend = config, backend
        self._objective = Objective(config.mu_l, config.mu_s, config.lambda_s, config.alpha_l, config.alpha_s)
        self.window = Window(math.prod(shape), config, backend, unit=math.prod(shape[2:]))
        self.low, self.sparse = (backend.zeros(*self.window.frames.shape) for _ in range(2))
        # Blocks meet only in the thresholding, and only through the sum of these.
        self._grams = backend.zeros(config.blocks, config.window, config.window, dtype="float64")
        # A block's new columns are filled in only when it is next stepped, which saves much traffic.
        self._front, self._waiting = backend.zeros(math.prod(shape)), np.zeros(config.blocks, np.int64)
        self._has_started = False

    def start_from(self, picture: Buffer) -> None:
        self.window.frames[:] = self._backend.upload(picture.reshape(-1))
        self.low[:] = self._front[:] = converted(self.window.frames[0], "float32") / 255
        self._has_started = True

    def state(self) -> State:
        arrays = {"frames": self.window.frames, "low": self.low, "sparse": self.sparse, "grams": self._grams}
        return State({**arrays, "front": self._front, "waiting": self._waiting}, (self.window.position,))

    def resume(self) -> None:
        """Call once the state has been restored."""
        self._has_started = True

    def apply(self, given: Image | DeviceFrame, view: None = None, elapsed: float = 1.0) -> Result:
        """It is never aligned, and its window counts frames, however far apart they are."""
        frame = given.pixels if isinstance(given, DeviceFrame) else given
        if not self._has_started:
            self.start_from(frame)
        backend, window, sampled = self._backend, self.window, self.window.sample()
        self._slide(backend.upload_all([frame.reshape(-1)])[0])
        self.step(sampled)

        level = self._config.mask_threshold / (1 + self._config.mu_s)
        layers = backend.empty(3, math.prod(frame.shape), dtype="uint8")
        mask = backend.empty(math.prod(frame.shape[:2]), dtype="uint8")
        newest, low, sparse = (x[window.newest] for x in (window.frames, self.low, self.sparse))
        for start, stop, stepped in window.runs(sampled):
            backend.kernels.read_column(
                frame=newest,
                low=low,
                sparse=sparse,
                front=self._front,
                stepped=stepped,
                start=start,
                stop=stop,
                objective=self._objective,
                level=level,
                layers=layers,
                mask=mask,
            )
        pictures, pixels = backend.start_download([layers, mask])()
        kept, background, reconstruction = pictures.reshape(3, *frame.shape)
        return Result(kept, pixels.reshape(frame.shape[:2]), lambda: background, lambda: reconstruction)

    def step(self, sampled: list[int]) -> None:
        """IP-OGD when every block is sampled; otherwise the sparse-update form of OP-SVRG."""
        kernels, window = self._backend.kernels, self.window
        for i in sampled:
            start, stop = window.blocks[i]
            waiting, self._waiting[i] = min(int(self._waiting[i]), len(self.low)), 0
            self._grams[i] = kernels.descend(
                frames=window.frames,
                low=self.low,
                sparse=self.sparse,
                front=self._front,
                newest=window.newest,
                waiting=waiting,
                start=start,
                stop=stop,
                objective=self._objective,
            )
        factors = svt_factors(to_host(self._grams.sum(0)), self._config.alpha_l * self._config.lambda_l)
        vectors, gains = self._backend.upload_all([np.ascontiguousarray(each) for each in factors])
        for i in sampled:
            start, stop = window.blocks[i]
            kernels.threshold_rows(low=self.low, start=start, stop=stop, vectors=vectors, gains=gains)

    def _slide(self, frame: Buffer) -> None:
        previous = self.window.newest
        self.window.slide(frame)
        newest = self.window.newest
        self._waiting += 1
        self._grams[:, newest] = self._grams[:, previous]
        self._grams[:, :, newest] = self._grams[:, :, previous]


class PaperOnCanvas(OnCanvas[PaperModel]):
    """The preset under `--camera moving`."""

    def state(self) -> State:
        return self.method.state() | State({"mean": self.mean, "mean_counts": self.counts})

    def resume(self) -> None:
        self.method.resume()
