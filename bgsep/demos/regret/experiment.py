"""The runs of the regret demo, each with the bounds that the paper proves for it."""

from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Tensor

from bgsep.demos.regret.problem import (
    COMPONENTS,
    G_LIPSCHITZ,
    L1_WEIGHT,
    MU,
    SIZE,
    SMOOTHNESS,
    DriftingLasso,
    slowing_drift,
    steady_drift,
)
from bgsep.demos.regret.traces import Trace, trace_full, trace_sampled
from bgsep.demos.results import growth_exponent
from bgsep.optim import IPOGD, OPSVRG, IncreasingSampleSize, cumulative_error, dynamic_regret, path_length
from bgsep.optim.bounds import Bounds, increasing_sample_error

ALPHA, SNAPSHOT_INTERVAL = 0.1, 10  # together they meet Lemma 5's αη < 1
GROWTH_RATE = 0.01  # the paper's 1 would take every component from the third step on
REPEATS = 5  # the bounds on random runs are on expectations, so these are averaged

_START = torch.zeros(SIZE, dtype=torch.float64)


@dataclass(frozen=True)
class Run:
    """Running totals for K = 1, 2, ..., as means over the repeats.

    `bound` is Theorem 1 with D = `subgradient_bound` and the measured E_K. `lemma_bound` has Lemma 5's or
    6's `error_bound` in place of that E_K.
    """

    regret: Tensor
    path: Tensor
    error: Tensor
    evaluations: Tensor
    subgradient_bound: float
    bound: Tensor
    lemma: int | None = None
    error_bound: Tensor | None = None
    lemma_bound: Tensor | None = None

    def numbers(self) -> dict[str, float | None]:
        totals = {
            "regret": self.regret,
            "bound": self.bound,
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


def settings(steps: int, seed: int) -> dict[str, float]:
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


def compare_algorithms(steps: int, seed: int) -> dict[str, Run]:
    """W_K and E_K are sublinear in all of these, so the regret must be."""
    problem, seeds = DriftingLasso(slowing_drift(steps), seed), _seeds(seed)
    return {
        "IP-OGD, exact": _ipogd(problem, torch.zeros(steps), seeds[:1]),
        "IP-OGD, fading noise": _ipogd(problem, 1 / torch.arange(1, steps + 1).sqrt(), seeds),
        "OP-SVRG, cyclic": _svrg(problem, "cyclic", seeds[:1]),
        "OP-SVRG, random": _svrg(problem, "random", seeds),
        "increasing sample": _increasing_sample(problem, seeds),
    }


def break_conditions(steps: int, seed: int) -> dict[str, Run]:
    """W_K is linear in the first and E_K in the second, so the theorem allows linear regret."""
    steady, slowing = (DriftingLasso(drift(steps), seed) for drift in (steady_drift, slowing_drift))
    return {
        "IP-OGD, steady drift": _ipogd(steady, torch.zeros(steps), [seed]),
        "IP-OGD, steady noise": _ipogd(slowing, torch.ones(steps), _seeds(seed)),
    }


def _ipogd(problem: DriftingLasso, deviations: Tensor, seeds: list[int]) -> Run:
    """`deviations` holds each step's standard deviation of the Gaussian noise on the gradient."""
    generators = [torch.Generator().manual_seed(seed) for seed in seeds]
    errors = [deviations[:, None] * torch.randn(problem.steps, SIZE, generator=each) for each in generators]
    traces = [trace_full(problem, IPOGD(_START, ALPHA), error) for error in errors]
    # With the largest error as γ, Lemma 3 holds on every run and not only in the mean.
    largest_error = torch.stack(errors).norm(dim=2).max().item()
    largest_move = problem.optima.diff(dim=0).norm(dim=1).max().item()
    return _measure(problem, traces, _bounds(problem).subgradient(largest_move, largest_error, G_LIPSCHITZ))


def _svrg(problem: DriftingLasso, order: Literal["cyclic", "random"], seeds: list[int]) -> Run:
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


def _increasing_sample(problem: DriftingLasso, seeds: list[int]) -> Run:
    solvers = (
        IncreasingSampleSize(_START, ALPHA, COMPONENTS, growth_rate=GROWTH_RATE, seed=s) for s in seeds
    )
    traces = [trace_sampled(problem, solver) for solver in solvers]
    largest_gradient = _largest_gradient(problem, traces)
    subgradient = G_LIPSCHITZ + largest_gradient
    run, bounds = _measure(problem, traces, subgradient), _bounds(problem)
    error = increasing_sample_error(largest_gradient, GROWTH_RATE, problem.steps)
    return replace(run, lemma=6, error_bound=error, lemma_bound=bounds.regret(subgradient, run.path, error))


def _measure(problem: DriftingLasso, traces: list[Trace], subgradient: float) -> Run:
    optimal_losses, path = problem.losses(problem.optima), path_length(problem.optima)
    regrets = [dynamic_regret(problem.losses(trace.points), optimal_losses) for trace in traces]
    errors = [
        cumulative_error(trace.used_gradients, problem.component_gradients(trace.points).mean(1))
        for trace in traces
    ]
    regret, error = torch.stack(regrets).mean(0), torch.stack(errors).mean(0)
    evaluations = traces[0].evaluations.cumsum(0)  # no seed changes them
    bound = _bounds(problem).regret(subgradient, path, error)
    return Run(regret, path, error, evaluations, subgradient, bound)


def _bounds(problem: DriftingLasso) -> Bounds:
    return Bounds(ALPHA, MU, SMOOTHNESS, first_gap=(_START - problem.optima[0]).norm().item())


def _largest_gradient(problem: DriftingLasso, traces: list[Trace]) -> float:
    """M of assumption A3', which is on the points that a run visits."""
    return max(float(problem.component_gradients(trace.points).norm(dim=2).max()) for trace in traces)


def _seeds(seed: int) -> list[int]:
    """Apart from `seed`, which makes the problem."""
    return [seed + 1 + repeat for repeat in range(REPEATS)]
