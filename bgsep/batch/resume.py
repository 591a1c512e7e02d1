"""Jobs that can be resumed.

Beside each run's results, job.json records what they were made from. `remaining_work` reads it to decide
whether a job must run, and `perform` runs the job and writes it.
"""

import hashlib
import os
import time
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError

from bgsep import __version__
from bgsep.batch.outcomes import JobStatus, Outcome
from bgsep.config import load_config
from bgsep.errors import OUT_OF_MEMORY, BgsepError, ConfigError, OutputError, is_out_of_memory
from bgsep.files import printable, write_whole, writing
from bgsep.machine import silence_decoders
from bgsep.outputs.places import Place
from bgsep.outputs.summary import RunStatus, Summary, read_summary
from bgsep.pipeline.folder import UNFINISHED, OutputFolder
from bgsep.pipeline.guard import FolderBusyError, check_is_free
from bgsep.pipeline.job import AUTO_PLATE, Job
from bgsep.pipeline.loop import Progress
from bgsep.pipeline.recorder import run_job
from bgsep.video.patterns import is_pattern, matches
from bgsep.video.stills.files import playable

RECORD_NAME = "job.json"
_SAMPLED_BYTES = 65536  # hashing whole videos would make resuming as slow as reading them
_RETRY_S = 0.2


class Origin(BaseModel):
    """A file or a folder of stills that a job read."""

    path: str
    fingerprint: str


class StoredResults(BaseModel):
    """Enough about a run's results to notice that they have changed since."""

    summary_sha256: str
    """Ties the record to one run: `bgsep run` may have written to the folder since."""
    sizes: dict[str, int]
    """The bytes in each file, or in all of an output's files in a subfolder."""


class Record(BaseModel):
    """The keys of job.json; docs/batch.md explains them. Later releases must go on reading version 1."""

    format_version: Literal[1] = 1
    bgsep: str
    settings: dict[str, Any]
    origins: dict[str, Origin]
    results: StoredResults | None = None
    """None until the run is complete."""

    @classmethod
    def of(cls, job: Job) -> Self:
        origins = {
            role: Origin(path=printable(path.resolve()), fingerprint=_fingerprint(path))
            for role, path in job.paths_read.items()
        }
        return cls(bgsep=__version__, settings=job.settings(), origins=origins)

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


def results_on_disk(job: Job) -> StoredResults:
    folder = OutputFolder(job)
    places = [Place(folder.frame_log.name), Place(folder.last_background.name), *folder.places.values()]
    sizes = {
        place.name: sum(file.stat().st_size for file in place.files_in(folder.path))
        for place in places
        if (folder.path / place.name).exists()
    }
    return StoredResults(summary_sha256=hashlib.sha256(folder.summary.read_bytes()).hexdigest(), sizes=sizes)


def _fingerprint(path: Path) -> str:
    """A hash of the sizes, the times of modification and the first bytes of a file or of stills."""
    digest = hashlib.sha256()
    try:
        if is_pattern(path) or path.is_dir():
            files = matches(path) if is_pattern(path) else playable(list(path.iterdir()))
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


def remaining_work(job: Job) -> Job | Outcome:
    """Return the job to run, or its outcome if it need not or may not run.

    The job that is returned has `overwrite` set if the folder holds its own stale or unfinished results.
    """
    try:
        with writing(job.output):
            return _check_folder(job)
    except OutputError as refusal:
        return job if job.overwrite else Outcome(job, JobStatus.FAILED, str(refusal))


def _check_folder(job: Job) -> Job | Outcome:
    stored, summary = Record.load(job.output), read_summary(OutputFolder(job).summary)
    again = replace(job, overwrite=True)
    if stored is None or stored.results is None:
        if summary is None:
            # With no sign of a run, whatever is in the folder is the user's, and the run guards it.
            return again if stored or (job.output / UNFINISHED).exists() else job
        if _is_own_attempt(summary, job, was_recorded=stored is not None):
            return again
        raise _refusal(job, "that no batch made")

    wanted = Record.of(job)
    if differences := changed_settings(stored, wanted):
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
    return Outcome(job, JobStatus.SKIPPED, summary=summary)


def _is_own_attempt(summary: Summary, job: Job, *, was_recorded: bool) -> bool:
    """Whether a summary that job.json does not match is from an earlier try at this job."""
    if summary.status is not RunStatus.COMPLETE:
        return was_recorded or (summary.status is RunStatus.FAILED and not summary.frames)
    # A worker may have been killed between writing the summary and completing the record.
    made = summary.method, summary.config, summary.outputs, summary.format, summary.max_frames
    asked = job.method, job.config.resolved().model_dump(), job.outputs, job.format, job.max_frames
    has_same_plate = (summary.plate == AUTO_PLATE) == job.finds_plate
    return was_recorded and made == asked and has_same_plate and _has_same_shapes(summary, job)


def _has_same_shapes(summary: Summary, job: Job) -> bool:
    if summary.scene is None:  # A summary from before there were scenes has only the zones.
        return summary.zones == job.settings()["zones"] and job.scene.is_empty and not job.lines
    try:
        scene = job.scene.fitted(summary.width, summary.height).joined(job.zones, job.lines)
    except ConfigError:
        return False
    return summary.scene == scene.record()


def changed_settings(stored: Record, wanted: Record) -> list[str]:
    """The settings that differ, and the files that only one of the two records has."""
    preset = wanted.settings["preset"]
    if stored.settings.get("preset") != preset:
        return ["preset"]  # Most other keys then differ too.
    # A setting that is newer than the record is taken to have had its default.
    earlier = Job(input=Path(), output=Path(), config=load_config(preset)).settings() | stored.settings
    earlier = _in_present_terms(earlier, wanted.settings, stored.settings)
    changed = {key for key in earlier if earlier[key] != wanted.settings.get(key)}
    return sorted(changed | (stored.origins.keys() ^ wanted.origins.keys()))


def _in_present_terms(
    earlier: dict[str, Any], wanted: dict[str, Any], stored: dict[str, Any]
) -> dict[str, Any]:
    """Before there was a `zone_gap`, the default `min_event` was 0.5. Such a batch asked for the default."""
    if "zone_gap" in stored:
        return earlier
    had_default = earlier["min_event"] == 0.5 and wanted["min_event"] == 0
    return (
        earlier
        | {"zone_gap": wanted["zone_gap"]}
        | ({"min_event": wanted["min_event"]} if had_default else {})
    )


def _refusal(job: Job, kind: str) -> OutputError:
    return OutputError(
        f"{job.output} holds results {kind}; pass --overwrite to replace them, "
        "or choose another folder with -o."
    )


class Task(Job):
    """A job that a worker does in its own way, and which keeps no job.json."""

    def run(self, progress: Progress, stop: Event) -> bool:
        """Returns False if it was stopped early."""
        raise NotImplementedError


def perform(job: Job, progress: Progress, stop: Event, patience_s: float = 0) -> Outcome:
    """Do one job as a worker does, here or on a cluster, and keep its job.json. Errors become outcomes.

    It looks at the folder afresh, because a cluster repeats the job of a worker that it lost. That worker
    may still be closing its files, so a folder that is locked is tried again for `patience_s`.
    """
    silence_decoders()
    deadline = time.monotonic() + patience_s
    while True:
        try:
            return _attempt(job, progress, stop)
        except FolderBusyError as error:
            if time.monotonic() >= deadline:
                return Outcome(job, JobStatus.FAILED, str(error))
        except BgsepError as error:
            return Outcome(job, JobStatus.FAILED, str(error))
        except Exception as error:  # a fault in a decoder or in bgsep must cost only this file
            cause = OUT_OF_MEMORY if is_out_of_memory(error) else f"{type(error).__name__}: {error}"
            return Outcome(job, JobStatus.FAILED, cause)
        if stop.wait(_RETRY_S):
            return Outcome(job, JobStatus.INTERRUPTED)


def _attempt(job: Job, progress: Progress, stop: Event) -> Outcome:
    if isinstance(job, Task):
        return Outcome(job, JobStatus.DONE if job.run(progress, stop) else JobStatus.INTERRUPTED)
    check_is_free(job.output)  # A folder cannot be judged while it is being written.
    work = remaining_work(job)
    if isinstance(work, Job):
        return _run_and_record(work, progress, stop)
    return replace(work, status=JobStatus.DONE) if work.status is JobStatus.SKIPPED else work


def _run_and_record(job: Job, progress: Progress, stop: Event) -> Outcome:
    # The record is made before the run, so that an input that changes meanwhile is done again.
    record = Record.of(job)

    def on_frame(written: int, expected: int | None) -> None:
        if written == 1:  # Until now the folder held the results that the earlier record describes.
            record.save(job.output)
        progress(written, expected)

    summary = run_job(job, progress=on_frame, stop=stop)
    if summary.status is not RunStatus.COMPLETE:
        return Outcome(job, JobStatus.INTERRUPTED, summary=summary)
    record.results = results_on_disk(job)
    record.save(job.output)
    return Outcome(job, JobStatus.DONE, summary=summary)
