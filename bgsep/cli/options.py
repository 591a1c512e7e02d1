"""The options that commands share, each defined once.

A command takes single options by their aliases, or all of `RunOptions` through `takes_run_options`.
"""

import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bgsep.pipeline.job import DEFAULT_LAYERS, Format, Job, Layer, MethodName

if TYPE_CHECKING:
    from bgsep.settings import Config

_MIN_FPS, _MAX_FPS = 0.001, 1000
_DEFAULT_OUTPUTS = ",".join(DEFAULT_LAYERS)


class Kernels(StrEnum):
    AUTO = "auto"
    NUMBA = "numba"
    TORCH = "torch"


def parse_layers(text: str) -> tuple[Layer, ...]:
    names = [name.strip() for name in text.split(",")]
    try:
        return () if names == ["none"] else tuple(dict.fromkeys(map(Layer, names)))
    except ValueError:
        allowed = f"a list of {', '.join(Layer)}, or none"
        raise typer.BadParameter(f"{text!r} is not {allowed}.", param_hint="'--outputs'") from None


def _check_fps(fps: float | None) -> float | None:
    if fps is not None and not _MIN_FPS <= fps <= _MAX_FPS:  # typer's own range lets NaN through
        raise typer.BadParameter(f"{fps:g} is not a rate from {_MIN_FPS} to {_MAX_FPS}.")
    return fps


def _check_max_frames(count: int | None) -> int | None:
    if count is not None and count < 1:
        raise typer.BadParameter(f"{count} is not a whole number from 1 up.")
    return count and min(count, sys.maxsize)


def _check_device(device: str) -> str:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", device):
        raise typer.BadParameter(f"{device!r} is not auto, cpu, cuda or cuda:N.")
    return device


Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in the folder.")]
Outputs = Annotated[
    str, typer.Option("--outputs", metavar="LIST", help=f"Layers to write: of {', '.join(Layer)}; or none.")
]
OutputFormat = Annotated[Format, typer.Option("--format", help="H.264 videos, or lossless frames.")]
MethodChoice = Annotated[
    MethodName,
    typer.Option("--method", metavar="NAME", help=f"What separates the frames: {', '.join(MethodName)}."),
]
ConfigSource = Annotated[
    str,
    typer.Option("--config", metavar="NAME|FILE", help="default, paper or a TOML file. Flags win over it."),
]
# The values of the next five are checked with the rest of the settings, by `load_config`.
Solver = Annotated[
    str | None,
    typer.Option(
        "--solver", metavar="ipogd|svrg|iss", help="Unset, ipogd at a sampling of 1 and svrg below it."
    ),
]
Sampling = Annotated[
    str | None,
    typer.Option(
        "--sampling", metavar="X", help="Share of the rows that a step updates: 1, 0.25, 12.5%, 1/8."
    ),
]
Order = Annotated[
    str | None, typer.Option("--order", metavar="cyclic|random", help="The order of svrg's row blocks.")
]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Seed for every random choice.")]
SnapshotInterval = Annotated[
    int | None,
    typer.Option(
        "--snapshot-interval", metavar="K0", help="svrg takes a full step every K0 steps; 0 for never."
    ),
]
Causal = Annotated[bool, typer.Option("--causal", help="Never read ahead.")]
Fps = Annotated[
    float | None,
    typer.Option(
        "--fps",
        metavar="X",
        callback=_check_fps,
        help="Rate of an input that has none, such as stills; 25 if unset.",
    ),
]
Device = Annotated[
    str,
    typer.Option(
        "--device",
        metavar="auto|cpu|cuda[:N]",
        callback=_check_device,
        help="auto takes CUDA if there is one.",
    ),
]
KernelChoice = Annotated[
    Kernels, typer.Option("--kernels", help="auto is numba on a CPU and torch on a GPU.")
]
MaxFrames = Annotated[
    int | None,
    typer.Option("--max-frames", metavar="N", callback=_check_max_frames, help="Stop after N frames."),
]
TrueBackground = Annotated[
    Path | None,
    typer.Option(
        "--true-background",
        metavar="IMAGE|VIDEO",
        readable=False,
        help="Truth for the background PSNR. It never affects the result.",
    ),
]


@dataclass(frozen=True)
class RunOptions:
    """Everything about a run but its input and its output folder."""

    overwrite: Overwrite = False
    outputs: Outputs = _DEFAULT_OUTPUTS
    format: OutputFormat = Format.MP4
    method: MethodChoice = MethodName.BGSEP
    config: ConfigSource = "default"
    solver: Solver = None
    sampling: Sampling = None
    order: Order = None
    seed: Seed = None
    snapshot_interval: SnapshotInterval = None
    causal: Causal = False
    fps: Fps = None
    device: Device = "auto"
    kernels: KernelChoice = Kernels.AUTO
    max_frames: MaxFrames = None
    true_background: TrueBackground = None

    def settings(self) -> "Config":
        """The config, under the flags that were given."""
        from bgsep.config import load_config

        flags = {
            "solver": self.solver,
            "sampling": self.sampling,
            "order": self.order,
            "seed": self.seed,
            "snapshot_interval": self.snapshot_interval,
            "causal": self.causal or None,
        }
        return load_config(self.config, **{key: value for key, value in flags.items() if value is not None})

    def job(self, input_path: Path, output: Path) -> Job:
        return Job(
            input=input_path,
            output=output,
            layers=parse_layers(self.outputs),
            config=self.settings(),
            method=self.method,
            overwrite=self.overwrite,
            format=self.format,
            fallback_fps=self.fps,
            device=self.device,
            kernels=self.kernels.value,
            max_frames=self.max_frames,
            true_background=self.true_background,
        )


def takes_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a flag for each field of `RunOptions`, in place of the command's `options` parameter."""

    def with_flags(**values: Any) -> None:
        options = RunOptions(**{field.name: values.pop(field.name) for field in fields(RunOptions)})
        command(options=options, **values)

    own = [value for name, value in inspect.signature(command).parameters.items() if name != "options"]
    parameters = [*own, *inspect.signature(RunOptions).parameters.values()]
    with_flags.__name__, with_flags.__doc__ = command.__name__, command.__doc__
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return with_flags
