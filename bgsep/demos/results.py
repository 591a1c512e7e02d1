"""A demo's numbers."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path

from torch import Tensor


@dataclass(frozen=True)
class Results:
    settings: dict[str, float]
    runs: dict[str, dict[str, float | None]]

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def growth_exponent(total: Tensor) -> float:
    """The p for which a running total grew like K^p over the second half of a run. Linear growth gives 1."""
    half = len(total) // 2
    return math.log(total[-1] / total[half - 1]) / math.log(len(total) / half)
