"""The means of the measures: of each category, of the categories, and of all the sequences."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from bgsep.evaluate.counts import Measures
from bgsep.evaluate.scoring import Failure, Score


class Mean(NamedTuple):
    scored: int
    failed: int
    """Sequences that belong in this mean, and are not in it."""
    measures: Measures | None


class Means(NamedTuple):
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
