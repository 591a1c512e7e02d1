"""scores.csv and means.csv; docs/evaluate.md explains their columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict

from bgsep.evaluate.background import BackgroundMeasures
from bgsep.evaluate.counts import Measures
from bgsep.evaluate.means import average
from bgsep.evaluate.scoring import Failure, Score
from bgsep.report.sheets import as_text_cell, csv_bytes

_BACKGROUND_COLUMNS = [f"background_{name}" for name in BackgroundMeasures._fields]
_SCORE_COLUMNS = [
    *("category", "sequence", *Measures._fields, "tp", "fp", "fn", "tn", *_BACKGROUND_COLUMNS),
    *("frames", "frames_scored", "method", "error", "warnings"),
]
_MEAN_COLUMNS = ["mean_of", "category", *Measures._fields, "sequences", "failed"]


def scores_sheet(results: Sequence[Score | Failure]) -> bytes:
    return _sheet(_SCORE_COLUMNS, map(_score_row, results))


def means_sheet(results: Sequence[Score | Failure]) -> bytes:
    means = average(results)
    named = [("category", category, mean) for category, mean in means.categories.items()]
    named += [("categories", "", means.overall), ("sequences", "", means.sequences)]
    rows = (
        {"mean_of": kind, "category": category, "sequences": mean.scored, "failed": mean.failed}
        | (mean.measures._asdict() if mean.measures else {})
        for kind, category, mean in named
    )
    return _sheet(_MEAN_COLUMNS, rows)


def _score_row(result: Score | Failure) -> dict[str, object]:
    row: dict[str, object] = {"category": result.sequence.category, "sequence": result.sequence.name}
    if isinstance(result, Failure):
        return row | {"error": result.error}
    if result.background:
        row |= zip(_BACKGROUND_COLUMNS, result.background, strict=True)
    return {
        **row,
        **result.counts.measures._asdict(),
        **asdict(result.counts),
        "frames": result.run.frames,
        "frames_scored": result.frames_scored,
        "method": result.run.method,
        "warnings": " ".join(result.warnings),
    }


def _sheet(columns: list[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    return csv_bytes([columns, *([_cell(row.get(name, "")) for name in columns] for row in rows)])


def _cell(value: object) -> str:
    return f"{value:.6f}" if isinstance(value, float) else as_text_cell(value)
