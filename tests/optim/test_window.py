"""On a fixed window of video, the general solvers and the fast block step must find one optimum."""

import pytest
import torch
from scenes import crossing

import bgsep
from bgsep.kernels.device import choose_backend
from bgsep.methods.paper import PaperModel
from bgsep.optim import IPOGD, OPSVRG, IncreasingSampleSize, prox_l1, prox_nuclear

BLOCKS, ALPHA, LAMBDA_L = 4, 0.2, 1.0
FRAMES = [frame[::4, ::4].copy() for frame in crossing(8, 32, 48, enters=0)[0]]
M = torch.stack([torch.from_numpy(frame).flatten() for frame in FRAMES], 1).double() / 255
START = torch.zeros(2, *M.shape, dtype=torch.float64)  # L and S
RIDGE = START.new_tensor([0.005, 2]).view(2, 1, 1)


def gradient(x):
    return 2 * (x.sum(0) - M) + 2 * RIDGE * x


def block_gradient(x, i):
    """Of f on one block's rows, times N so that the blocks' mean is f."""
    in_block = torch.arange(len(M)) * BLOCKS // len(M) == i
    return BLOCKS * in_block[:, None] * gradient(x)


def prox(y, alpha):
    return torch.stack([prox_nuclear(LAMBDA_L)(y[0], alpha), prox_l1(0.034)(y[1], alpha)])


def solve(solver, gradient, steps):
    for _ in range(steps):
        solver.step(gradient, prox)
    return solver.x


def assert_near(found, optimum, tolerance):
    for part, expected in zip(found, optimum, strict=True):
        assert (part - expected).norm() < tolerance * expected.norm()


@pytest.fixture(scope="module")
def optimum():
    x = solve(IPOGD(START, ALPHA), gradient, 150)
    assert_near(prox(x - gradient(x), 1), x, 1e-9)  # a fixed point at any step size is the minimiser
    assert 1 < torch.linalg.matrix_rank(x[0], rtol=1e-6) < len(FRAMES)
    assert 0 < x[1].count_nonzero() < M.numel()
    return x


@pytest.mark.parametrize("order", ["cyclic", "random"])
@pytest.mark.slow
def test_dense_svrg(optimum, order):
    solver = OPSVRG(START, ALPHA / (2 * BLOCKS), BLOCKS, order=order)
    assert_near(solve(solver, block_gradient, 600), optimum, 1e-5)


def test_dense_svrg_diverges_with_the_papers_step(optimum):
    assert solve(OPSVRG(START, ALPHA, BLOCKS), block_gradient, 20).norm() > 1e3 * optimum.norm()


def test_dense_increasing_sample(optimum):
    solver = IncreasingSampleSize(START, ALPHA, BLOCKS, growth_rate=0.2)
    assert_near(solve(solver, block_gradient, 100), optimum, 1e-5)


@pytest.mark.parametrize(
    "settings", [{}, {"sampling": "25%"}, {"sampling": "25%", "order": "random"}, {"solver": "iss"}]
)
@pytest.mark.slow
def test_the_block_form(optimum, settings):
    config = bgsep.load_config("paper", window=len(FRAMES), lambda_l=LAMBDA_L, **settings)
    model = PaperModel(FRAMES[0].shape, config, choose_backend("cpu", "torch"))
    model.start_from(FRAMES[0])
    for frame in FRAMES[1:]:
        model.window.slide(torch.from_numpy(frame).flatten())
    for _ in range(300 if "sampling" in settings else 70):
        model.step(model.window.sample())
    assert_near([model.low.T, model.sparse.T], optimum, 1e-4)
