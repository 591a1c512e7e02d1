"""summary.json: what a run did. It is written last, so a folder without one is unfinished."""

import json
import platform
import sys
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from bgsep.config import PRESETS, load_config
from bgsep.files import write_whole
from bgsep.methods.table import MethodName
from bgsep.notices import Notice
from bgsep.outputs.places import Format
from bgsep.tracking.measures.records import ZoneTotal
from bgsep.tracking.records import Event

FORMAT_VERSION = 1
"""It rises when a key goes or changes its meaning, but not when one is added."""

_VERSIONED_MODULES = ("bgsep", "torch", "numba", "numpy", "cv2", "av")


class RunStatus(StrEnum):
    """How a run ended."""

    COMPLETE = "complete"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    LOST = "lost"


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The keys of summary.json; docs/outputs.md explains them.

    A new key needs a default, so that the summaries of earlier releases can still be read.
    """

    format_version: int = FORMAT_VERSION
    status: RunStatus
    error: str | None
    input: str
    joined: dict[str, float] = field(default_factory=dict)
    width: int
    height: int
    input_fps: float
    max_frames: int | None
    start_s: float
    origin_s: float | None = None
    end_s: float | None
    true_background: str | None
    plate: str | None
    roi: str | None
    load_model: str | None
    save_model: str | None
    outputs: tuple[str, ...]
    format: Format
    frames: int
    dropped_frames: int
    aligned_frames: int = 0
    tracks: int | None = None
    events: int | None = None
    first_events: list[Event] = field(default_factory=list)
    clips: list[str] | None = None
    zones: dict[str, list[list[float]]] = field(default_factory=dict)
    scene: dict[str, Any] | None = None
    lines: dict[str, list[list[float]]] = field(default_factory=dict)
    distance: float | None = None
    unit: str | None = None
    crossings: dict[str, dict[str, int]] | None = None
    visits: dict[str, ZoneTotal] | None = None
    chunks: int = 1
    seconds: float
    fps: float
    method: MethodName
    device: str
    kernels: str | None
    mean_separate_ms: float | None
    mean_reconstruction_psnr: float | None
    mean_background_psnr: float | None
    warnings: list[str]
    notices: list[Notice] = field(default_factory=list)
    config: dict[str, Any]
    versions: dict[str, str]

    def save(self, path: Path) -> None:
        write_whole(path, f"{json.dumps(asdict(self), indent=2)}\n".encode())


def with_notices(summary: Summary, notices: list[Notice]) -> Summary:
    notices = summary.notices + notices
    return replace(summary, notices=notices, warnings=[notice.text for notice in notices])


def read_summary(path: Path) -> Summary | None:
    """None if it is missing or damaged. A setting that is newer than the file has its preset's value."""
    try:
        summary = _parser().validate_python(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return None
    preset = str(summary.config.get("preset"))
    defaults = load_config(preset).resolved().model_dump() if preset in PRESETS else {}
    return replace(summary, config=defaults | summary.config)


@cache
def _parser() -> TypeAdapter[Summary]:
    return TypeAdapter(Summary)


def loaded_versions() -> dict[str, str]:
    """The versions of Python and of the libraries that this process has used."""
    libraries = {
        name: str(sys.modules[name].__version__) for name in _VERSIONED_MODULES if name in sys.modules
    }
    return libraries | {"python": platform.python_version()}
