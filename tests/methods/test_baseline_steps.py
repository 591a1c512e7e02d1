"""Each step of the low-rank baselines, against its definition."""

import math

import pytest
import torch
from torch.testing import assert_close

from bgsep.methods.baselines import reprocs
from bgsep.methods.baselines.grasta import fit_least_absolute, turn
from bgsep.methods.baselines.oprmf import Oprmf, solve_rows
from bgsep.methods.baselines.reprocs import fit_on_support, minimise_l1, project_out

SIZE = 400


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def orthonormal(rank):
    return torch.linalg.qr(torch.randn(SIZE, rank)).Q.T.contiguous()


def spikes():
    return torch.where(torch.arange(SIZE) < 40, 1 + torch.rand(SIZE), 0)


def assert_orthonormal(basis):
    assert_close(basis @ basis.T, torch.eye(len(basis)), atol=1e-3, rtol=0)


def test_oprmf_solves_each_rows_equations():
    factors, b = torch.randn(SIZE, 2, 2), torch.randn(2, SIZE)
    a, rows = factors @ factors.mT + torch.eye(2), torch.empty(2, SIZE)
    solve_rows(torch.stack([a[:, 0, 0], a[:, 0, 1], a[:, 1, 1], *b]), out=rows)
    assert_close(rows.T, torch.linalg.solve(a, b.T))


@pytest.mark.slow
def test_oprmf_is_as_robust_on_a_large_frame_as_on_a_small_one():
    frames = 0.5 * torch.rand(SIZE).repeat(8, 1)
    frames[-1] += spikes() / 4

    def last_background(copies):
        model = Oprmf(torch.empty(1, SIZE * copies), torch.Generator())
        return [model.separate(frame.repeat(copies)) for frame in frames][-1].background[:SIZE]

    assert_close(last_background(200), last_background(1), atol=2e-3, rtol=0)


def test_grastas_fit_ignores_outliers_and_its_dual_certifies_that():
    basis, planted, sparse = orthonormal(5), torch.randn(5), spikes()
    weights, dual = fit_least_absolute(basis, planted @ basis + sparse)
    assert_close(weights, planted, atol=1e-3, rtol=0)
    assert_close(dual[:40], -sparse[:40].sign())
    assert dual.abs().max() <= 1 + 1e-6
    assert (basis @ dual).norm() < 0.01 * dual.norm()


def test_grasta_turns_by_the_angle_and_stays_orthonormal():
    basis = orthonormal(5)
    before = basis.clone()
    turn(basis, torch.randn(5), project_out(basis, torch.randn(SIZE)), 0.3)
    assert_orthonormal(basis)
    assert_close(torch.linalg.svdvals(basis @ before.T), torch.tensor([1, 1, 1, 1, math.cos(0.3)]))


@pytest.mark.parametrize("cost_on_support", [1, 0.1])
def test_reprocs_l1_solution_meets_the_optimality_conditions(cost_on_support):
    basis, sparse, radius = orthonormal(5), spikes(), 0.3
    m = 5 * torch.randn(5) @ basis + sparse + 0.01 * torch.randn(SIZE)
    costs = torch.where(sparse > 0, cost_on_support, 1.0)
    x = minimise_l1(basis, m, costs, radius)
    noise = project_out(basis, m - x)
    assert float(noise.norm()) == pytest.approx(radius, rel=2e-3)
    subgradient = noise / costs / (noise / costs).abs().max()
    assert_close(subgradient[x != 0], x[x != 0].sign(), atol=0.05, rtol=0)
    assert not minimise_l1(basis, m, costs, 100).any()


def test_reprocs_fit_on_the_support_is_least_squares():
    basis, m, support = orthonormal(5), torch.randn(SIZE), spikes() > 0
    phi = torch.eye(SIZE) - basis.T @ basis
    sparse = fit_on_support(basis, m, support)
    assert_close(sparse[support], torch.linalg.pinv(phi[:, support]) @ phi @ m, atol=1e-4, rtol=0)
    assert not sparse[~support].any()


def test_projection_pca_adds_a_new_direction_and_no_other():
    directions = orthonormal(3)
    subspace = reprocs.ProjectionPca(torch.randn(50, 2) @ directions[:2])
    assert len(subspace.basis) == 2
    for low in 3 * torch.randn(120, 3) @ directions:
        subspace.add(low)
    assert len(subspace.basis) == 3
    assert project_out(subspace.basis, directions).norm() < 1e-3


def test_projection_pca_caps_the_rank_of_a_scene_that_never_settles():
    subspace, ranks = reprocs.ProjectionPca(torch.zeros(50, SIZE)), set()
    for low in torch.randn(1100, SIZE):
        subspace.add(low)
        ranks.add(len(subspace.basis))
    assert (min(ranks), max(ranks)) == (0, reprocs.MAX_SETTLED_RANK + reprocs.MAX_NEW_RANK)
    assert_orthonormal(subspace.basis)
