"""The scores as text for people, the same in the terminal and in the report."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from bgsep.evaluate.counts import Measures
from bgsep.evaluate.means import Mean, average
from bgsep.evaluate.scoring import Failure, Score

MASK_HEADINGS = ("Recall", "Spec.", "FPR", "FNR", "PWC", "Prec.", "F")
BACKGROUND_HEADINGS = ("PSNR dB", "AGE", "pEPs %", "pCEPs %")


class Line(NamedTuple):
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
