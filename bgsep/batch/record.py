"""job.json: what a folder of results was made from, so that a later batch can tell if it is current."""

import hashlib
import os
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError

from bgsep import __version__
from bgsep.errors import OutputError
from bgsep.files import printable, write_whole
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job
from bgsep.video.png_sink import numbered_pngs
from bgsep.video.stills_source import is_still

RECORD_NAME = "job.json"
_SAMPLED_BYTES = 65536  # hashing whole videos would make resuming as slow as reading them


class Origin(BaseModel):
    """A file or a folder of stills that a job read."""

    path: str
    fingerprint: str


class Results(BaseModel):
    summary_sha256: str
    """Ties the record to one run: `bgsep run` may have written to the folder since."""
    sizes: dict[str, int]
    """In bytes. That of a folder of frames is their sum."""


class Record(BaseModel):
    """docs/batch.md explains the keys. Later releases must go on reading version 1."""

    format_version: Literal[1] = 1
    bgsep: str
    settings: dict[str, Any]
    origins: dict[str, Origin]
    results: Results | None = None
    """None until the run is complete."""

    @classmethod
    def of(cls, job: Job) -> Self:
        files = {
            "input": job.input,
            "true_background": job.true_background,
            "plate": job.plate,
            "roi": job.roi,
            "load_model": job.load_model,
        }
        origins = {
            role: Origin(path=printable(path.resolve()), fingerprint=_fingerprint(path))
            for role, path in files.items()
            if isinstance(path, Path)
        }
        return cls(bgsep=__version__, settings=_settings(job), origins=origins)

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        path = folder / RECORD_NAME
        try:
            return cls.model_validate_json(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError):
            raise OutputError(
                f"{path} is damaged, or from a later bgsep; pass --overwrite to replace the results."
            ) from None

    def save(self, folder: Path) -> None:
        write_whole(folder / RECORD_NAME, f"{self.model_dump_json(indent=2)}\n".encode())


def results_on_disk(job: Job) -> Results:
    folder = OutputFolder(job)
    layers = [folder.layer(layer, job.format) for layer in job.layers]
    paths = [path for path in (folder.frame_log, folder.last_background, *layers) if path.exists()]
    sizes = {
        path.name: sum(file.stat().st_size for file in (numbered_pngs(path) if path.is_dir() else [path]))
        for path in paths
    }
    return Results(summary_sha256=hashlib.sha256(folder.summary.read_bytes()).hexdigest(), sizes=sizes)


def _settings(job: Job) -> dict[str, Any]:
    """All that shapes the results. The device, the kernels and the threads say only how they are computed."""
    return {
        "method": job.method.value,
        "outputs": sorted(layer.value for layer in job.layers),
        "format": job.format.value,
        "fps": job.fallback_fps,
        "max_frames": job.max_frames,
        "start": job.span.start_s,
        "end": job.span.end_s,
        **job.config.resolved().model_dump(mode="json"),
    }


def _fingerprint(path: Path) -> str:
    digest = hashlib.sha256()
    try:
        if path.is_dir():
            files = sorted(file for file in path.iterdir() if is_still(file) and file.name[0] != ".")
            digest.update(b"\0".join(os.fsencode(file.name) for file in files))
        else:
            files = [path]
        for file in files:
            status = file.stat()
            digest.update(f"{status.st_size} {status.st_mtime_ns}\n".encode())
        if files and files[0].is_file():
            with files[0].open("rb") as first:
                digest.update(first.read(_SAMPLED_BYTES))
    except OSError:
        return "unreadable"  # the run says why
    return digest.hexdigest()
