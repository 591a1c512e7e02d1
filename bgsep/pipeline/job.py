"""The description of one run. It pickles, and imports nothing slow, so `--help` can use it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from bgsep.files import is_folder
from bgsep.span import WHOLE, Span
from bgsep.video.live_input import LiveInput, Pipe

if TYPE_CHECKING:
    from bgsep.config import Config


class Layer(StrEnum):
    BACKGROUND = "background"
    FOREGROUND = "foreground"
    MASK = "mask"
    OVERLAY = "overlay"


class Format(StrEnum):
    MP4 = "mp4"
    PNG = "png"


class MethodName(StrEnum):
    BGSEP = "bgsep"
    OPRMF = "oprmf"
    REPROCS = "reprocs"
    GRASTA = "grasta"
    MOG2 = "mog2"
    KNN = "knn"

    @property
    def uses_torch(self) -> bool:
        """The others are OpenCV's, and run only on the CPU."""
        return self not in (MethodName.MOG2, MethodName.KNN)


DEFAULT_LAYERS = (Layer.BACKGROUND, Layer.FOREGROUND)


@dataclass(frozen=True, kw_only=True)
class Job:
    input: Path | LiveInput
    output: Path
    config: "Config"
    method: MethodName = MethodName.BGSEP
    overwrite: bool = False
    layers: tuple[Layer, ...] = DEFAULT_LAYERS
    format: Format = Format.MP4
    fallback_fps: float | None = None
    device: str = "auto"
    kernels: str = "auto"
    threads: int | None = None
    max_frames: int | None = None
    span: Span = WHOLE
    true_background: Path | None = None
    plate: Path | None = None
    roi: Path | None = None
    load_model: Path | None = None
    save_model: Path | None = None

    @property
    def files_read(self) -> list[Path]:
        # A shell may have redirected one of the earlier results into the pipe.
        source = Path(f"/dev/fd/{self.input.descriptor}") if isinstance(self.input, Pipe) else self.input
        paths = source, self.true_background, self.plate, self.roi, self.load_model
        return [path for path in paths if isinstance(path, Path)]


def default_output(input_path: Path | LiveInput, suffix: str = "_bgsep") -> Path:
    """The input's name and the suffix, in the working folder."""
    if not isinstance(input_path, Path):
        return Path(f"{input_path.stem}{suffix}")
    if input_path.name in ("", ".."):
        input_path = input_path.resolve()
    return Path(f"{input_path.name if is_folder(input_path) else input_path.stem}{suffix}")


def ignored_settings(job: Job, input_fps: float) -> list[str]:
    warnings = _ignored_by_solver(job) if job.method == MethodName.BGSEP else _ignored_by_baseline(job)
    if job.fallback_fps and not math.isclose(job.fallback_fps, input_fps, rel_tol=1e-3):
        warnings.append(f"--fps {job.fallback_fps:g} was ignored: the input has its own rate, {input_fps:g}.")
    return warnings


def _ignored_by_solver(job: Job) -> list[str]:
    sampling = job.config.sampling
    if job.config.solver == "ipogd" and sampling is not None and sampling < 1:
        return [f"The sampling of {sampling:g} was ignored: the solver ipogd takes the full gradient."]
    return []


def _ignored_by_baseline(job: Job) -> list[str]:
    config = job.config
    given = {
        "--solver": config.solver is not None,
        "--sampling": config.sampling is not None,
        "--order": config.order != "cyclic",
        "--snapshot-interval": config.snapshot_interval != 0,
        "--kernels": job.kernels != "auto",
    }
    for key, usual in {"sensitivity": 1, "min_area": 0, "absorb_after": "auto", "freeze": False}.items():
        given[f"--{key.replace('_', '-')}"] = getattr(config, key, usual) != usual
    warnings = [
        f"{flag} was ignored: it is for the method bgsep, not {job.method}." for flag in given if given[flag]
    ]
    if not job.method.uses_torch and job.device.startswith("cuda"):
        warnings.append(f"--device {job.device} was ignored: the method {job.method} runs only on the CPU.")
    return warnings
