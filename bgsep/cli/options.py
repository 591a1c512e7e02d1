"""The flags of a run, which `run`, `compare`, `batch` and `evaluate` share.

Each flag is declared once, as a field of `RunOptions`, and its name says where its value goes:

- A field named like a setting overrides that setting. Its default is None, and `load_config` checks it.
- A field named like a field of `Job` fills that field.
- The few that must be parsed first are handed over in `RunOptions.job`.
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
from bgsep.kernels import BACKENDS, DEVICE_PATTERN
from bgsep.methods.table import DEFAULT_METHOD, METHODS, MethodName, methods_that_take
from bgsep.outputs.places import Format
from bgsep.outputs.table import DEFAULT_OUTPUTS, OUTPUTS
from bgsep.pipeline.job import AUTO_PLATE, Job, flag_for
from bgsep.scene import Scene, parse_lines, parse_zones
from bgsep.span import parse_span
from bgsep.video.live.inputs import LiveInput

if TYPE_CHECKING:
    from bgsep.config import Config

_MIN_FPS, _MAX_FPS = 1e-6, 1e6
# A method that cannot use one of these files refuses it, where other flags only get a warning.
_METHOD_FILES = ("plate", "roi", "save_model", "load_model")


KernelName = StrEnum("KernelName", ["auto", *BACKENDS])  # type: ignore[misc]


def parse_outputs(text: str) -> tuple[str, ...]:
    names = [name.strip() for name in text.split(",")]
    if names == ["none"]:
        return ()
    if not OUTPUTS.keys() >= set(names):
        allowed = f"a list of {', '.join(OUTPUTS)}, or none"
        raise typer.BadParameter(f"{text!r} is not {allowed}.", param_hint="'--outputs'")
    return tuple(dict.fromkeys(names))


def check_fps(fps: float | None) -> float | None:
    if fps is not None and not _MIN_FPS <= fps <= _MAX_FPS:  # typer's own range lets NaN through
        raise typer.BadParameter(f"{fps:g} is not a rate from {_MIN_FPS:f} to {_MAX_FPS:.0f}.")
    return fps


def _check_count(count: int | None) -> int | None:
    if count is not None and count < 1:
        raise typer.BadParameter(f"{count} is not a whole number from 1 up.")
    return count and min(count, sys.maxsize)


def _check_device(device: str) -> str:
    if not re.fullmatch(DEVICE_PATTERN, device):
        raise typer.BadParameter(f"{device!r} is not auto, cpu, cuda or cuda:N.")
    return device


def _option(flag: str, metavar: str, text: str, check: Callable[..., object] | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, callback=check)


def _file_option(flag: str, metavar: str, text: str) -> Any:
    # `readable=False` leaves the check to the pipeline, so a file out of reach is a failure, not wrong usage.
    return typer.Option(flag, metavar=metavar, readable=False, help=text)


def device_option(text: str) -> Any:
    return _option("--device", "auto|cpu|cuda[:N]", text, _check_device)


def output_option(text: str) -> Any:
    return typer.Option("-o", "--output", metavar="DIR", readable=False, help=text)


# These two have names because other commands declare them too.
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in the folder.")]
ConfigSource = Annotated[
    str | None, _option("--config", "NAME|FILE", "default, paper or a TOML file. Flags win over it.")
]


@dataclass(frozen=True)
class RunOptions:
    """Everything about a run but its input and its output folder. `help.py` orders the flags."""

    overwrite: Overwrite = False
    outputs: Annotated[str, _option("--outputs", "LIST", f"Any of {', '.join(OUTPUTS)}; or none.")] = (
        ",".join(DEFAULT_OUTPUTS)
    )
    format: Annotated[Format, typer.Option("--format", help="H.264 videos, or lossless frames.")] = Format.MP4
    sensitivity: Annotated[
        float | None, _option("--sensitivity", "X", "Above 1 finds fainter things; below 1, less noise.")
    ] = None
    min_area: Annotated[int | None, _option("--min-area", "PIXELS", "Leave out smaller objects.")] = None
    refine: Annotated[
        bool | None,
        typer.Option(
            "--refine/--no-refine", help="A small network corrects the mask. Slower.", show_default=False
        ),
    ] = None
    absorb_after: Annotated[
        str | None,
        _option(
            "--absorb-after",
            "SECONDS|never",
            "When a thing that stopped becomes background. Unset, 24; or never with --plate.",
        ),
    ] = None
    camera: Annotated[
        str | None,
        _option(
            "--camera",
            "auto|fixed|moving",
            "Whether frames are aligned; auto does it while the camera moves.",
        ),
    ] = None
    zone: Annotated[
        list[str] | None,
        _option(
            "--zone",
            "NAME=X,Y,X,Y,...",
            "A polygon, or a rectangle's corners, with its own events. Repeat it.",
        ),
    ] = None
    line: Annotated[
        list[str] | None, _option("--line", "NAME=X,Y,X,Y", "A line whose crossings are counted. Repeat it.")
    ] = None
    scene: Annotated[
        Path | None,
        _file_option("--scene", "FILE", "Zones, lines, ignored areas and a scale, from bgsep draw."),
    ] = None
    individuals: Annotated[
        int | None, _option("--individuals", "N", "The scene holds N things, which never become background.")
    ] = None
    event_gap: Annotated[
        float | None, _option("--event-gap", "SECONDS", "Motion less far apart is one event; 2 if unset.")
    ] = None
    min_event: Annotated[
        float | None, _option("--min-event", "SECONDS", "Drop briefer events; none if unset.")
    ] = None
    event_padding: Annotated[
        float | None, _option("--event-padding", "SECONDS", "Add this before and after each event and clip.")
    ] = None
    # This is text, because a Path cannot tell ./auto from auto.
    plate: Annotated[
        str | None,
        _option("--plate", "IMAGE|auto", "Start from this picture of the empty scene, or find one."),
    ] = None
    roi: Annotated[
        Path | None,
        _file_option("--roi", "IMAGE", "Look only where this image is neither black nor transparent."),
    ] = None
    freeze: Annotated[
        bool | None, typer.Option("--freeze/--no-freeze", help="Stop learning.", show_default=False)
    ] = None
    save_model: Annotated[
        Path | None, _file_option("--save-model", "FILE", "Keep what was learnt in this file.")
    ] = None
    load_model: Annotated[
        Path | None, _file_option("--load-model", "FILE", "Go on from a saved model, with its settings.")
    ] = None
    method: Annotated[
        MethodName, _option("--method", "NAME", f"What separates the frames: {', '.join(METHODS)}.")
    ] = DEFAULT_METHOD
    config: ConfigSource = None
    solver: Annotated[
        str | None,
        _option("--solver", "ipogd|svrg|iss", "Unset, ipogd at a sampling of 1 and svrg below it."),
    ] = None
    sampling: Annotated[
        str | None, _option("--sampling", "X", "Share of the rows that a step updates: 1, 0.25, 12.5%, 1/8.")
    ] = None
    order: Annotated[str | None, _option("--order", "cyclic|random", "The order of svrg's blocks.")] = None
    seed: Annotated[int | None, _option("--seed", "N", "Seed for every random choice.")] = None
    snapshot_interval: Annotated[
        int | None,
        _option("--snapshot-interval", "K0", "svrg takes a full step every K0 steps; with 0, only at first."),
    ] = None
    causal: Annotated[
        bool | None, typer.Option("--causal", help="Do not study the opening seconds first.")
    ] = None
    fps: Annotated[
        float | None,
        _option("--fps", "X", "Rate of an input that has none, such as stills; 25 if unset.", check_fps),
    ] = None
    device: Annotated[str, device_option("auto takes a GPU that passes its checks.")] = "auto"
    kernels: Annotated[
        KernelName, typer.Option("--kernels", help="auto is numba on a CPU; on a GPU, triton or else torch.")
    ] = KernelName["auto"]
    hardware_codecs: Annotated[
        bool, typer.Option("--hardware-codecs", help="Try NVIDIA's NVDEC and NVENC before the CPU's codecs.")
    ] = False
    threads: Annotated[
        int | None, _option("--threads", "N", "Keep no more than N threads busy at once.", _check_count)
    ] = None
    start: Annotated[str | None, _option("--start", "TIME", "Begin here: seconds, mm:ss or hh:mm:ss.")] = None
    end: Annotated[str | None, _option("--end", "TIME", "Stop before this time of the input.")] = None
    max_frames: Annotated[
        int | None, _option("--max-frames", "N", "Stop after the first N frames.", _check_count)
    ] = None
    true_background: Annotated[
        Path | None,
        _file_option(
            "--true-background", "IMAGE|VIDEO", "Truth for the background PSNR. It never affects the result."
        ),
    ] = None

    @classmethod
    def offered(cls) -> list[str]:
        """The fields that the command has flags for. The others keep their defaults."""
        return [field.name for field in fields(cls)]

    def job(self, input_path: Path | LiveInput, output: Path) -> Job:
        """The job that these flags ask for. Raises `ConfigError` if they are wrong or at odds."""
        self._check_files()
        values: dict[str, Any] = vars(self) | {
            "outputs": parse_outputs(self.outputs),
            "config": self.settings(),
            "setting_flags": frozenset(self._setting_flags()),
            "span": parse_span(self.start, self.end),
            "plate": None if self.plate is None or self.plate == AUTO_PLATE else Path(self.plate),
            "finds_plate": self.plate == AUTO_PLATE,
            "zones": parse_zones(self.zone or ()),
            "lines": parse_lines(self.line or ()),
            "scene": self._read_scene(),
            "scene_file": self.scene,
            "fallback_fps": self.fps,
            "kernels": self.kernels.value,
        }
        # Refuse a clash of names now, or each job of a batch would find it.
        values["scene"].joined(values["zones"], values["lines"])
        shared = {field.name: values[field.name] for field in fields(Job) if field.name in values}
        return Job(input=input_path, output=output, **shared)

    def settings(self) -> "Config":
        """The config, or else the loaded model's settings, with the flags that were given on top."""
        from bgsep.config import load_config

        base: Config | str = "default" if self.config is None else self.config
        if self.load_model and self.config is None:
            from bgsep.model_file import read_model_config

            base = read_model_config(self.load_model)
        config = load_config(base)
        given = {key: value for key, value in self._setting_flags().items() if value is not None}
        if foreign := [key for key in given if key not in type(config).model_fields]:
            raise ConfigError(f"{flag_for(foreign[0])} is for the default preset, not {config.preset}.")
        return load_config(config, **given)

    def _read_scene(self) -> Scene:
        from bgsep.scene_file import read_scene

        return Scene() if self.scene is None else read_scene(self.scene)

    def _setting_flags(self) -> dict[str, object]:
        """The fields that are named like a setting of some preset, with their values."""
        from bgsep.config import PRESETS

        settings = {key for preset in PRESETS.values() for key in preset.model_fields}
        return {name: value for name, value in vars(self).items() if name in settings}

    def _check_files(self) -> None:
        for option in _METHOD_FILES:
            if getattr(self, option) is not None and not METHODS[self.method].takes(option):
                raise ConfigError(
                    f"{flag_for(option)} is for the method {methods_that_take(option)}, not {self.method}."
                )
        if self.plate is not None and self.load_model:
            raise ConfigError("--plate and --load-model both say where to start; give one of them.")


def takes_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer a flag for each field of `RunOptions`, in place of the command's `options` parameter.

    Typer reads flags only from a function's signature, so this gives the command one that lists them.
    A command whose flags differ annotates that parameter with a subclass.
    """
    own = dict(inspect.signature(command).parameters)
    kind: type[RunOptions] = own.pop("options").annotation
    declared = inspect.signature(kind).parameters

    def with_flags(**values: Any) -> None:
        options = kind(**{name: values.pop(name) for name in kind.offered()})
        command(options=options, **values)

    parameters = [*own.values(), *(declared[name] for name in kind.offered())]
    with_flags.__name__, with_flags.__doc__ = command.__name__, command.__doc__
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return with_flags
