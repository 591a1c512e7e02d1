"""bgsep's own method: it checks the frames, and builds, saves and loads the model of either preset."""

import itertools
import math
import os
from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from bgsep.config import Config, DefaultConfig, PaperConfig, load_config
from bgsep.errors import ConfigError, FrameError, ModelError
from bgsep.frames import AnyFrame, PlanarFrame
from bgsep.images import Image, swap_red_and_blue
from bgsep.kernels.ahead import compile_ahead
from bgsep.kernels.device import choose_backend
from bgsep.kernels.jit import start_numba
from bgsep.methods.camera import saving
from bgsep.methods.camera.stabiliser import Stabiliser
from bgsep.methods.camera.survey import read_ahead
from bgsep.methods.checks import (
    check_memory,
    checked_image,
    checked_roi,
    checked_tensor,
    fitted_plate,
    fitted_roi,
    size_of,
)
from bgsep.methods.device_frame import DeviceFrame
from bgsep.methods.grid import Grid
from bgsep.methods.keyframe.model import KeyFrameModel
from bgsep.methods.keyframe.tuning import START_FRAMES
from bgsep.methods.paper import PaperModel, PaperOnCanvas
from bgsep.methods.region import isolated
from bgsep.methods.rehearsal import WORK
from bgsep.methods.sight import Sight
from bgsep.methods.timing import FrameTime
from bgsep.model_file import SavedModel, read_model, write_model
from bgsep.result import Result

if TYPE_CHECKING:
    import torch

_MOST_FPS = 1e6
_MOST_FPS_AHEAD = 1000  # Seconds of high-speed footage would be the whole recording, decoded twice.


class PresetMethod:
    """Separates frames with either preset. `bgsep.Separator` inherits it, and explains the arguments."""

    def __init__(
        self,
        config: Config | str | os.PathLike[str] = "default",
        *,
        fps: float = 25.0,
        device: "str | torch.device" = "auto",
        kernels: str = "auto",
        plate: Image | None = None,
        roi: Image | NDArray[np.bool_] | None = None,
        rgb: bool = False,
    ) -> None:
        is_number = isinstance(fps, int | float | Fraction | np.number) and not isinstance(fps, bool)
        if not is_number or not 0 < float(fps) <= _MOST_FPS:
            raise ConfigError(f"fps must be a number above 0, up to {_MOST_FPS:.0e}, not {fps!r}.")
        self._config = load_config(config)
        self._fps = float(fps)
        self._backend = choose_backend(device, kernels, WORK[self._config.preset])
        self._device = str(self._backend.device)
        if self._backend.name == "numba":
            compile_ahead(self._config.preset)
            start_numba()
        elif isinstance(self._config, DefaultConfig):
            compile_ahead("host")
        self._is_rgb = rgb
        self._plate = None if plate is None else self._in_bgr(checked_image(plate, "plate")).copy()
        self._roi = None if roi is None else checked_roi(roi)
        absorbs_by_default = isinstance(self._config, DefaultConfig) and self._config.absorb_after == "auto"
        if (plate is not None or self._config.individuals) and absorbs_by_default:
            self._config = load_config(self._config, absorb_after="never")
        self._shape: tuple[int, ...] = ()
        self._stabiliser: Stabiliser[Any] | None = None
        self._loaded_from: Path | None = None
        self._time = FrameTime(self._fps)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        config: Config | str | os.PathLike[str] | None = None,
        *,
        fps: float | None = None,
        device: "str | torch.device" = "auto",
        kernels: str = "auto",
        roi: Image | NDArray[np.bool_] | None = None,
        rgb: bool = False,
    ) -> Self:
        """Go on from where `save` left off, with the saved settings and rate unless others are given.

        Args:
            path: the saved model.
            config: settings to use in place of the saved ones. The preset and the window cannot change.
            fps: the rate of the frames to come, if it is not the saved one.
            device: as for a new separator.
            kernels: as for a new separator.
            roi: only checked against the saved region of interest, which stays.
            rgb: as for a new separator. It is not saved, so a model serves frames of either order.

        Raises:
            ModelError: if the file cannot be read, or does not fit these arguments.
        """
        saved = read_model(Path(path))
        fps = saved.fps if fps is None else fps
        config = saved.config if config is None else config
        self = cls(config, fps=fps, device=device, kernels=kernels, roi=roi, rgb=rgb)
        self._loaded_from = Path(path)
        self._restore(saved)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that has been learnt, with the settings, to a safetensors file.

        Args:
            path: the file to write. Any file there is replaced.

        Raises:
            ModelError: if no frame has been applied, or the file cannot be written.
        """
        if self._stabiliser is None:
            raise ModelError("There is no model to save until a frame has been applied.")
        with self._backend.at_work():
            counters, arrays = saving.export(self._stabiliser)
        if self._roi is not None:
            arrays["roi"] = fitted_roi(self._roi, self._shape)
        write_model(Path(path), SavedModel(self._config, self._fps, self._shape, counters, arrays))

    @property
    def config(self) -> Config:
        """The settings in use."""
        return self._config

    @property
    def device(self) -> str:
        """The device that was taken, such as "cpu" or "cuda:0"."""
        return self._device

    @property
    def kernels(self) -> str:
        """The kernels that were taken."""
        return self._backend.name

    @property
    def read_ahead_frames(self) -> int:
        """How many of a recording's first frames `read_ahead` can use: 0 if causal, or if it has a start."""
        config = self._config
        has_start = self._stabiliser or self._plate is not None
        if config.causal or has_start or not isinstance(config, DefaultConfig):
            return 0
        wanted = math.ceil(config.read_ahead_seconds * min(self._fps, _MOST_FPS_AHEAD))
        return wanted and max(wanted, START_FRAMES)  # a time-lapse has too few in any such time

    def read_ahead(self, frames: "Iterable[Image | torch.Tensor]") -> None:
        """Study a recording's first frames, before you `apply` them all from the first.

        It is optional, and gives a clean background even where something stands in the first frame.

        Args:
            frames: the recording from its first frame. No more than `read_ahead_frames` are taken.
        """
        wanted = map(self._accept, itertools.islice(frames, self.read_ahead_frames))
        with self._backend.at_work():
            if (first := next(wanted, None)) is not None:
                assert self._stabiliser
                read_ahead(self._stabiliser, itertools.chain([first], wanted), START_FRAMES)

    def apply(self, frame: "Image | torch.Tensor", time_s: float | None = None) -> Result:
        return self._separate(frame, time_s)[1]

    def _separate(self, frame: object, time_s: float | None) -> tuple[AnyFrame, Result]:
        """The frame as it was accepted, and its result."""
        now = self._time.next(time_s)
        with self._backend.at_work():
            image = self._accept(frame, may_stay=self._device != "cpu")
            assert self._stabiliser
            result = self._stabiliser.apply(image, now.elapsed)
        self._time, result.time_s = now, None if time_s is None else now.given_s
        return image, result

    @property
    def _sight(self) -> Sight | None:
        return self._stabiliser.sight if self._stabiliser else None

    def _in_bgr(self, image: Image) -> Image:
        return swap_red_and_blue(image) if self._is_rgb else image

    def _accept(self, given: object, may_stay: bool = False) -> AnyFrame:
        """A run may also give the default preset its frames as they were decoded."""
        frame: AnyFrame
        if isinstance(given, PlanarFrame):
            frame = given
        elif may_stay and (tensor := self._staying(given)) is not None:
            frame = DeviceFrame(tensor, self._is_rgb, self._backend)
        else:
            frame = self._in_bgr(checked_image(given))
        if self._stabiliser is None:
            self._build(frame.shape)
        elif frame.shape != self._shape and self._loaded_from:
            made, given = (size_of(x) + (" grey" if len(x) == 2 else "") for x in (self._shape, frame.shape))
            raise FrameError(
                f"The model {self._loaded_from} was made for another frame size, {made}, not {given}."
            )
        elif frame.shape != self._shape:
            raise FrameError(
                f"Expected a frame of shape {self._shape}, like the first, but got {frame.shape}."
            )
        return frame

    def _staying(self, given: object) -> "torch.Tensor | None":
        """The frame, if it is on a GPU. A region and a moving camera need it on the host."""
        if self._roi is not None or self._config.camera == "moving":
            return None
        tensor = checked_tensor(given)
        return tensor if tensor is not None and tensor.is_cuda else None

    def _build(self, shape: tuple[int, ...]) -> Stabiliser[Any]:
        config = self._config
        check_memory(shape, config, 0 if self._loaded_from else self.read_ahead_frames, self._backend)
        roi = None if self._roi is None else fitted_roi(self._roi, shape)
        plate = None if self._plate is None else fitted_plate(self._plate, shape)
        stabiliser = self._new_stabiliser(Grid(shape), roi)
        if plate is not None:
            stabiliser.start_from(plate)
        self._shape, self._stabiliser = shape, stabiliser
        return stabiliser

    def _new_stabiliser(self, grid: Grid, roi: Image | None) -> Stabiliser[Any]:
        config, fps, backend = self._config, self._fps, self._backend
        if isinstance(config, DefaultConfig):
            model = KeyFrameModel(grid, roi, config, fps, backend)
            return Stabiliser(isolated(model, roi), grid, config.camera, fps, config.freeze)
        assert isinstance(config, PaperConfig)
        make = partial(PaperModel, config=config, backend=backend)
        if config.camera == "moving":
            return Stabiliser(isolated(PaperOnCanvas(grid, fps, make), roi), grid, "moving", fps)
        return Stabiliser(isolated(make(grid.frame_shape), roi), grid, "fixed", fps)

    def _restore(self, saved: SavedModel) -> None:
        name, own, stored = f"The model {self._loaded_from}", self._config, saved.config
        fixed: dict[str, tuple[object, object]] = {
            "preset": (stored.preset, own.preset),
            "window": (stored.window, own.window),
        }
        if own.preset == "paper":  # it keeps a Gram matrix for each block
            fixed["sampling"] = f"1/{stored.blocks}", f"1/{own.blocks}"
            if "moving" in (stored.camera, own.camera):
                fixed["camera"] = stored.camera, own.camera
        for key, (was, asked) in fixed.items():
            if was != asked:
                raise ModelError(f"{name} was made with {key} = {was}, which cannot change to {asked}.")
        roi = saved.arrays.get("roi")
        if self._roi is not None and (roi is None or (fitted_roi(self._roi, saved.frame_shape) != roi).any()):
            raise ModelError(f"{name} was not made with this roi; leave it out to keep the model's own.")
        self._roi = roi
        with self._backend.at_work():
            if not saving.restore(self._build(saved.frame_shape), saved.counters, saved.arrays):
                raise ModelError(f"{name} is damaged: its arrays do not fit its settings.")
