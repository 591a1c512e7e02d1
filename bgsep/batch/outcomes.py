"""What became of each job of a batch, and batch.csv, which has a row for each."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from bgsep.csv_file import CRLF, as_text_cell, csv_bytes
from bgsep.errors import OutputError
from bgsep.files import write_whole, writing
from bgsep.outputs.summary import Summary
from bgsep.pipeline.job import Job

TABLE_NAME = "batch.csv"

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
        if path.exists() and not path.read_bytes().startswith(",".join(_OWN_COLUMNS).encode()):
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
