"""The three algorithms on a drifting problem that meets the paper's assumptions, beside their bounds."""

from pathlib import Path

from bgsep.demos.regret import experiment, plots
from bgsep.demos.results import Results

FILES = _BOUNDS, _COST, _GROWTH, _NUMBERS = (
    "regret_bounds.png",
    "regret_cost.png",
    "regret_growth.png",
    "regret.json",
)


def run(folder: Path, steps: int, seed: int) -> Results:
    algorithms, conditions = (
        experiment.compare_algorithms(steps, seed),
        experiment.break_conditions(steps, seed),
    )
    plots.bounds(algorithms).savefig(folder / _BOUNDS)
    plots.cost(algorithms).savefig(folder / _COST)
    plots.growth(algorithms | conditions).savefig(folder / _GROWTH)
    numbers = {name: run.numbers() for name, run in (algorithms | conditions).items()}
    results = Results(experiment.settings(steps, seed), numbers)
    results.save(folder / _NUMBERS)
    return results
