"""The regret demo: the paper's three algorithms on a drifting lasso, each beside the bounds proved for it.

The problem comes first, then one solver's trace through it, then the experiments, which average traces.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from bgsep.optim import (
    IPOGD,
    OPSVRG,
    IncreasingSampleSize,
    cumulative_error,
    dynamic_regret,
    path_length,
    prox_l1,
)
from bgsep.optim.bounds import Bounds, increasing_sample_error
from bgsep.optim.choices import is_snapshot, one_component
from bgsep.optim.proximal import shrink
from bgsep.report.plots import BLUE, GREEN, GREY, INK, MUTED, ORANGE, PINK, RED, panels

COMPONENTS = 20
SIZE = 10
MU, SMOOTHNESS = 0.95, 1.0  # Lemma 5 needs a ratio over 0.89, and some room above it for a useful step
L1_WEIGHT = 0.3  # enough to hold some of a minimiser's entries at zero
G_LIPSCHITZ = L1_WEIGHT * math.sqrt(SIZE)

ALPHA, SNAPSHOT_INTERVAL = 0.1, 10  # together they meet Lemma 5's αη < 1
GROWTH_RATE = 0.01  # the paper's 1 would take every component from the third step on
REPEATS = 5  # the bounds on random runs are on expectations, so these are averaged

_START = torch.zeros(SIZE, dtype=torch.float64)


def slowing_drift(steps: int) -> Tensor:
    """Phases that give a path length of order √K."""
    return 0.5 * torch.arange(1, steps + 1, dtype=torch.float64).sqrt()


def steady_drift(steps: int) -> Tensor:
    """Phases that give a path length of order K: the pace of `slowing_drift` at step 100, kept up."""
    return 0.025 * torch.arange(1, steps + 1, dtype=torch.float64)


class DriftingLasso:
    """A problem that meets assumptions A1 to A3 and A1' to A3', and whose minimisers are known exactly.

    f_k^i(x) = ½·Σ_j a_ij·(x_j - c_kij)² and g(x) = λ‖x‖₁, with every a_ij between μ and L. The centres c_k
    swing with step k's phase, by a wave that all components share and by one of their own. Steps count from 0
    here, and `points` is always K x n, with a row for each step.
    """

    def __init__(self, phases: Tensor, seed: int) -> None:
        uniform = partial(torch.rand, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
        self.steps = len(phases)
        self._curvatures = MU + (SMOOTHNESS - MU) * uniform(COMPONENTS, SIZE)
        shared, own = (
            torch.cos(phases[:, None, None] + 2 * math.pi * uniform(count, SIZE)) for count in (1, COMPONENTS)
        )
        self._centres = shared + 0.5 * own
        pull = (self._curvatures * self._centres).mean(1)
        self.optima = shrink(pull, L1_WEIGHT) / self._curvatures.mean(0)

    def component_gradient(self, k: int, x: Tensor, i: int) -> Tensor:
        return self._curvatures[i] * (x - self._centres[k, i])

    def gradient(self, k: int, x: Tensor) -> Tensor:
        return (self._curvatures * (x - self._centres[k])).mean(0)

    def component_gradients(self, points: Tensor) -> Tensor:
        """Every ∇f_k^i(x_k), as K x N x n."""
        return self._curvatures * (points[:, None] - self._centres)

    def losses(self, points: Tensor) -> Tensor:
        """Every h_k(x_k)."""
        smooth = (self._curvatures * (points[:, None] - self._centres).square()).sum(2).mean(1) / 2
        return smooth + L1_WEIGHT * points.abs().sum(1)

    def gradient_variations(self) -> Tensor:
        """V_K^i = Σ_k max_x ‖∇f_k^i(x) - ∇f_{k-1}^i(x)‖², as K x N. Here the change is the same at all x."""
        changes = self._curvatures * self._centres.diff(dim=0, prepend=self._centres[:1])
        return changes.square().sum(2).cumsum(0)


@dataclass(frozen=True)
class Trace:
    """One solver's run: for each step, x_k, the gradient used, and how many component gradients that took."""

    points: Tensor
    used_gradients: Tensor
    evaluations: Tensor


def trace_full(problem: DriftingLasso, solver: IPOGD, errors: Tensor) -> Trace:
    """Run IP-OGD through the problem. Step k is given the gradient ∇f_k(x_k) + errors[k]."""

    def gradient(k: int, x: Tensor) -> Tensor:
        return problem.gradient(k, x) + errors[k]

    return Trace(*_follow(problem, solver, gradient), torch.full((problem.steps,), COMPONENTS))


def trace_sampled(problem: DriftingLasso, solver: OPSVRG | IncreasingSampleSize) -> Trace:
    """Run a sampling solver through the problem, and count the component gradients that it asks for."""
    evaluations = [0] * problem.steps

    def gradient(k: int, x: Tensor, i: int) -> Tensor:
        evaluations[k] += 1
        return problem.component_gradient(k, x, i)

    points, used = _follow(problem, solver, gradient)
    return Trace(points, used, torch.tensor(evaluations))


def trace_printed(problem: DriftingLasso, seed: int) -> Trace:
    """Run Algorithm 2 as it is printed, in random order: it subtracts ∇f_k^i(x̃), not a stored gradient."""
    snapshot, mean = _START, torch.zeros_like(_START)
    evaluations = [2] * problem.steps

    def estimate(k: int, x: Tensor) -> Tensor:
        nonlocal snapshot, mean
        if is_snapshot(k + 1, SNAPSHOT_INTERVAL):
            snapshot, mean, evaluations[k] = x, problem.gradient(k, x), COMPONENTS
        i = one_component(k + 1, COMPONENTS, "random", seed)
        return problem.component_gradient(k, x, i) - problem.component_gradient(k, snapshot, i) + mean

    points, used = _follow(problem, IPOGD(_START, ALPHA), estimate)
    return Trace(points, used, torch.tensor(evaluations))


def _follow(
    problem: DriftingLasso, solver: IPOGD | OPSVRG | IncreasingSampleSize, gradient: Callable[..., Tensor]
) -> tuple[Tensor, Tensor]:
    """Return each step's point and the gradient that it used. `gradient` takes the step's number first."""
    points, used, prox = [], [], prox_l1(L1_WEIGHT)
    for k in range(problem.steps):
        points.append(solver.x)
        solver.step(partial(gradient, k), prox)
        used.append(solver.last_gradient)
    return torch.stack(points), torch.stack(used)


@dataclass(frozen=True)
class RegretRun:
    """One algorithm's measures and bounds: running totals for K = 1, 2, ..., averaged over the repeats.

    `bound` is Theorem 1 with D = `subgradient_bound` and the measured E_K. `lemma_bound` has Lemma 5's or 6's
    `error_bound` in place of that E_K. `lemma_3_bound` is Theorem 1 with Lemma 3's D, which applies to every
    algorithm, so it is the one to compare them by.
    """

    regret: Tensor
    path: Tensor
    error: Tensor
    evaluations: Tensor
    subgradient_bound: float
    bound: Tensor
    lemma_3_bound: Tensor
    lemma: int | None = None
    error_bound: Tensor | None = None
    lemma_bound: Tensor | None = None

    def numbers(self) -> dict[str, float | None]:
        """The run's entry in regret.json."""
        totals = {
            "regret": self.regret,
            "bound": self.bound,
            "lemma_3_bound": self.lemma_3_bound,
            "lemma_bound": self.lemma_bound,
            "path_length": self.path,
            "cumulative_error": self.error,
            "error_bound": self.error_bound,
            "gradients": self.evaluations,
        }
        last = {name: None if total is None else total[-1].item() for name, total in totals.items()}
        return last | {
            "subgradient_bound": self.subgradient_bound,
            "regret_exponent": growth_exponent(self.regret),
        }


def growth_exponent(total: Tensor) -> float:
    """The p for which a running total grew like K^p over the second half of a run. Linear growth gives 1."""
    half = len(total) // 2
    return math.log(total[-1] / total[half - 1]) / math.log(len(total) / half)


def settings(steps: int, seed: int) -> dict[str, float]:
    """The values that the runs used, for regret.json."""
    return {
        "steps": steps,
        "seed": seed,
        "repeats": REPEATS,
        "size": SIZE,
        "components": COMPONENTS,
        "mu": MU,
        "smoothness": SMOOTHNESS,
        "l1_weight": L1_WEIGHT,
        "alpha": ALPHA,
        "snapshot_interval": SNAPSHOT_INTERVAL,
        "growth_rate": GROWTH_RATE,
    }


def compare_algorithms(steps: int, seed: int) -> dict[str, RegretRun]:
    """Run every algorithm where W_K and E_K are sublinear, so that the regret must be too."""
    problem, seeds = DriftingLasso(slowing_drift(steps), seed), _seeds(seed)
    return {
        "IP-OGD, exact": _ipogd(problem, torch.zeros(steps), seeds[:1]),
        "IP-OGD, fading noise": _ipogd(problem, 1 / torch.arange(1, steps + 1).sqrt(), seeds),
        "OP-SVRG, cyclic": _svrg(problem, "cyclic", seeds[:1]),
        "OP-SVRG, random": _svrg(problem, "random", seeds),
        "increasing sample": _increasing_sample(problem, seeds),
    }


def as_printed(steps: int, seed: int) -> dict[str, RegretRun]:
    """Run the printed Algorithm 2 on the problem of `compare_algorithms`, to show why bgsep corrects it."""
    problem = DriftingLasso(slowing_drift(steps), seed)
    return {"OP-SVRG as printed": _measure(problem, [trace_printed(problem, each) for each in _seeds(seed)])}


def break_conditions(steps: int, seed: int) -> dict[str, RegretRun]:
    """Run IP-OGD with a linear W_K, and with a linear E_K. The theorem then allows linear regret."""
    steady, slowing = (DriftingLasso(drift(steps), seed) for drift in (steady_drift, slowing_drift))
    return {
        "IP-OGD, steady drift": _ipogd(steady, torch.zeros(steps), [seed]),
        "IP-OGD, steady noise": _ipogd(slowing, torch.ones(steps), _seeds(seed)),
    }


def _ipogd(problem: DriftingLasso, deviations: Tensor, seeds: list[int]) -> RegretRun:
    """`deviations` holds each step's standard deviation of the Gaussian noise on the gradient."""
    generators = [torch.Generator().manual_seed(seed) for seed in seeds]
    errors = [deviations[:, None] * torch.randn(problem.steps, SIZE, generator=each) for each in generators]
    traces = [trace_full(problem, IPOGD(_START, ALPHA), error) for error in errors]
    return _measure(problem, traces)


def _svrg(problem: DriftingLasso, order: Literal["cyclic", "random"], seeds: list[int]) -> RegretRun:
    solvers = (
        OPSVRG(_START, ALPHA, COMPONENTS, snapshot_interval=SNAPSHOT_INTERVAL, order=order, seed=seed)
        for seed in seeds
    )
    traces = [trace_sampled(problem, solver) for solver in solvers]
    subgradient = G_LIPSCHITZ + _largest_gradient(problem, traces)  # appendix B's D
    run, bounds = _measure(problem, traces, subgradient), _bounds(problem)
    if order == "cyclic":  # Lemma 5's proof needs independent draws
        return run
    error = bounds.svrg_error(SNAPSHOT_INTERVAL, run.path, problem.gradient_variations())
    return replace(run, lemma=5, error_bound=error, lemma_bound=bounds.regret(subgradient, run.path, error))


def _increasing_sample(problem: DriftingLasso, seeds: list[int]) -> RegretRun:
    solvers = (
        IncreasingSampleSize(_START, ALPHA, COMPONENTS, growth_rate=GROWTH_RATE, seed=s) for s in seeds
    )
    traces = [trace_sampled(problem, solver) for solver in solvers]
    largest_gradient = _largest_gradient(problem, traces)
    subgradient = G_LIPSCHITZ + largest_gradient
    run, bounds = _measure(problem, traces, subgradient), _bounds(problem)
    error = increasing_sample_error(largest_gradient, GROWTH_RATE, problem.steps)
    return replace(run, lemma=6, error_bound=error, lemma_bound=bounds.regret(subgradient, run.path, error))


def _measure(problem: DriftingLasso, traces: list[Trace], subgradient: float | None = None) -> RegretRun:
    """`subgradient` is the D of the run's own bound, if that is not Lemma 3's."""
    optimal_losses, path = problem.losses(problem.optima), path_length(problem.optima)
    regrets = [dynamic_regret(problem.losses(trace.points), optimal_losses) for trace in traces]
    gradients = [
        (trace.used_gradients, problem.component_gradients(trace.points).mean(1)) for trace in traces
    ]
    regret = torch.stack(regrets).mean(0)
    error = torch.stack([cumulative_error(used, exact) for used, exact in gradients]).mean(0)
    evaluations = traces[0].evaluations.cumsum(0)  # the same for every seed

    # With the largest error as γ, Lemma 3 holds on every run and not only in the mean.
    largest_error = max(float((used - exact).norm(dim=1).max()) for used, exact in gradients)
    largest_move = problem.optima.diff(dim=0).norm(dim=1).max().item()
    bounds = _bounds(problem)
    general = bounds.subgradient(largest_move, largest_error, G_LIPSCHITZ)
    own = general if subgradient is None else subgradient
    return RegretRun(
        regret,
        path,
        error,
        evaluations,
        own,
        bounds.regret(own, path, error),
        bounds.regret(general, path, error),
    )


def _bounds(problem: DriftingLasso) -> Bounds:
    return Bounds(ALPHA, MU, SMOOTHNESS, first_gap=(_START - problem.optima[0]).norm().item())


def _largest_gradient(problem: DriftingLasso, traces: list[Trace]) -> float:
    """The M of assumption A3': the largest component gradient at the points that the runs visited."""
    return max(float(problem.component_gradients(trace.points).norm(dim=2).max()) for trace in traces)


def _seeds(seed: int) -> list[int]:
    """A seed for each repeat. None equals `seed`, which makes the problem."""
    return [seed + 1 + repeat for repeat in range(REPEATS)]


_COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, GREY)  # in the order of the runs


def bounds(runs: dict[str, RegretRun]) -> Figure:
    """Plot each run's regret under its bounds, and the W_K and E_K that the bounds grow with."""
    figure, (*axes, causes) = panels("Measured regret and the paper's bounds on it", 2, 3, (13, 8))
    path = next(iter(runs.values())).path  # the runs share one problem
    k = np.arange(1, len(path) + 1)
    for panel, (name, run), colour in zip(axes, runs.items(), _COLOURS, strict=False):
        panel.loglog(k, run.lemma_3_bound.numpy(), "--", color=INK, label="Theorem 1, with Lemma 3's D")
        if not run.bound.equal(run.lemma_3_bound):
            panel.loglog(k, run.bound.numpy(), "-.", color=GREY, label="with appendix B's smaller D")
        if run.lemma_bound is not None:
            label = f"with that D, and Lemma {run.lemma}'s $E_K$"
            panel.loglog(k, run.lemma_bound.numpy(), ":", color=GREY, label=label)
        panel.loglog(k, run.regret.numpy(), color=colour, linewidth=2, label="measured regret")
        panel.set(title=name, xlabel="steps K", ylabel="$\\mathrm{Reg}_K$")
        panel.legend(loc="upper left")
        if run.error.max() > 1e-9:  # more than rounding
            causes.plot(k, run.error.numpy(), color=colour, label=f"$E_K$: {name}")
    causes.plot(k, path.numpy(), color=INK, label="$W_K$")
    causes.set(title="what the bounds grow with", xlabel="steps K", ylim=(0, 1.4 * causes.get_ylim()[1]))
    causes.legend(loc="upper left")
    highest = max(panel.get_ylim()[1] for panel in axes)
    for panel in axes:
        panel.set_ylim(0.5, 300 * highest)  # one scale, with room for the legend
    _footnote(
        figure,
        "Compare the algorithms by the black dashed lines, which all use the same formula. A grey "
        "dash-dotted line is lower only because it bounds the subgradient, D, in another way.\n"
        "OP-SVRG is bgsep's corrected form, which subtracts a stored gradient.",
    )
    return figure


def cost(runs: dict[str, RegretRun]) -> Figure:
    """Draw bars of the gradients that each run used, beside bars of the regret that it ended with."""
    steps = len(next(iter(runs.values())).regret)
    figure, (work, regret) = panels(
        f"Work and regret after {steps:,} steps; shorter is better", 1, 2, (11, 4.2)
    )
    for panel, title, form, totals in (
        (work, "component gradients evaluated", "{:,.0f}", [run.evaluations for run in runs.values()]),
        (regret, "dynamic regret", "{:,.1f}", [run.regret for run in runs.values()]),
    ):
        bars = panel.barh(list(runs), [total[-1].item() for total in totals], color=_COLOURS)
        panel.bar_label(bars, fmt=form, padding=3)
        panel.set_title(title)
        panel.margins(x=0.15)
        panel.invert_yaxis()
        panel.grid(False, axis="y")
    regret.tick_params(labelleft=False)
    _footnote(
        figure, "The cyclic and random OP-SVRG are bgsep's corrected form, which subtracts a stored gradient."
    )
    return figure


def growth(fading: dict[str, RegretRun], steady: dict[str, RegretRun]) -> Figure:
    """Plot regret against time. Each run has a panel, as those that meet the conditions nearly coincide."""
    title = "How regret grows on the drifting lasso, as $K^p$ over the last half of a run; p = 1 is linear"
    figure, axes = panels(title, 2, 4, (13, 6.4))
    runs = fading | steady
    colours = [*_COLOURS[: len(fading)], *[INK] * len(steady)]
    for panel, (name, run), colour in zip(axes, runs.items(), colours, strict=False):
        panel.plot(np.arange(1, len(run.regret) + 1), run.regret.numpy(), color=colour, linewidth=2)
        panel.set(title=f"{name}: p = {growth_exponent(run.regret):.2f}", xlabel="steps K", xlim=0, ylim=0)
    for panel in axes[::4]:
        panel.set_ylabel("$\\mathrm{Reg}_K$")
    for panel in axes[len(runs) :]:
        panel.set_axis_off()
    _footnote(
        figure,
        "In the coloured runs, both the drift and the gradient error fade. In the black runs one of them "
        "does not, and Theorem 1 allows linear regret.\n"
        "Each panel has its own scale. OP-SVRG is bgsep's corrected form, which subtracts a stored gradient.",
    )
    return figure


def _footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(text, fontsize="medium", color=MUTED)
