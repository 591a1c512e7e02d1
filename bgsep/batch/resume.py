"""Resuming: job.json says what a folder of results was made from, and so what a job has left to do."""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, TypeAdapter, ValidationError

from bgsep import __version__
from bgsep.batch.outcomes import Outcome, Status
from bgsep.errors import OutputError
from bgsep.files import printable, write_whole, writing
from bgsep.pipeline.folder import UNFINISHED, OutputFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.summary import Status as RunStatus
from bgsep.pipeline.summary import Summary
from bgsep.video.sinks import numbered_pngs
from bgsep.video.stills import is_still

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


_SUMMARY = TypeAdapter(Summary)


def remaining_work(job: Job) -> Job | Outcome:
    """The job to run, allowed to replace what is its own; or its outcome, if it need not or may not run."""
    try:
        with writing(job.output):
            return _weigh_folder(job)
    except OutputError as refusal:
        return job if job.overwrite else Outcome(job, Status.FAILED, str(refusal))


def _weigh_folder(job: Job) -> Job | Outcome:
    stored, summary = Record.load(job.output), _read_summary(OutputFolder(job).summary)
    again = replace(job, overwrite=True)
    if stored is None or stored.results is None:
        if summary is None:
            # With no sign of a run, whatever is in the folder is the user's, and the run guards it.
            return again if stored or (job.output / UNFINISHED).exists() else job
        if _is_own_attempt(summary, job, was_recorded=stored is not None):
            return again
        raise _refusal(job, "that no batch made")

    wanted = Record.of(job)
    if differences := _differences(stored, wanted):
        raise _refusal(job, f"made with other settings ({', '.join(differences)})")
    for role, origin in wanted.origins.items():
        earlier = stored.origins[role]
        if origin.fingerprint != earlier.fingerprint and origin.path != earlier.path:
            raise _refusal(job, f"made from another {role.replace('_', ' ')}, {earlier.path}")
    if summary is None:
        return again
    found = results_on_disk(job)
    if found.summary_sha256 != stored.results.summary_sha256:
        if _is_own_attempt(summary, job, was_recorded=False):
            return again
        raise _refusal(job, "that no batch made")
    changed = any(stored.origins[role].fingerprint != new.fingerprint for role, new in wanted.origins.items())
    if changed or found != stored.results or (job.overwrite and stored.bgsep != wanted.bgsep):
        return again
    return Outcome(job, Status.SKIPPED, summary=summary)


def _read_summary(path: Path) -> Summary | None:
    try:
        return _SUMMARY.validate_python(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return None


def _is_own_attempt(summary: Summary, job: Job, *, was_recorded: bool) -> bool:
    """Whether a summary that no record vouches for may be replaced."""
    if summary.status is not RunStatus.COMPLETE:
        return was_recorded or (summary.status is RunStatus.FAILED and not summary.frames)
    # A worker may have been killed between writing the summary and completing the record.
    made = summary.method, summary.config, summary.outputs, summary.format, summary.max_frames
    asked = job.method, job.config.resolved().model_dump(), job.layers, job.format, job.max_frames
    return was_recorded and made == asked


def _differences(stored: Record, wanted: Record) -> list[str]:
    if stored.settings.get("preset") != wanted.settings["preset"]:
        return ["preset"]  # most other keys then differ too
    keys = stored.settings.keys() | wanted.settings.keys()
    changed = {key for key in keys if stored.settings.get(key) != wanted.settings.get(key)}
    return sorted(changed | (stored.origins.keys() ^ wanted.origins.keys()))


def _refusal(job: Job, kind: str) -> OutputError:
    return OutputError(
        f"{job.output} holds results {kind}; pass --overwrite to replace them, "
        "or choose another folder with -o."
    )
