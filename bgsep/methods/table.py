"""The table of methods: how to make each one, and what the commands need to know about it.

To add a method, satisfy the protocol in `method.py`, and give it a name and a row here.

`--help` imports this module, so each factory imports its method only when it is called. That also spares
each method the libraries of the others: the low-rank baselines need torch, which takes seconds to load.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from bgsep.machine import limit_spinning

if TYPE_CHECKING:
    from bgsep.config import Config
    from bgsep.images import Image
    from bgsep.methods.method import Method


class MethodName(StrEnum):
    """The values of `--method`."""

    BGSEP = "bgsep"
    OPRMF = "oprmf"
    REPROCS = "reprocs"
    GRASTA = "grasta"
    MOG2 = "mog2"
    KNN = "knn"


DEFAULT_METHOD = MethodName.BGSEP


@dataclass(frozen=True, kw_only=True)
class MethodArguments:
    """What a factory makes its method from. It uses those that apply to it."""

    config: "Config"
    fps: float
    device: str = "auto"
    kernels: str = "auto"
    plate: "Image | None" = None
    roi: "Image | None" = None
    saved_model: Path | None = None


@dataclass(frozen=True)
class MethodSpec:
    """One row of the table."""

    label: str
    """The name that a comparison shows."""
    make: Callable[[MethodArguments], "Method"]
    options: frozenset[str] | None
    """The settings and flags that the method obeys, by their Python names. None stands for all of them."""
    can_use_gpu: bool = True
    compiles_kernels: bool = False
    """Whether its first run on a machine compiles kernels, which later runs find in a cache."""
    takes_planes: bool = False
    """Whether its default preset takes a `PlanarFrame` in place of a picture."""
    needs_training: bool = True
    """Whether, under `--causal`, it only trains on the frames that it would otherwise read ahead."""
    bytes_per_value: int | None = None
    """About the most that it holds for each value of a frame. None if that follows from the settings."""

    def model_bytes(self, config: "Config", shape: tuple[int, ...]) -> int:
        if self.bytes_per_value is not None:
            return self.bytes_per_value * math.prod(shape)
        from bgsep.methods.checks import model_bytes

        return model_bytes(shape, config, 0 if config.causal else sys.maxsize)

    def takes(self, option: str) -> bool:
        return self.options is None or option in self.options

    def preload(self) -> None:
        """Import the slow libraries now, for a process that waits while another compiles the kernels."""
        if self.compiles_kernels:
            limit_spinning()
            import bgsep.methods.presets  # noqa: F401


def _preset(given: MethodArguments) -> "Method":
    limit_spinning()
    from bgsep.methods.presets import PresetMethod

    config, fps, device, kernels = given.config, given.fps, given.device, given.kernels
    if given.saved_model:
        return PresetMethod.load(
            given.saved_model, config, fps=fps, device=device, kernels=kernels, roi=given.roi
        )
    return PresetMethod(config, fps=fps, device=device, kernels=kernels, plate=given.plate, roi=given.roi)


def _low_rank(home: str, given: MethodArguments) -> "Method":
    limit_spinning()
    model = resolve_name(f"bgsep.methods.baselines.{home}")
    from bgsep.kernels.device import choose_backend
    from bgsep.methods.baselines.lowrank import LowRankMethod

    return _baseline(lambda: LowRankMethod(model, given.config, choose_backend(given.device, "torch")), given)


def _mog2(given: MethodArguments) -> "Method":
    from bgsep.methods.baselines.opencv import Mog2

    return _baseline(Mog2, given)


def _knn(given: MethodArguments) -> "Method":
    from bgsep.methods.baselines.opencv import Knn

    return _baseline(lambda: Knn(given.config.seed), given)


def _baseline(make: Callable[[], "Method"], given: MethodArguments) -> "Method":
    from bgsep.methods.checks import checked_roi

    if given.config.camera != "moving" and given.roi is None:
        return make()
    from bgsep.methods.baselines.wrappers import AlignedMethod, IsolatedMethod

    roi = None if given.roi is None else checked_roi(given.roi)
    if roi is not None and given.config.camera != "moving":
        return IsolatedMethod(make(), roi)
    return AlignedMethod(make, given.fps, roi)


# A method that draws nothing at random, or never reads ahead, obeys the first two by its nature.
_OPENCV_OPTIONS = frozenset({"seed", "causal", "camera", "roi"})


def _low_rank_row(label: str, home: str, bytes_per_value: int) -> MethodSpec:
    options = _OPENCV_OPTIONS | {"mask_threshold"}
    return MethodSpec(label, partial(_low_rank, home), options, bytes_per_value=bytes_per_value)


METHODS: dict[MethodName, MethodSpec] = {
    MethodName.BGSEP: MethodSpec(
        "Default method",
        _preset,
        options=None,
        compiles_kernels=True,
        takes_planes=True,
        needs_training=False,
    ),
    MethodName.OPRMF: _low_rank_row("OPRMF", "oprmf:Oprmf", bytes_per_value=150),
    MethodName.REPROCS: _low_rank_row("ReProCS", "reprocs:Reprocs", bytes_per_value=600),
    MethodName.GRASTA: _low_rank_row("GRASTA", "grasta:Grasta", bytes_per_value=600),
    MethodName.MOG2: MethodSpec("MOG2", _mog2, _OPENCV_OPTIONS, can_use_gpu=False, bytes_per_value=40),
    MethodName.KNN: MethodSpec("KNN", _knn, _OPENCV_OPTIONS, can_use_gpu=False, bytes_per_value=40),
}


def methods_that_take(option: str) -> str:
    """Their names, as a message gives them."""
    return " or ".join(name for name, spec in METHODS.items() if spec.takes(option))
