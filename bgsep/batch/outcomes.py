"""What became of each job of a batch, and the batch's tables: of its jobs, events and measures."""

import csv
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from bgsep.csv_file import CRLF, as_text_cell, csv_bytes
from bgsep.errors import OutputError
from bgsep.files import reading, write_whole, writing
from bgsep.outputs.summary import Summary
from bgsep.outputs.tables import (
    CROSSING_COLUMNS,
    EVENT_COLUMNS,
    HEATMAP_COLUMNS,
    TRACK_COLUMNS,
    VISIT_COLUMNS,
)
from bgsep.pipeline.job import Job

TABLE_NAME = "batch.csv"
JOINED = {
    "events": EVENT_COLUMNS,
    "tracks": TRACK_COLUMNS,
    "crossings": CROSSING_COLUMNS,
    "visits": VISIT_COLUMNS,
    "heatmap": HEATMAP_COLUMNS,
}
"""The outputs whose tables a batch joins, with their columns. Each table is named after its output."""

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
    """A job of a batch that is done or skipped always has one."""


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


def joined_path(folder: Path, output: str) -> Path:
    return folder / f"{output}.csv"


def write_joined(folder: Path, output: str, outcomes: Collection[Outcome]) -> None:
    """Join that table of each job that has results. If no job asks for it, an earlier table goes."""
    path, columns = joined_path(folder, output), JOINED[output]
    if not any(output in outcome.job.outputs for outcome in outcomes):
        with writing(path):
            if path.is_file() and _is_own(path):
                path.unlink()
        return
    rows: list[Sequence[object]] = [("input", *columns)]
    for outcome in outcomes:
        if outcome.summary and outcome.summary.frames and output in outcome.summary.outputs:
            own = joined_path(outcome.job.output, output)
            with reading(own), own.open(newline="", encoding="utf-8") as file:
                name = as_text_cell(outcome.job.input)
                rows += [[name, *map(row.get, columns)] for row in csv.DictReader(file)]
    write_whole(path, csv_bytes(rows, CRLF))


def _is_own(path: Path) -> bool:
    # Earlier releases joined events with fewer columns.
    shared = {output: columns[:1] if output == "events" else columns for output, columns in JOINED.items()}
    columns = ("input", *shared[path.stem]) if path.stem in shared else _OWN_COLUMNS
    with path.open("rb") as file:
        return file.readline(200).startswith(",".join(columns).encode())
