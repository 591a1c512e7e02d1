"""Section V-A: ten robots follow a leader while their shape turns from a decagon into a star."""

from pathlib import Path

from bgsep.demos.formation import animation, experiment, plots
from bgsep.demos.results import Results

FILES = _PATHS, _SHAPES, _REGRET, _ANIMATION, _NUMBERS = (
    "formation_paths.png",
    "formation_shapes.png",
    "formation_regret.png",
    "formation.mp4",
    "formation.json",
)


def run(folder: Path, steps: int, seed: int) -> Results:
    runs = {
        "exact gradient": experiment.simulate(steps, 0, seed),
        "noisy gradient": experiment.simulate(steps, experiment.GRADIENT_VARIANCE, seed),
    }
    plots.paths(runs).savefig(folder / _PATHS)
    plots.shapes(runs).savefig(folder / _SHAPES)
    plots.regret(runs).savefig(folder / _REGRET)
    animation.save(runs, folder / _ANIMATION)
    results = Results(experiment.settings(steps, seed), {name: run.numbers() for name, run in runs.items()})
    results.save(folder / _NUMBERS)
    return results
