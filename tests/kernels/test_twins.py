"""Each torch definition against its Numba twin, on other devices and traced."""

import copy

import pytest
import torch

from bgsep.kernels import DEFINITIONS, NumbaKernels
from bgsep.kernels.dense import Objective
from bgsep.kernels.evidence import Rates
from bgsep.kernels.factored import Span
from bgsep.kernels.fitting import sample_columns
from bgsep.methods.keyframe.tuning import FIT, RULES
from bgsep.optim.proximal import svt_factors

ROWS, WINDOW, SPAN = 20_001, 7, (13, 19_000)
OBJECTIVE = Objective(0.005, 2.0, 0.034, 0.2, 0.15)
GRID = (70, 38)


def levels(*shape):
    return torch.randint(0, 256, shape, dtype=torch.uint8)


def mask(*shape):
    return (torch.rand(shape) < 0.4).byte() * 255


def basis(rows):
    return torch.randn(4, rows) * 5 + torch.tensor([[90.0], [0], [0], [0]])


def mix():
    return torch.tensor([0.9, 0.3, -0.2, 0.1, 0.05, 0.1, -0.1, 0.03, -0.04])


def scene():
    """A frame that goes from its background under other light, at the left, to nothing like it."""
    background = torch.rand(3, *GRID) * torch.tensor([230.0, 20, 20]).view(3, 1, 1)
    return background * 0.8 + torch.randn(3, *GRID) * torch.linspace(0, 8, GRID[1]) ** 2, background


def window_cases():
    low, sparse = torch.rand(WINDOW, ROWS), torch.randn(WINDOW, ROWS) / 10
    for waiting in (0, 4, WINDOW):
        yield "descend", (levels(WINDOW, ROWS), low, sparse, torch.rand(ROWS), 2, waiting, *SPAN, OBJECTIVE)
    for threshold in (1.0, 40.8, 1e3):
        yield "threshold_rows", (low, *SPAN, *svt_factors((low @ low.T).double(), threshold))
    for channels, stepped in ((1, True), (3, True), (3, False)):
        column = levels(ROWS), low[0].clone(), sparse[0].clone(), torch.rand(ROWS)
        yield (
            "read_column",
            (*column, stepped, 12, 18_999, OBJECTIVE, 0.1, levels(3, ROWS), mask(ROWS // channels)),
        )
    for tau, rank in ((6.0, 4), (6.0, 2), (0.0, 3)):
        weights = torch.rand(5, WINDOW)
        weights[rank:4] = 0
        window = (
            levels(WINDOW, ROWS),
            torch.cat([basis(ROWS), torch.randn(1, ROWS)]),
            weights,
            Span(*SPAN, 16.0, tau),
        )
        yield "clipped_gram", (*window, 2 * rank - 3)
        yield "project", (*window, torch.randn(WINDOW, 4), torch.zeros(rank, ROWS))


def picture_cases():
    for scale in (1, 2, 3, 4, 5, 7):
        height, width = GRID[0] * scale, GRID[1] * scale
        size = height * width * 3 // 2
        for spare in (0, scale):  # the second frame needs padding
            yield (
                "take_frame",
                (levels(height - spare, width - spare, 3), scale, levels(size), torch.zeros(3, *GRID)),
            )
        yield "coarsen", (torch.randn(size), scale, torch.zeros(3, *GRID))
        yield "conceal", (levels(size), torch.randn(size) * 60, torch.randn(3, *GRID), mask(*GRID), scale)
        known = torch.randn(size) * 50, torch.randn(3, *GRID), mix(), torch.randn(3, *GRID)
        yield "detail", (levels(size), *known, levels(*GRID) & mask(*GRID), 0.7, mask(height, width) // 255)
    for size in (3 * GRID[0] * GRID[1], 3 * GRID[0] * GRID[1] // 2):
        yield "render", (basis(size), mix(), *GRID, torch.zeros(size))
    yield "paint", (basis(size), mix(), *GRID)


def grid_cases():
    samples = torch.randperm(3 * GRID[0] * GRID[1])[:1500]
    for rank in (4, 2):
        pictures = torch.randn(4, 3 * GRID[0] * GRID[1]) * 30 * (torch.arange(4) < rank)[:, None]
        frame = (pictures[0] * 0.8 + pictures[1] + torch.randn_like(pictures[0]) ** 3).view(3, *GRID)
        yield "sample_columns", (pictures, samples)
        yield "fit", (sample_columns(pictures, samples), frame, mask(*GRID), samples, mix(), FIT)
    frame, background = scene()
    yield "relight", (background * 0.8 + torch.randn(3, *GRID), mask(*GRID), FIT, background)
    noise, flicker = torch.rand(3, *GRID) * 3, torch.rand(GRID) * 0.2
    # From rows without a vote, through rows with a few, to rows with many.
    calmer = background + torch.randn(3, *GRID) * torch.linspace(0, 2.5, GRID[0])[:, None] ** 2
    for picture, rules in ((frame, RULES), (calmer, RULES._replace(sensitivity=2.0, same_texture_gain=1.0))):
        yield "weigh", (picture, background, noise, flicker, mask(*GRID), rules, levels(*GRID), levels(*GRID))
    seen = frame, background, scene()[0], levels(*GRID), levels(*GRID), mask(*GRID)
    yield "learn_noise", (*seen, Rates(0.1, 0.01, 0.05, 0.2, 2.5, 1.0), noise, flicker)


def cases():
    torch.manual_seed(0)
    return [*window_cases(), *picture_cases(), *grid_cases()]


CASES = cases()


def everything_touched(kernel, arguments):
    arguments = copy.deepcopy(arguments)
    result = kernel(*arguments)
    return [
        x for x in (*arguments, *(result if isinstance(result, tuple) else [result])) if torch.is_tensor(x)
    ]


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        if ours.is_floating_point():
            assert (ours - theirs).abs().max() <= 1e-5 * theirs.abs().max()
        else:  # a value within rounding of a threshold may fall either way
            assert (ours != theirs).float().mean() < 4e-4


@pytest.mark.parametrize(("name", "arguments"), CASES, ids=[name for name, _ in CASES])
def test_twin_equals_definition(name, arguments):
    expected = everything_touched(DEFINITIONS[name], arguments)
    assert_same(everything_touched(getattr(NumbaKernels(), name), arguments), expected)


def test_every_kernel_has_a_case():
    assert {name for name, _ in CASES} == set(DEFINITIONS)


FIRST_CASES = list(dict(reversed(CASES)).items())


def moved(arguments, device):
    return [x.to(device) if torch.is_tensor(x) else x for x in arguments]


@pytest.mark.parametrize(("name", "arguments"), FIRST_CASES, ids=[name for name, _ in FIRST_CASES])
def test_a_definition_makes_no_tensor_on_another_device(name, arguments):
    on_meta = everything_touched(DEFINITIONS[name], moved(arguments, "meta"))
    assert {x.device.type for x in on_meta} == {"meta"}
    assert [x.shape for x in on_meta] == [x.shape for x in everything_touched(DEFINITIONS[name], arguments)]


@pytest.mark.parametrize(("name", "arguments"), FIRST_CASES, ids=[name for name, _ in FIRST_CASES])
def test_a_definition_traces_as_one_graph(name, arguments):
    traced = torch.compile(DEFINITIONS[name], fullgraph=True, backend="eager")
    assert_same(everything_touched(traced, arguments), everything_touched(DEFINITIONS[name], arguments))


@pytest.mark.needs_cuda
@pytest.mark.parametrize(("name", "arguments"), CASES, ids=[name for name, _ in CASES])
def test_cuda_equals_the_cpu(name, arguments):
    found = everything_touched(DEFINITIONS[name], moved(arguments, "cuda"))
    assert_same(moved(found, "cpu"), everything_touched(DEFINITIONS[name], arguments))
