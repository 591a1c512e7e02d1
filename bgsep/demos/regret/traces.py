"""One solver's run through the problem, step by step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from bgsep.demos.regret.problem import COMPONENTS, L1_WEIGHT, DriftingLasso
from bgsep.optim import IPOGD, OPSVRG, IncreasingSampleSize, prox_l1


@dataclass(frozen=True)
class Trace:
    """For each step: x_k, the gradient used, and how many component gradients that took."""

    points: Tensor
    used_gradients: Tensor
    evaluations: Tensor


def trace_full(problem: DriftingLasso, solver: IPOGD, errors: Tensor) -> Trace:
    """Step k sees ∇f_k(x_k) + errors[k]."""

    def gradient(k: int, x: Tensor) -> Tensor:
        return problem.gradient(k, x) + errors[k]

    return Trace(*_follow(problem, solver, gradient), torch.full((problem.steps,), COMPONENTS))


def trace_sampled(problem: DriftingLasso, solver: OPSVRG | IncreasingSampleSize) -> Trace:
    evaluations = [0] * problem.steps

    def gradient(k: int, x: Tensor, i: int) -> Tensor:
        evaluations[k] += 1
        return problem.component_gradient(k, x, i)

    points, used = _follow(problem, solver, gradient)
    return Trace(points, used, torch.tensor(evaluations))


def _follow(
    problem: DriftingLasso, solver: IPOGD | OPSVRG | IncreasingSampleSize, gradient: Callable[..., Tensor]
) -> tuple[Tensor, Tensor]:
    """Each step's point, and the gradient that it used. `gradient` takes the step's number first."""
    points, used, prox = [], [], prox_l1(L1_WEIGHT)
    for k in range(problem.steps):
        points.append(solver.x)
        solver.step(partial(gradient, k), prox)
        used.append(solver.last_gradient)
    return torch.stack(points), torch.stack(used)
