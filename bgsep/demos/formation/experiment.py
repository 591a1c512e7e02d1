"""IP-OGD on the formation problem, with the paper's values."""

import math
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from bgsep.demos.formation.problem import MOVE_PENALTY, REGRESSORS, Problem
from bgsep.demos.formation.shapes import FOLLOWERS, TURN_RATE, constraint, shape, spiral
from bgsep.optim import IPOGD, cumulative_error, dynamic_regret, path_length, prox_affine

ALPHA = 0.2
MEASUREMENT_VARIANCE = 0.01
GRADIENT_VARIANCE = 0.3
FIRST_RADIUS = 5.0  # the paper gives none; this is easy to see beside the spiral


@dataclass(frozen=True)
class Run:
    """`target` and `poses` go from the start to step K. The rest are running totals for steps 1 to K."""

    target: Tensor
    poses: Tensor
    regret: Tensor
    path: Tensor
    error: Tensor

    def numbers(self) -> dict[str, float | None]:
        lag = (self.poses[:, 0] - self.target).norm(dim=1)
        return {
            "regret": self.regret[-1].item(),
            "path_length": self.path[-1].item(),
            "cumulative_error": self.error[-1].item(),
            "first_half_regret": self.regret[len(self.regret) // 2 - 1].item(),
            "largest_lag": lag.max().item(),
            "last_lag": lag[-1].item(),
        }


def settings(steps: int, seed: int) -> dict[str, float]:
    return {
        "steps": steps,
        "seed": seed,
        "alpha": ALPHA,
        "lambda": MOVE_PENALTY,
        "omega": TURN_RATE,
        "measurement_variance": MEASUREMENT_VARIANCE,
        "gradient_variance": GRADIENT_VARIANCE,
    }


def simulate(steps: int, gradient_variance: float, seed: int) -> Run:
    """Runs with one seed get the same measurements, whatever their gradient noise."""
    normal = partial(torch.randn, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
    target = spiral(steps)
    measurements = target[1:] @ REGRESSORS.T + math.sqrt(MEASUREMENT_VARIANCE) * normal(steps, FOLLOWERS)
    errors = math.sqrt(gradient_variance) * normal(steps, FOLLOWERS + 1, 2)

    solver = IPOGD(target[0] + FIRST_RADIUS * shape(0), ALPHA)
    poses, records = [solver.x], []
    for k in range(steps):
        problem = Problem(measurements[k], solver.x, constraint(shape((k + 1) / steps)))
        project, optimum = prox_affine(problem.constraint), problem.minimiser()
        # p(k) has the last step's shape, so its own loss is infinite while the shape changes.
        loss, exact = problem.loss(project(solver.x, ALPHA)), problem.gradient(solver.x)
        poses.append(solver.step(partial(_noisy_gradient, problem, errors[k]), project))
        records.append((loss, problem.loss(optimum), optimum, solver.last_gradient, exact))

    losses, optimal_losses, optima, used_gradients, exact_gradients = zip(*records, strict=True)
    return Run(
        target,
        torch.stack(poses),
        dynamic_regret(losses, optimal_losses),
        path_length(optima),
        cumulative_error(used_gradients, exact_gradients),
    )


def _noisy_gradient(problem: Problem, error: Tensor, p: Tensor) -> Tensor:
    return problem.gradient(p) + error
