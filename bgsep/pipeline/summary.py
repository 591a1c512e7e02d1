"""summary.json: what a run did. It is written last, so a folder without one is unfinished."""

import json
import platform
import sys
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from bgsep.files import write_whole
from bgsep.pipeline.job import Format, Layer, MethodName

FORMAT_VERSION = 1
"""Rises when a key goes or changes its meaning; not when one is added."""

_VERSIONED_MODULES = ("bgsep", "torch", "numba", "numpy", "cv2", "av")


class Status(StrEnum):
    COMPLETE = "complete"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The keys of summary.json; docs/outputs.md explains them."""

    format_version: int = FORMAT_VERSION
    status: Status
    error: str | None
    input: str
    width: int
    height: int
    input_fps: float
    max_frames: int | None
    start_s: float
    end_s: float | None
    true_background: str | None
    plate: str | None
    roi: str | None
    load_model: str | None
    save_model: str | None
    outputs: tuple[Layer, ...]
    format: Format
    frames: int
    dropped_frames: int
    seconds: float
    fps: float
    method: MethodName
    device: str
    kernels: str | None
    mean_separate_ms: float | None
    mean_reconstruction_psnr: float | None
    mean_background_psnr: float | None
    warnings: list[str]
    config: dict[str, Any]
    versions: dict[str, str]

    def save(self, path: Path) -> None:
        write_whole(path, f"{json.dumps(asdict(self), indent=2)}\n".encode())


def loaded_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that this process has used."""
    libraries = {
        name: str(sys.modules[name].__version__) for name in _VERSIONED_MODULES if name in sys.modules
    }
    return libraries | {"python": platform.python_version()}
