"""What became of each job of a batch, and the batch's two tables: of its jobs, and of all their events."""

import csv
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from bgsep.csv_file import CRLF, as_text_cell, csv_bytes
from bgsep.errors import OutputError
from bgsep.files import reading, write_whole, writing
from bgsep.outputs.summary import Summary
from bgsep.outputs.tables import EVENT_COLUMNS
from bgsep.pipeline.job import Job

TABLE_NAME, EVENTS_NAME = "batch.csv", "events.csv"

_OWN_COLUMNS = ("input", "output", "status", "error")
_SUMMARY_COLUMNS = (
    *("frames", "width", "height", "seconds", "fps", "device"),
    *("mean_reconstruction_psnr", "mean_background_psnr"),
)


class JobStatus(StrEnum):
    """The values of the column `status`."""

    DONE = "done"
    SKIPPED = "skipped"
    """Its results were already there, and current."""
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    """It was stopped midway, or never started."""


@dataclass(frozen=True)
class Outcome:
    """What became of one job."""

    job: Job
    status: JobStatus
    error: str | None = None
    summary: Summary | None = None
    """A job that is done or skipped always has one."""


def check_replaceable(path: Path) -> None:
    """A batch replaces its own table, but not a user's file of that name."""
    with writing(path):
        if path.exists() and not _is_own(path):
            raise OutputError(f"{path} is not a batch's table; pass --overwrite to replace it.")


def write_table(path: Path, outcomes: Iterable[Outcome]) -> None:
    columns = (*_OWN_COLUMNS, *_SUMMARY_COLUMNS, "warnings")
    write_whole(path, csv_bytes([columns, *map(_row, outcomes)], CRLF))


def _row(outcome: Outcome) -> list[object]:
    job, summary = outcome.job, outcome.summary
    return [
        *map(as_text_cell, (job.input, job.output, outcome.status, outcome.error or "")),
        *(getattr(summary, column) if summary else None for column in _SUMMARY_COLUMNS),
        as_text_cell(" ".join(summary.warnings) if summary else ""),
    ]


def write_events(path: Path, outcomes: Collection[Outcome]) -> None:
    """Join the events.csv of each job that has results. If no job asks for them, an earlier table goes."""
    if not any("events" in outcome.job.outputs for outcome in outcomes):
        with writing(path):
            if path.is_file() and _is_own(path):
                path.unlink()
        return
    rows: list[Sequence[object]] = [("input", *EVENT_COLUMNS)]
    for outcome in outcomes:
        if outcome.summary and outcome.summary.events:
            own = outcome.job.output / EVENTS_NAME
            with reading(own), own.open(newline="", encoding="utf-8") as file:
                name = as_text_cell(outcome.job.input)
                rows += [[name, *map(row.get, EVENT_COLUMNS)] for row in csv.DictReader(file)]
    write_whole(path, csv_bytes(rows, CRLF))


def _is_own(path: Path) -> bool:
    columns = ("input", "event") if path.name == EVENTS_NAME else _OWN_COLUMNS
    with path.open("rb") as file:
        return file.readline(200).startswith(",".join(columns).encode())
