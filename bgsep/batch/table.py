"""batch.csv: a row for each input."""

from collections.abc import Iterable
from pathlib import Path

from bgsep.batch.outcome import Outcome
from bgsep.errors import OutputError
from bgsep.files import write_whole, writing
from bgsep.report.sheets import as_text_cell, csv_bytes

TABLE_NAME = "batch.csv"

_OWN_COLUMNS = ("input", "output", "status", "error")
_SUMMARY_COLUMNS = (
    "frames",
    "width",
    "height",
    "seconds",
    "fps",
    "device",
    "mean_reconstruction_psnr",
    "mean_background_psnr",
)


def check_replaceable(path: Path) -> None:
    """A batch replaces its own table, but not a user's file of that name."""
    with writing(path):
        if path.exists() and not path.read_bytes().startswith(",".join(_OWN_COLUMNS).encode()):
            raise OutputError(f"{path} is not a batch's table; pass --overwrite to replace it.")


def write_table(path: Path, outcomes: Iterable[Outcome]) -> None:
    write_whole(path, csv_bytes([(*_OWN_COLUMNS, *_SUMMARY_COLUMNS, "warnings"), *map(_row, outcomes)]))


def _row(outcome: Outcome) -> list[object]:
    job, summary = outcome.job, outcome.summary
    return [
        *map(as_text_cell, (job.input, job.output, outcome.status, outcome.error or "")),
        *(getattr(summary, column) if summary else None for column in _SUMMARY_COLUMNS),
        as_text_cell(" ".join(summary.warnings) if summary else ""),
    ]
