"""Each Numba twin against its torch definition, on sizes that leave ragged tiles."""

import copy

import pytest
import torch

from bgsep.kernels import DEFINITIONS, NumbaKernels
from bgsep.kernels.dense import Objective
from bgsep.optim.thresholding import svt_factors
from bgsep.separation.keyframe.tuning import RULES

ROWS, WINDOW, SPAN = 20_001, 7, (13, 19_000)
OBJECTIVE = Objective(0.005, 2.0, 0.034, 0.2, 0.15)
GRID = (22, 38)


def levels(*shape):
    return torch.randint(0, 256, shape, dtype=torch.uint8)


def mask(*shape):
    return (torch.rand(shape) < 0.4).byte() * 255


def basis(rows):
    return torch.randn(4, rows) * 5 + torch.tensor([[90.0], [0], [0], [0]])


def mix():
    return torch.tensor([0.9, 0.3, -0.2, 0.1, 0.05, 0.1, -0.1])


def planes_size(scale):
    return GRID[0] * GRID[1] * scale**2 * 3 // 2


def factored(tau):
    return levels(WINDOW, ROWS), basis(ROWS), torch.rand(4, WINDOW), *SPAN, 16.0, tau


def weigh():
    background = torch.rand(3, *GRID) * 100
    frame = background * 0.8 + torch.randn(3, *GRID) * torch.linspace(0, 40, GRID[1])
    known = torch.rand(4, *GRID) * 3, torch.rand(GRID) * 0.2, mask(*GRID)
    return frame, background, *known, RULES, torch.zeros(4, *GRID), mask(*GRID)


def cases():
    torch.manual_seed(0)
    low, sparse = torch.rand(WINDOW, ROWS), torch.randn(WINDOW, ROWS) / 10
    yield "descend", (levels(WINDOW, ROWS), low, sparse, *SPAN, OBJECTIVE)
    for threshold in (1.0, 40.8, 1e3):
        yield "threshold_rows", (low, *SPAN, *svt_factors((low @ low.T).double(), threshold))
    yield "step_new_sparse", (levels(ROWS), low[0], sparse[0], *SPAN, OBJECTIVE)
    for channels in (1, 3):
        yield "read_column", (low[0], sparse[0], channels, 0.1)
    for tau in (6.0, 0.0):
        yield "clipped_gram", factored(tau)
        yield "project", (*factored(tau), torch.randn(WINDOW, 3))
    for scale in (1, 2, 3, 4, 5):
        yield "coarsen", (levels(planes_size(scale)), scale, torch.zeros(3, *GRID))
        yield "coarsen", (torch.randn(planes_size(scale)), scale, torch.zeros(3, *GRID))
        yield "difference", (levels(planes_size(scale)), basis(planes_size(scale)), mix(), mask(*GRID), scale)
    yield "render", (basis(ROWS), mix(), 9000, torch.zeros(ROWS))
    yield "paint", (basis(ROWS), mix(), 9000)
    columns = torch.randn(7, 1500) * 20
    yield (
        "fit",
        (columns, mix() @ columns + torch.randn(1500) ** 3, torch.rand(1500), mix() / 2, 4, 2.0, 10.0),
    )
    yield "weigh", weigh()
    seen = torch.rand(4, *GRID) * 20, mask(*GRID), mask(*GRID), mask(*GRID)
    yield "learn_noise", (*seen, 0.1, 0.01, 0.2, torch.rand(4, *GRID), torch.rand(GRID))


CASES = list(cases())


def everything_touched(kernel, arguments):
    arguments = copy.deepcopy(arguments)
    result = kernel(*arguments)
    return [
        x for x in (*arguments, *(result if isinstance(result, tuple) else [result])) if torch.is_tensor(x)
    ]


@pytest.mark.parametrize(("name", "arguments"), CASES, ids=[name for name, _ in CASES])
def test_twin_equals_definition(name, arguments):
    expected = everything_touched(DEFINITIONS[name], arguments)
    found = everything_touched(getattr(NumbaKernels(), name), arguments)
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        if ours.is_floating_point():
            assert (ours - theirs).abs().max() <= 1e-5 * theirs.abs().max()
        else:  # a value within rounding of a threshold may fall either way
            assert (ours != theirs).float().mean() < 2e-4


def test_every_kernel_has_a_case():
    assert {name for name, _ in CASES} == set(DEFINITIONS)
