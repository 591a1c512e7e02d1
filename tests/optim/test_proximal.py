"""u = prox(y, α) just when (y - u)/α is a subgradient of g at u. Each test checks that for its g."""

import math

import pytest
import torch

import bgsep
from bgsep.optim import prox_affine, prox_box, prox_l1, prox_nuclear

ALPHA = 0.4


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def test_l1():
    y = normal(200)
    u = prox_l1(1.5)(y, ALPHA)
    subgradient, support = (y - u) / ALPHA, u != 0
    assert 0 < support.sum() < 200
    torch.testing.assert_close(subgradient[support], 1.5 * u[support].sign())
    assert subgradient[~support].abs().max() <= 1.5


@pytest.mark.parametrize("shape", [(12, 7), (7, 12), (600, 7)])
def test_nuclear(shape):
    y = normal(*shape)
    weight = torch.linalg.svdvals(y)[2:4].mean().item() / ALPHA
    u = prox_nuclear(weight)(y, ALPHA)
    subgradient = (y - u) / ALPHA
    assert torch.linalg.matrix_rank(u, rtol=1e-9) == 3
    assert torch.linalg.matrix_norm(subgradient, 2) <= weight * (1 + 1e-9)
    torch.testing.assert_close((subgradient * u).sum(), weight * torch.linalg.matrix_norm(u, "nuc"))


def test_box():
    y, high = normal(50, 3), torch.tensor([0.5, 1.0, math.inf], dtype=torch.float64)
    u = prox_box(-0.25, high)(y, ALPHA)
    assert ((u >= -0.25) & (u <= high)).all()
    assert torch.equal(y > u, u == high)
    assert torch.equal(y < u, u == -0.25)
    assert torch.equal(prox_box(low=0)(y, ALPHA), y.relu())


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-12), (torch.float32, 1e-5)])
def test_affine_with_dependent_rows(dtype, tolerance):
    rows, y = normal(3, 8), normal(4, 2, seed=1)
    matrix = torch.cat([rows, rows[:1] / 3 + rows[1:2]])
    target = matrix @ normal(8, seed=2)
    u = prox_affine(matrix.to(dtype), target.to(dtype))(y, ALPHA)
    along_the_set = torch.linalg.svd(rows).Vh[3:]
    assert (matrix @ u.flatten() - target).norm() < tolerance
    assert (along_the_set @ (y - u).flatten()).norm() < tolerance


@pytest.mark.parametrize("prox", [prox_l1(1), prox_nuclear(1), prox_box(0, 1), prox_affine(normal(2, 12))])
def test_an_operator_keeps_shape_and_type_and_spares_its_input(prox):
    y = normal(4, 3).float()
    u = prox(y, ALPHA)
    assert (u.shape, u.dtype) == (y.shape, y.dtype)
    assert torch.equal(y, normal(4, 3).float())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: prox_l1(-1), "weight must be a finite number from 0 up, not -1"),
        (lambda: prox_nuclear(math.nan), "weight"),
        (lambda: prox_nuclear(1)(normal(5), ALPHA), "needs a matrix"),
        (lambda: prox_box(1, 0), "box is empty"),
        (lambda: prox_box("0", 1), "low must be a number"),
        (lambda: prox_box(torch.zeros(2), torch.ones(3)), "low has shape"),
        (lambda: prox_box(torch.zeros(4, 1))(normal(4), ALPHA), "box has shape"),
        (lambda: prox_affine(normal(3)), "two dimensions"),
        (lambda: prox_affine(normal(2, 3), normal(3)), "target must have shape"),
        (lambda: prox_affine(torch.ones(2, 3), torch.tensor([0.0, 1.0])), "set is empty"),
        (lambda: prox_affine(normal(2, 3))(normal(4), ALPHA), "3 columns, but x has 4"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(bgsep.ConfigError, match=message):
        call()
