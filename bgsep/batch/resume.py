"""Decide what a job has left to do, from what its folder holds."""

import json
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter

from bgsep.batch.outcome import Outcome, Status
from bgsep.batch.record import Record, results_on_disk
from bgsep.errors import OutputError
from bgsep.files import writing
from bgsep.pipeline.folder import UNFINISHED, OutputFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.summary import Status as RunStatus
from bgsep.pipeline.summary import Summary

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
