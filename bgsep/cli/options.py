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

from bgsep.errors import ConfigError
from bgsep.pipeline.job import DEFAULT_LAYERS, Format, Job, Layer, MethodName
from bgsep.span import parse_span
from bgsep.video.live_input import LiveInput

if TYPE_CHECKING:
    from bgsep.config import Config

_MIN_FPS, _MAX_FPS = 0.001, 1000
_DEFAULT_OUTPUTS = ",".join(DEFAULT_LAYERS)


class Kernels(StrEnum):
    AUTO = "auto"
    NUMBA = "numba"
    TORCH = "torch"
    COMPILED = "compiled"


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


def _check_count(count: int | None) -> int | None:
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
    str | None,
    typer.Option("--config", metavar="NAME|FILE", help="default, paper or a TOML file. Flags win over it."),
]
# The values of the settings' flags are checked by `load_config`.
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
        "--snapshot-interval",
        metavar="K0",
        help="svrg takes a full step every K0 steps; with 0, only at first.",
    ),
]
Causal = Annotated[bool, typer.Option("--causal", help="Never read ahead.")]
Sensitivity = Annotated[
    float | None,
    typer.Option("--sensitivity", metavar="X", help="Above 1 finds fainter things; below 1, less noise."),
]
MinArea = Annotated[
    int | None, typer.Option("--min-area", metavar="PIXELS", help="Leave smaller objects out of the mask.")
]
AbsorbAfter = Annotated[
    str | None,
    typer.Option(
        "--absorb-after",
        metavar="SECONDS|never",
        help="When a thing that stopped becomes background. Unset, 24; or never with --plate.",
    ),
]
Freeze = Annotated[
    bool | None, typer.Option("--freeze/--no-freeze", help="Stop learning.", show_default=False)
]


def _file_option(flag: str, metavar: str, text: str) -> Any:
    # `readable=False` leaves the check to the pipeline, so a file out of reach is a failure, not wrong usage.
    return typer.Option(flag, metavar=metavar, readable=False, help=text)


def output_option(text: str) -> Any:
    return typer.Option("-o", "--output", metavar="DIR", readable=False, help=text)


Plate = Annotated[
    Path | None, _file_option("--plate", "IMAGE", "Start from this picture of the empty scene.")
]
Roi = Annotated[Path | None, _file_option("--roi", "IMAGE", "Look only where this image is not black.")]
SaveModel = Annotated[Path | None, _file_option("--save-model", "FILE", "Keep what was learnt in this file.")]
LoadModel = Annotated[
    Path | None, _file_option("--load-model", "FILE", "Go on from a saved model, with its settings.")
]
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
Threads = Annotated[
    int | None,
    typer.Option(
        "--threads", metavar="N", callback=_check_count, help="Keep no more than N threads busy at once."
    ),
]
MaxFrames = Annotated[
    int | None,
    typer.Option("--max-frames", metavar="N", callback=_check_count, help="Stop after N frames."),
]
Start = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="Begin here: seconds, mm:ss or hh:mm:ss.")
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Stop before this time of the input.")]
TrueBackground = Annotated[
    Path | None,
    _file_option(
        "--true-background", "IMAGE|VIDEO", "Truth for the background PSNR. It never affects the result."
    ),
]


@dataclass(frozen=True)
class RunOptions:
    """Everything about a run but its input and its output folder."""

    overwrite: Overwrite = False
    outputs: Outputs = _DEFAULT_OUTPUTS
    format: OutputFormat = Format.MP4
    sensitivity: Sensitivity = None
    min_area: MinArea = None
    absorb_after: AbsorbAfter = None
    plate: Plate = None
    roi: Roi = None
    freeze: Freeze = None
    save_model: SaveModel = None
    load_model: LoadModel = None
    method: MethodChoice = MethodName.BGSEP
    config: ConfigSource = None
    solver: Solver = None
    sampling: Sampling = None
    order: Order = None
    seed: Seed = None
    snapshot_interval: SnapshotInterval = None
    causal: Causal = False
    fps: Fps = None
    device: Device = "auto"
    kernels: KernelChoice = Kernels.AUTO
    threads: Threads = None
    start: Start = None
    end: End = None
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
            "sensitivity": self.sensitivity,
            "min_area": self.min_area,
            "absorb_after": self.absorb_after,
            "freeze": self.freeze,
        }
        base: Config | str = "default" if self.config is None else self.config
        if self.load_model and self.config is None:
            from bgsep.model_file import read_model_config

            base = read_model_config(self.load_model)
        config, given = load_config(base), {key: value for key, value in flags.items() if value is not None}
        if foreign := [key for key in given if key not in type(config).model_fields]:
            raise ConfigError(
                f"--{foreign[0].replace('_', '-')} is for the default preset, not {config.preset}."
            )
        return load_config(config, **given)

    def job(self, input_path: Path | LiveInput, output: Path) -> Job:
        files = {
            "--plate": self.plate,
            "--roi": self.roi,
            "--save-model": self.save_model,
            "--load-model": self.load_model,
        }
        if self.method != MethodName.BGSEP and (given := [flag for flag, path in files.items() if path]):
            raise ConfigError(f"{given[0]} is for the method bgsep, not {self.method}.")
        if self.plate and self.load_model:
            raise ConfigError("--plate and --load-model both say where to start; give one of them.")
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
            threads=self.threads,
            max_frames=self.max_frames,
            span=parse_span(self.start, self.end),
            true_background=self.true_background,
            plate=self.plate,
            roi=self.roi,
            load_model=self.load_model,
            save_model=self.save_model,
        )


def takes_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a flag for each field of `RunOptions`, in place of the command's `options` parameter.

    A command whose flags differ annotates that parameter with a subclass.
    """
    own = dict(inspect.signature(command).parameters)
    kind = own.pop("options").annotation

    def with_flags(**values: Any) -> None:
        options = kind(**{field.name: values.pop(field.name) for field in fields(kind)})
        command(options=options, **values)

    parameters = [*own.values(), *inspect.signature(kind).parameters.values()]
    with_flags.__name__, with_flags.__doc__ = command.__name__, command.__doc__
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return with_flags
