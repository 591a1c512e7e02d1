import math

import pytest
import torch

from bgsep.demos.formation import StepProblem, constraint, shape, simulate
from bgsep.optim import prox_affine


def normal(*size):
    return torch.randn(*size, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


@pytest.mark.parametrize("base", [shape(0), shape(0.4), shape(1), normal(11, 2)])
def test_the_constraint_allows_just_the_similar_poses(base):
    a = constraint(base)
    turn = base.new_tensor([[math.cos(2), math.sin(2)], [-math.sin(2), math.cos(2)]])
    assert (a @ (3.5 * base @ turn + base.new_tensor([7, -4])).flatten()).norm() < 1e-12
    assert (a @ (base * base.new_tensor([1, -1])).flatten()).norm() > 1  # a mirror image
    assert a.shape == (18, 22)
    assert torch.linalg.matrix_rank(a) == 18  # which leaves two shifts, the scale and the angle


@pytest.mark.slow
def test_the_gradient_and_the_minimiser_belong_to_the_loss():
    problem = StepProblem(normal(10), 5 * shape(0.2), constraint(shape(0.3)))
    pose = normal(11, 2).requires_grad_()
    problem.loss(pose).backward()
    torch.testing.assert_close(problem.gradient(pose.detach()), pose.grad)
    best, project = problem.minimiser(), prox_affine(problem.constraint)
    torch.testing.assert_close(project(best, 1), best)
    assert project(problem.gradient(best), 1).norm() < 1e-10


@pytest.mark.parametrize("variance", [0, 0.3])
@pytest.mark.slow
def test_the_robots_track_the_leader_and_keep_their_shape(variance):
    run = simulate(300, variance, seed=0)
    assert all((constraint(shape(k / 300)) @ run.poses[k].flatten()).norm() < 1e-9 for k in (0, 1, 150, 300))
    assert (run.poses[-1, 1] - run.poses[-1, 0]).norm() > 3  # a collapsed pose has every shape
    assert run.numbers()["last_lag"] < 0.3
    assert run.regret.diff().min() >= 0
    assert run.regret[149] > 0.9 * run.regret[-1]
    assert run.error[-1].item() == pytest.approx(300 * math.sqrt(22 * variance), rel=0.05)
