"""`bgsep run` on a recording: in one pass, shared among workers, or going on from where it was killed."""

import logging
from dataclasses import replace
from pathlib import Path
from threading import Event

from bgsep.batch.cluster import count_workers
from bgsep.chunks import cuts, state
from bgsep.chunks.sharing import CannotJoin, SharedRun
from bgsep.chunks.single import JournalledRecorder
from bgsep.errors import ConfigError, OutputError
from bgsep.files import absolute
from bgsep.notices import Notice, coded
from bgsep.outputs.summary import RunStatus, Summary, read_summary, with_notices
from bgsep.pipeline.folder import UNFINISHED, OutputFolder
from bgsep.pipeline.job import AUTO_PLATE, Job, Plan
from bgsep.pipeline.loop import Progress
from bgsep.pipeline.recorder import run_job
from bgsep.pipeline.run import open_recording, open_run
from bgsep.video.files.seams import lay_out

_log = logging.getLogger(__name__)


def run_recording(
    job: Job,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    resumes: bool = False,
    progress: Progress = lambda written, expected: None,
    stop: Event | None = None,
) -> Summary | None:
    """As `run_job`. It returns None if it was stopped while the results were still in parts."""
    stop, shares = stop or Event(), scheduler is not None or (workers or 1) > 1
    if not isinstance(job.input, Path):
        if shares or resumes:
            raise ConfigError(
                f"--jobs, --scheduler and --resume are for recordings, and {job.input} is live."
            )
        return run_job(job, progress=progress, stop=stop)
    folder = OutputFolder(job)
    with folder.locked():
        if resumes and (summary := _finished_before(job, folder)):
            _log.warning("%s was finished already.", folder.path)
            return summary
        goes_on = resumes and _take_over(job, folder)
        folder.check()
        if job.joined:
            job = replace(job, layout=lay_out(job.joined, job.fallback_fps))
        notices: list[Notice] = []
        reason = cuts.why_not_in_parts(job) if shares or goes_on else None
        if (shares or goes_on) and not reason:
            source = open_recording(job, Plan.of(job))
            reason = cuts.why_not_cut(job, source) if shares else None
            if goes_on or not reason:
                notices = _told(f"One worker did it all, as {reason}.") if reason else []
                if scheduler is not None:
                    workers = workers or max(count_workers(scheduler), 1)
                run = SharedRun(job, source, workers or 1, scheduler, progress, stop)
                if stop.is_set():
                    return None
                if goes_on:
                    state.take_in_layers(folder)
                folder.prepare()
                if not goes_on:
                    state.begin(folder, job)
                    folder.take_over()
                try:
                    return _concluded(run.finish(folder, notices), folder)
                except CannotJoin as fault:
                    reason = str(fault)
        if reason:
            notices = _told(f"It was done in one pass from the start, as {reason}.")
            folder = OutputFolder(replace(job, overwrite=job.overwrite or state.exists(folder)))
        return _concluded(_in_one_pass(job, folder, notices, progress, stop), folder)


def _told(text: str) -> list[Notice]:
    """It is said at once too, as the wait may be far longer than the user planned."""
    _log.warning(text)
    return [Notice("one_pass", text)]


def _in_one_pass(
    job: Job, folder: OutputFolder, notices: list[Notice], progress: Progress, stop: Event
) -> Summary:
    with open_run(job, Plan.of(job), stop) as run:
        recorder = JournalledRecorder(run, folder, progress)
        return recorder.record_and_conclude(
            lambda summary: with_notices(summary, notices + coded("output", recorder.warnings))
        )


def _concluded(summary: Summary | None, folder: OutputFolder) -> Summary | None:
    if summary and summary.status is RunStatus.COMPLETE:
        folder.drop_state()
    return summary


def _take_over(job: Job, folder: OutputFolder) -> bool:
    """Whether there is a state to go on from. With `overwrite`, one that does not fit is as none."""
    try:
        if state.exists(folder):
            state.check(folder, job)
            folder.take_over()
            return True
        if folder.summary.exists() or (folder.path / UNFINISHED).exists():
            raise OutputError(
                f"Cannot resume {folder.path}: it holds no unfinished run of this input with these settings; "
                "pass --overwrite to start again."
            )
    except OutputError:
        if not job.overwrite:
            raise
    return False


def _finished_before(job: Job, folder: OutputFolder) -> Summary | None:
    """The summary of this same job, if that is complete and newer than all that it read."""
    summary = read_summary(folder.summary)
    if job.overwrite or summary is None or summary.status is not RunStatus.COMPLETE:
        return None
    config = job.config.resolved().model_dump()
    if config.get("absorb_after") == "auto" and (job.plate or job.finds_plate or job.config.individuals):
        config["absorb_after"] = summary.config.get("absorb_after")
    paths = {name: str(path.absolute()) for name, path in job.paths.items()}
    asked = {
        name: paths.get(name)
        for name in ("input", "plate", "roi", "load_model", "save_model", "true_background")
    } | {
        "config": config,
        "start_s": job.span.start_s,
        "end_s": job.span.end_s,
        "scene": job.scene.fitted(summary.width, summary.height).joined(job.zones, job.lines).record(),
        **{name: getattr(job, name) for name in ("method", "outputs", "format", "max_frames")},
        **({"plate": AUTO_PLATE} if job.finds_plate else {}),
    }
    is_same = all(getattr(summary, name) == value for name, value in asked.items())
    is_same &= list(summary.joined) == [str(absolute(path)) for path in job.joined]
    written = folder.summary.stat().st_mtime
    is_newer = all(path.stat().st_mtime <= written for path in job.files_read if path.exists())
    return summary if is_same and is_newer else None
