"""The description of one run, and the plan that follows from it. `--help` imports this module."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bgsep.errors import ConfigError
from bgsep.files import is_folder
from bgsep.methods.table import DEFAULT_METHOD, METHODS, MethodName
from bgsep.outputs.places import Format
from bgsep.outputs.table import DEFAULT_OUTPUTS, OUTPUTS
from bgsep.scene import Line, Scene, Zone, as_lists
from bgsep.span import WHOLE, Span
from bgsep.video.live.inputs import LiveInput, Pipe
from bgsep.video.patterns import is_pattern, matches, stem_of

if TYPE_CHECKING:
    from bgsep.config import Config
    from bgsep.video.files.seams import Layout

AUTO_PLATE = "auto"
"""Stands for a plate's path, in flags and in records, when the plate is to be found in the input."""

_PATHS_NOT_READ = ("output", "save_model", "scene_file")


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a run is asked to do. It can be pickled, so that a batch can send it to a worker.

    A flag of `RunOptions` fills the field of the same name.
    """

    input: Path | LiveInput
    output: Path
    """The folder for the results."""
    overwrite: bool = False
    joined: tuple[Path, ...] = ()
    """With `--join`, all the files of the recording. `input` is the first."""
    layout: "Layout | None" = field(default=None, compare=False, repr=False)
    """How those fit together, if that is known already."""

    # These shape the results, so `settings` lists them.
    config: "Config"
    method: MethodName = DEFAULT_METHOD
    outputs: tuple[str, ...] = DEFAULT_OUTPUTS
    """Names from the table of outputs."""
    format: Format = Format.MP4
    fallback_fps: float | None = None
    """The rate of an input that has none of its own."""
    max_frames: int | None = None
    span: Span = WHOLE
    finds_plate: bool = False
    zones: tuple[Zone, ...] = ()
    lines: tuple[Line, ...] = ()
    scene: Scene = field(default_factory=Scene)
    """A scene file's shapes, which are scaled to the input. `zones` and `lines` are in its pixels already."""

    # These say only how the results are computed.
    device: str = "auto"
    kernels: str = "auto"
    hardware_codecs: bool = False
    threads: int | None = None

    true_background: Path | None = None
    plate: Path | None = None
    roi: Path | None = None
    load_model: Path | None = None
    save_model: Path | None = None
    scene_file: Path | None = None
    """Where `scene` came from. A run only spares it, so a worker need not be able to reach it."""
    pictures: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """A "plate" or a "roi" that is held as an array, and has no file."""

    setting_flags: frozenset[str] = frozenset()
    """The settings that the command has flags for. The run warns of those that its method ignores."""

    def __post_init__(self) -> None:
        for output, shape in (("crossings", "line"), ("visits", "zone")):
            if output in self.outputs and output not in self.measurable:
                raise ConfigError(f"--outputs {output} needs a {shape}; give one with --{shape} or --scene.")

    @property
    def measurable(self) -> frozenset[str]:
        """What the stages can give only of zones or lines, and the job has those for."""
        lines, zones = self.lines or self.scene.lines, self.zones or self.scene.zones
        shapes = {"crossings": lines, "visits": zones, "shapes": lines or zones}
        return frozenset(name for name, given in shapes.items() if given)

    def settings(self) -> dict[str, Any]:
        """All that shapes the results, other than the files that are read, as job.json records it."""
        return {
            "method": self.method.value,
            "outputs": sorted(self.outputs),
            "format": self.format.value,
            "fps": self.fallback_fps,
            "max_frames": self.max_frames,
            "start": self.span.start_s,
            "end": self.span.end_s,
            "plate": AUTO_PLATE if self.finds_plate else None,
            "zones": as_lists(self.zones),
            "lines": as_lists(self.lines),
            "scene": self.scene.record(),
            **self.config.resolved().model_dump(mode="json"),
        }

    @property
    def paths(self) -> dict[str, Path]:
        """Every file and folder that the job names, by the name of its field."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Path)}

    @property
    def paths_read(self) -> dict[str, Path]:
        later = {f"input_{number}": path for number, path in enumerate(self.joined[1:], start=2)}
        return {name: path for name, path in self.paths.items() if name not in _PATHS_NOT_READ} | later

    @property
    def files_read(self) -> list[Path]:
        """All that the results must not replace."""
        # A shell may have redirected one of the earlier results into the pipe.
        piped = [Path(f"/dev/fd/{self.input.descriptor}")] if isinstance(self.input, Pipe) else []
        paths = self.paths_read.values()
        folders = {file.parent for path in paths if is_pattern(path) for file in matches(path)}
        return [*piped, *paths, *folders, *filter(None, [self.scene_file])]

    @property
    def codec_gpu(self) -> int | None:
        """The number of the GPU whose NVDEC and NVENC are to be tried, if any."""
        return int(self.device.partition(":")[2] or 0) if self.hardware_codecs else None

    @property
    def may_use_gpu(self) -> bool:
        return METHODS[self.method].can_use_gpu and self.device != "cpu" and self.kernels != "numba"


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What is to be worked out for each frame, and how."""

    wants: frozenset[str] = frozenset()
    """What the stages must give, by the names in `stages/chain.py`."""
    draws: bool = False
    """Whether every frame's background is drawn whole."""
    lead_in_s: float = 0.0
    """Earlier frames only teach the model, so none of theirs is."""
    repeats: bool = False
    """Whether a background may be off by half a level, which is less than a video's own loss."""
    reads_planes: bool = False
    """Whether the method takes a `PlanarFrame`."""
    isolates: bool = True
    """Whether the method sees only the region of interest. Events are always found in the whole frame."""
    overlaps: bool = True
    """Whether the reader and the writer have threads of their own. Without, a method can be timed alone."""

    @classmethod
    def of(cls, job: Job) -> "Plan":
        """The plan for writing the job's outputs."""
        draws = bool(job.true_background) or any(OUTPUTS[name].draws for name in job.outputs)
        needs = frozenset(need for name in job.outputs for need in OUTPUTS[name].needs)
        needs |= job.measurable & {shown for name in job.outputs for shown in OUTPUTS[name].shows}
        return cls(
            wants=needs,
            draws=draws,
            repeats=draws and job.format is Format.MP4 and not job.true_background,
            reads_planes=METHODS[job.method].takes_planes and job.config.preset == "default",
            isolates=bool(job.save_model or job.load_model or draws or needs != {"events"}),
            overlaps=not job.threads,
        )


def flag_for(option: str) -> str:
    """The flag of a setting or of a job's field: `--min-area` for `min_area`."""
    return f"--{option.replace('_', '-')}"


def default_output(input_path: Path | LiveInput, suffix: str = "_bgsep") -> Path:
    """A folder in the working folder, named after the input."""
    if not isinstance(input_path, Path):
        return Path(f"{input_path.stem}{suffix}")
    if is_pattern(input_path):
        return Path(f"{stem_of(input_path)}{suffix}")
    if input_path.name in ("", ".."):
        input_path = input_path.resolve()
    return Path(f"{input_path.name if is_folder(input_path) else input_path.stem}{suffix}")
