"""The description of one run. It pickles, and imports nothing slow, so `--help` can use it."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from bgsep.files import is_folder
from bgsep.span import WHOLE, Span
from bgsep.video.live_input import LiveInput, Pipe

if TYPE_CHECKING:
    from bgsep.settings import Config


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
