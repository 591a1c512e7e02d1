"""The scores and their means: as scores.csv and means.csv, as text for people, and as report.html."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Literal, NamedTuple

import cv2

from bgsep.csv_file import CRLF, as_text_cell, csv_bytes
from bgsep.evaluate.metrics import BackgroundMeasures, Measures
from bgsep.evaluate.scoring import COLOURS, Failure, Score
from bgsep.images import Image
from bgsep.report.page import data_uri, picture_uri, render_page

MASK_HEADINGS = ("Recall", "Spec.", "FPR", "FNR", "PWC", "Prec.", "F")
BACKGROUND_HEADINGS = ("PSNR dB", "AGE", "pEPs %", "pCEPs %")

_BACKGROUND_COLUMNS = [f"background_{name}" for name in BackgroundMeasures._fields]
_SCORE_COLUMNS = [
    *("category", "sequence", *Measures._fields, "tp", "fp", "fn", "tn", *_BACKGROUND_COLUMNS),
    *("frames", "frames_scored", "method", "error", "warnings"),
]
_MEAN_COLUMNS = ["mean_of", "category", *Measures._fields, "sequences", "failed"]


class Mean(NamedTuple):
    """The measures averaged over some sequences, and how many of those were scored."""

    scored: int
    failed: int
    """The number of sequences that belong in this mean, but have no score."""
    measures: Measures | None


class Means(NamedTuple):
    """All the means of an evaluation, which are the rows of means.csv."""

    categories: dict[str, Mean]
    overall: Mean
    """The mean of the categories' means, by which CDnet ranks."""
    sequences: Mean


def average(results: Sequence[Score | Failure]) -> Means:
    singles: dict[str, list[Mean]] = {}
    for result in results:
        single = Mean(1, 0, result.counts.measures) if isinstance(result, Score) else Mean(0, 1, None)
        singles.setdefault(result.sequence.category, []).append(single)
    categories = {category: _mean(members) for category, members in singles.items()}
    everything = [single for members in singles.values() for single in members]
    return Means(categories, _mean(list(categories.values())), _mean(everything))


def _mean(parts: list[Mean]) -> Mean:
    rows = [part.measures for part in parts if part.measures]
    return Mean(
        scored=sum(part.scored for part in parts),
        failed=sum(part.failed for part in parts),
        measures=Measures(*map(fmean, zip(*rows, strict=True))) if rows else None,
    )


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
    return csv_bytes([columns, *([_cell(row.get(name, "")) for name in columns] for row in rows)], CRLF)


def _cell(value: object) -> str:
    return f"{value:.6f}" if isinstance(value, float) else as_text_cell(value)


class Line(NamedTuple):
    """One line of a table in the terminal or the report."""

    kind: Literal["category", "sequence", "total"]
    label: str
    cells: list[str]
    place: int | None = None
    """A sequence's index in the results."""


def mask_lines(results: Sequence[Score | Failure]) -> list[Line]:
    """Each category's mean above its sequences, and then the two overall means."""
    means, lines = average(results), []
    for category, mean in means.categories.items():
        lines.append(Line("category", _label(category, mean), _cells(mean.measures)))
        for place, result in enumerate(results):
            if result.sequence.category == category:
                measures = result.counts.measures if isinstance(result, Score) else None
                lines.append(Line("sequence", result.sequence.name, _cells(measures), place))
    totals = {"Overall": means.overall, "Mean of sequences": means.sequences}
    return lines + [Line("total", _label(name, mean), _cells(mean.measures)) for name, mean in totals.items()]


def background_lines(results: Sequence[Score | Failure]) -> list[Line]:
    return [
        Line("sequence", str(result.sequence), [f"{value:.2f}" for value in result.background], place)
        for place, result in enumerate(results)
        if isinstance(result, Score) and result.background
    ]


def _label(name: str, mean: Mean) -> str:
    return f"{name} ({mean.scored} of {mean.scored + mean.failed})" if mean.failed else name


def _cells(measures: Measures | None) -> list[str]:
    if measures is None:
        return [""] * (len(MASK_HEADINGS) - 1) + ["failed"]
    return [f"{value:.3f}" if name == "pwc" else f"{value:.4f}" for name, value in measures._asdict().items()]


def render_report(name: str, results: Sequence[Score | Failure]) -> bytes:
    scores = {place: result for place, result in enumerate(results) if isinstance(result, Score)}
    values = {
        "name": name,
        "scores": scores,
        "failures": [result for result in results if isinstance(result, Failure)],
        "runs": [score.run for score in scores.values()],
        "mask_headings": MASK_HEADINGS,
        "mask_lines": mask_lines(results),
        "background_headings": BACKGROUND_HEADINGS,
        "background_lines": background_lines(results),
        "colours": COLOURS,
        "picture_uri": picture_uri,
        "lossless_uri": _lossless_uri,
    }
    return render_page("bgsep.evaluate", "report.html", values)


def _lossless_uri(picture: Image) -> str:
    """JPEG would smear the colour of an error that is one pixel wide."""
    return data_uri("image/png", cv2.imencode(".png", picture, [cv2.IMWRITE_PNG_COMPRESSION, 6])[1].tobytes())
