"""The table of results: its rows, results.csv, and its text for people."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bgsep.compare.trial import Schedule, Trial
from bgsep.csv_file import LF, csv_bytes
from bgsep.methods.table import METHODS, MethodName


class Row(NamedTuple):
    """The columns of results.csv; docs/compare.md explains them."""

    label: str
    ms_per_frame: float
    speedup: float
    psnr_vs_full: float | None
    psnr_vs_truth: float | None
    mask_agreement: float
    method: MethodName
    preset: str | None
    solver: str | None
    sampling: float | None
    order: str | None
    device: str
    kernels: str | None
    frames: int
    warm_up_frames: int


def tabulate(trials: Sequence[Trial], schedule: Schedule) -> list[Row]:
    """Make a row of each trial. The first must be the full gradient's, which the speed-ups refer to."""
    return [_row(trial, trials[0], schedule) for trial in trials]


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    cells = [[f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    path.write_bytes(csv_bytes([Row._fields, *cells], LF))


def as_text(rows: Sequence[Row]) -> dict[str, list[str]]:
    """The columns that the terminal and the report show, by their headings."""
    columns = {
        "Method": [row.label for row in rows],
        "ms a frame": [f"{row.ms_per_frame:.2f}" for row in rows],
        "Speed-up": [f"{row.speedup:.2f}x" for row in rows],
        "PSNR vs full": ["reference", *(_decibels(row.psnr_vs_full) for row in rows[1:])],
        "PSNR vs truth": [_decibels(row.psnr_vs_truth) for row in rows],
        "Mask agreement": ["reference", *(f"{row.mask_agreement:.3f}" for row in rows[1:])],
    }
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def pace(row: Row) -> str:
    return f"{row.ms_per_frame:.2f} ms, {row.speedup:.2f}x"


def _decibels(psnr: float | None) -> str:
    return "" if psnr is None else f"{psnr:.1f} dB"


def _row(trial: Trial, full: Trial, schedule: Schedule) -> Row:
    job = trial.contender.job
    config = job.config.resolved() if METHODS[job.method].takes("solver") else None
    milliseconds, full_milliseconds = trial.milliseconds.mean, full.milliseconds.mean
    assert milliseconds and full_milliseconds  # the last frame is always measured
    return Row(
        label=trial.contender.label,
        ms_per_frame=milliseconds,
        speedup=full_milliseconds / milliseconds,
        psnr_vs_full=trial.psnr_vs_full.mean,
        psnr_vs_truth=trial.psnr_vs_truth.mean,
        mask_agreement=trial.mask_agreement.value,
        method=job.method,
        preset=config.preset if config else None,
        solver=config.solver if config else None,
        sampling=config.sampling if config else None,
        order=config.order if config and config.solver == "svrg" else None,
        device=trial.device,
        kernels=trial.kernels,
        frames=schedule.frames,
        warm_up_frames=schedule.warm_up,
    )
