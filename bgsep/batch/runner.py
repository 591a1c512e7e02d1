"""A whole batch: skip what is current, run the rest, and write the table."""

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from threading import Event

from bgsep.batch.cluster import run_on_cluster
from bgsep.batch.local import run_locally
from bgsep.batch.outcomes import (
    JOINED,
    TABLE_NAME,
    JobStatus,
    Outcome,
    check_replaceable,
    joined_path,
    write_joined,
    write_table,
)
from bgsep.batch.resume import RECORD_NAME, remaining_work
from bgsep.errors import ConfigError, InputError, OutputError
from bgsep.files import exists, reading
from bgsep.pipeline.guard import locked
from bgsep.pipeline.job import Job
from bgsep.video.patterns import matches


def run_batch(
    jobs: Sequence[Job],
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Outcome], None] = lambda outcome: None,
    stop: Event | None = None,
) -> list[Outcome]:
    """Return an outcome for each job, in the jobs' order. `progress` gets each as soon as it is known.

    It locks `folder` and writes its tables there. Each job needs an output folder of its own. A job's
    `overwrite` lets it replace results made with other settings; current results are kept either way.
    """
    _check(jobs)
    _check_scene_is_spared(jobs, folder)
    stop = stop or Event()
    outcomes = {job.output: Outcome(job, JobStatus.INTERRUPTED) for job in jobs}
    table = folder / TABLE_NAME

    def write_tables() -> None:
        write_table(table, outcomes.values())
        for output in JOINED:
            write_joined(folder, output, outcomes.values())

    with locked(folder):
        if not any(job.overwrite for job in jobs):
            check_replaceable(table)
            for output in JOINED:
                if any(output in job.outputs for job in jobs):
                    check_replaceable(joined_path(folder, output))
        with closing(_outcomes(jobs, workers, scheduler, stop)) as ending:
            count = 0
            try:
                for count, outcome in enumerate(ending, start=1):
                    place = outcome.job.output
                    outcomes[place] = replace(outcome, job=outcomes[place].job)
                    if count == 1:  # an earlier batch's table must not outlast a kill
                        write_tables()
                    progress(outcomes[place])
            finally:
                if count or stop.is_set():
                    write_tables()
    return list(outcomes.values())


def _check(jobs: Sequence[Job]) -> None:
    for job in jobs:
        if job.save_model:
            raise ConfigError("--save-model names one file, so it is for bgsep run, not for many inputs.")
    for output, count in Counter(job.output for job in jobs).items():
        if count > 1:
            raise ConfigError(f"{count} inputs would write their results to {output}.")
    # A file that all the jobs share is reported here, so that it does not fail each of them.
    for path in {path for job in jobs for path in job.files_read if path != job.input}:
        with reading(path):
            if not (exists(path) or matches(path)):
                raise InputError(f"{path} does not exist.")


def _check_scene_is_spared(jobs: Sequence[Job], folder: Path) -> None:
    """Each run guards it from its own results, but not from the batch's tables and records."""
    for job in jobs:
        if (path := job.scene_file and job.scene_file.resolve()) and (
            path == job.output.resolve() / RECORD_NAME
            or (path.parent, path.suffix) == (folder.resolve(), ".csv")
        ):
            raise OutputError(f"Results in {folder} could replace {job.scene_file}; end its name in .toml.")


def _outcomes(
    jobs: Sequence[Job], workers: int | None, scheduler: str | None, stop: Event
) -> Generator[Outcome, None, None]:
    to_run = []
    for job in jobs:
        if stop.is_set():
            return
        if isinstance(work := remaining_work(job), Outcome):
            yield work
        else:
            to_run.append(job)
    if to_run and scheduler is not None:
        yield from run_on_cluster(to_run, scheduler, workers, stop)
    elif to_run:
        yield from run_locally(to_run, workers, stop)
