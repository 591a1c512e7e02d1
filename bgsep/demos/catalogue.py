"""The table of demos: which files each one writes, and the function that runs it and writes them."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from bgsep.demos import formation, regret
from bgsep.report.plots import plot_style

_FORMATION_FILES = (
    "formation_paths.png",
    "formation_shapes.png",
    "formation_regret.png",
    "formation.mp4",
    "formation.json",
)
_REGRET_FILES = ("regret_bounds.png", "regret_cost.png", "regret_growth.png", "regret.json")


@dataclass(frozen=True)
class DemoNumbers:
    """The content of a demo's JSON file: its settings, and the final figures of each run by name."""

    settings: dict[str, float]
    runs: dict[str, dict[str, float | None]]

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=2, allow_nan=False) + "\n", encoding="utf-8")


class Demo(NamedTuple):
    """One experiment. `run(folder, steps, seed)` writes `files` into the folder."""

    files: tuple[str, ...]
    run: Callable[[Path, int, int], DemoNumbers]


def _run_formation(folder: Path, steps: int, seed: int) -> DemoNumbers:
    paths_png, shapes_png, regret_png, video, json_file = (folder / name for name in _FORMATION_FILES)
    runs = {
        "exact gradient": formation.simulate(steps, 0, seed),
        "noisy gradient": formation.simulate(steps, formation.GRADIENT_VARIANCE, seed),
    }
    with plot_style():
        formation.paths(runs).savefig(paths_png)
        formation.shapes(runs).savefig(shapes_png)
        formation.regret(runs).savefig(regret_png)
        formation.save_animation(runs, video)
    numbers = DemoNumbers(
        formation.settings(steps, seed), {name: run.numbers() for name, run in runs.items()}
    )
    numbers.save(json_file)
    return numbers


def _run_regret(folder: Path, steps: int, seed: int) -> DemoNumbers:
    bounds_png, cost_png, growth_png, json_file = (folder / name for name in _REGRET_FILES)
    algorithms = regret.compare_algorithms(steps, seed)
    printed, broken = regret.as_printed(steps, seed), regret.break_conditions(steps, seed)
    runs = algorithms | printed | broken
    with plot_style():
        regret.bounds(algorithms).savefig(bounds_png)
        regret.cost(algorithms | printed).savefig(cost_png)
        regret.growth(algorithms, broken).savefig(growth_png)
    numbers = DemoNumbers(regret.settings(steps, seed), {name: run.numbers() for name, run in runs.items()})
    numbers.save(json_file)
    return numbers


DEMOS = {"formation": Demo(_FORMATION_FILES, _run_formation), "regret": Demo(_REGRET_FILES, _run_regret)}
