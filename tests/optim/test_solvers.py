"""What each algorithm does in a step, and how the public API treats its caller."""

import math
import re
from copy import deepcopy
from functools import partial
from pathlib import Path

import pytest
import torch

import bgsep
from bgsep.optim import (
    IPOGD,
    OPSVRG,
    IncreasingSampleSize,
    cumulative_error,
    dynamic_regret,
    path_length,
    prox_l1,
    solvers,
)

COUNT = 6
START = torch.zeros(4, dtype=torch.float64)
normal = partial(torch.randn, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
DESIGNS, TARGETS = normal(COUNT, 5, 4) / 2, normal(COUNT, 5)


def component(x, i, shift=0):
    """The gradient of a least-squares term."""
    return DESIGNS[i].T @ (DESIGNS[i] @ x - TARGETS[i] - shift)


def full(x, shift=0):
    return sum(component(x, i, shift) for i in range(COUNT)) / COUNT


def asked(solver, steps):
    """The components that each step evaluates."""
    calls = []

    def gradient(x, i):
        calls[-1].append(i)
        return x

    for _ in range(steps):
        calls.append([])
        solver.step(gradient)
    return calls


def every_estimate(solver, gradient, monkeypatch):
    """What OP-SVRG's next step would use, for each choice of i."""
    twins = [deepcopy(solver) for _ in range(COUNT)]
    with monkeypatch.context() as patch:
        for i, twin in enumerate(twins):
            patch.setattr(solvers, "one_component", lambda *_, i=i: i)
            twin.step(gradient)
    return torch.stack([twin.last_gradient for twin in twins])


def test_a_step_with_the_callers_own_prox():
    solver = IPOGD(torch.tensor([1.0, 2.0]), alpha=0.5)
    first = solver.x
    second = solver.step(lambda x: x - torch.tensor([4.0, 4.0]), lambda y, alpha: y / (1 + 2 * alpha))
    assert second.tolist() == solver.x.tolist() == [1.25, 1.5]
    assert solver.last_gradient.tolist() == [-3, -2]
    assert first.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("solver", "gradient"),
    [
        (IPOGD(START, 0.1), full),
        (OPSVRG(START, 0.1, COUNT), component),
        (OPSVRG(START, 0.1, COUNT, order="random", snapshot_interval=4), component),
        (IncreasingSampleSize(START, 0.1, COUNT, growth_rate=0.05), component),
    ],
)
def test_on_a_fixed_lasso_it_meets_the_optimality_conditions(solver, gradient):
    for _ in range(400):
        x = solver.step(gradient, prox_l1(0.15))
    support = x != 0
    assert 0 < support.sum() < len(x)
    torch.testing.assert_close(full(x)[support], -0.15 * x[support].sign())
    assert full(x)[~support].abs().max() <= 0.15


def test_the_svrg_estimate_is_unbiased_for_data_newer_than_its_snapshot(monkeypatch):
    solver = OPSVRG(START, 0.1, COUNT, order="random")
    solver.step(component)
    estimates = every_estimate(solver, partial(component, shift=1), monkeypatch)
    torch.testing.assert_close(estimates.mean(0), full(solver.x, shift=1))
    assert (estimates.mean(0) - full(solver.x)).norm() > 0.1  # the mean of Algorithm 2 as printed


def test_the_svrg_variance_vanishes_where_plain_samplings_does_not(monkeypatch):
    solver, variances = OPSVRG(START, 0.1, COUNT, order="random"), []
    for k in range(20 * COUNT):
        if k % (4 * COUNT) == 3:
            variances.append(every_estimate(solver, component, monkeypatch).var(0).sum().item())
        solver.step(component)
    assert variances == sorted(variances, reverse=True)
    assert variances[-1] < 1e-4 * variances[0]
    assert torch.stack([component(solver.x, i) for i in range(COUNT)]).var(0).sum() > variances[0]


def test_svrg_takes_snapshots_on_time_and_one_component_between():
    every = [0, 1, 2]
    assert asked(OPSVRG(START, 0.1, 3), 5) == [every, [1], [2], every, [1]]
    assert asked(OPSVRG(START, 0.1, 3, snapshot_interval=4), 6) == [every, [1], [2], [0], every, [2]]
    assert asked(OPSVRG(START, 0.1, 3, snapshot_interval=1), 3) == [every] * 3


def test_the_random_order_is_uniform_and_follows_its_seed():
    def draws(seed):
        solver = OPSVRG(START, 0.1, 3, snapshot_interval=1000, order="random", seed=seed)
        return [i for [i] in asked(solver, 301)[1:]]

    first = draws(1)
    assert first == draws(1) != draws(2)
    assert all(75 < first.count(i) < 125 for i in range(3))


def test_the_sample_grows_at_its_rate_and_is_averaged():
    samples = asked(IncreasingSampleSize(START, 0.1, 50, growth_rate=0.3), 15)
    assert [len(set(s)) for s in samples] == [math.ceil(50 * (1 - math.exp(-0.3 * k))) for k in range(1, 16)]
    solver = IncreasingSampleSize(START, 0.1, 50, growth_rate=0.3)
    solver.step(lambda x, i: x + i)
    torch.testing.assert_close(solver.last_gradient, START + sum(samples[0]) / len(samples[0]))


def test_autograd_may_supply_the_gradient():
    def by_backward(x):
        (x.requires_grad_() - 1).square().sum().backward()
        return x.grad

    solver = IPOGD(torch.zeros(2, requires_grad=True), 0.25)
    assert [solver.step(by_backward)[0].item() for _ in range(2)] == [0.5, 0.75]
    assert not solver.x.requires_grad


def test_a_gradient_may_reuse_its_buffer():
    buffer = START.clone()
    for solver in (OPSVRG(START, 0.1, COUNT), IncreasingSampleSize(START, 0.1, COUNT, growth_rate=9)):
        solver.step(lambda x, i: buffer.copy_(component(x, i)))
        torch.testing.assert_close(solver.last_gradient, full(START))


def test_the_measures_are_running_totals():
    assert dynamic_regret([3.0, torch.tensor(2.0), 5], torch.tensor([1.0, 2.0, 4.0])).tolist() == [2, 2, 3]
    points = torch.tensor([[[1.0], [1.0]], [[4.0], [5.0]], [[4.0], [3.0]]])
    assert path_length(points).tolist() == path_length(iter(points)).tolist() == [0, 5, 7]
    assert cumulative_error(points, [points[0]] * 3).tolist() == pytest.approx([0, 5, 5 + math.sqrt(13)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: IPOGD([0.0], 0.1), "x must be a floating-point tensor, not a list"),
        (lambda: IPOGD(torch.tensor([1]), 0.1), "int64"),
        (lambda: IPOGD(START / 0, 0.1), "x must be finite"),
        (lambda: IPOGD(START, 0), "alpha must be a finite number above 0, not 0"),
        (lambda: IPOGD(START, "0.1"), "alpha"),
        (lambda: IPOGD(START, 0.1).step(START), "gradient must be a function of x"),
        (lambda: IPOGD(START, 0.1).step(torch.sum), r"gradient must return a tensor of shape \(4,\)"),
        (lambda: IPOGD(START, 0.1).step(full, 0.5), "prox must be a function"),
        (lambda: IPOGD(START, 0.1).step(full, lambda y, alpha: None), "prox must return"),
        (lambda: OPSVRG(START, 0.1, 0), "components"),
        (lambda: OPSVRG(START, 0.1, 4, snapshot_interval=2.5), "snapshot_interval"),
        (lambda: OPSVRG(START, 0.1, 4, order="shuffled"), "order"),
        (lambda: OPSVRG(START, 0.1, 4, seed=-1), "seed"),
        (lambda: IncreasingSampleSize(START, 0.1, 4, growth_rate=math.inf), "growth_rate"),
        (lambda: dynamic_regret([1, 2], [1]), "losses has shape"),
        (lambda: dynamic_regret([START], [START]), "one number a step"),
        (lambda: path_length([]), "at least one"),
        (lambda: path_length(torch.tensor(1.0)), "one entry a step"),
        (lambda: cumulative_error([START, START[:2]], [START, START]), "all of one shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(bgsep.ConfigError, match=message):
        call()


def test_importing_bgsep_is_enough(monkeypatch):
    monkeypatch.delitem(vars(bgsep), "optim")  # as before anything has imported it
    assert bgsep.optim.IPOGD is IPOGD


@pytest.mark.slow
def test_the_manual_names_the_whole_api_and_its_examples_print_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")
    assert all(f"`{name}(" in page for name in bgsep.optim.__all__)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert capsys.readouterr().out == "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))
