"""The paper's three algorithms. Each holds x_k and takes one step at a time; the loop is the caller's."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from bgsep.errors import ConfigError
from bgsep.optim import arguments
from bgsep.optim.proximal import Prox


def ipogd_step(x: Tensor, gradient: Tensor, prox: Callable[[Tensor, float], Tensor], alpha: float) -> Tensor:
    """x_{k+1} = prox_g^α(x_k - α·∇f_k(x_k)). The gradient may be inexact."""
    return prox(x - alpha * gradient, alpha)


def is_snapshot(step: int, interval: int) -> bool:
    """Whether (k - 1) mod K₀ = 0. With an interval of 0, only the first step is a snapshot."""
    return (step - 1) % interval == 0 if interval else step == 1


def one_component(step: int, count: int, order: str, seed: int) -> int:
    """The i of Algorithm 2."""
    if order == "cyclic":
        return (step - 1) % count
    return int(np.random.default_rng([seed, step]).integers(count))


def growing_sample(step: int, count: int, rate: float, seed: int) -> list[int]:
    """The I_k of Algorithm 3: ⌈N·(1 - e^(-βk))⌉ components, drawn without replacement."""
    size = math.ceil(count * -math.expm1(-rate * step))
    return sorted(np.random.default_rng([seed, step]).choice(count, size, replace=False).tolist())


def svrg_estimate(fresh: Tensor, stored: Tensor, stored_mean: Tensor) -> Tensor:
    """∇f_k^i(x_k) - ∇f_κ^i(x_κ) + m, where κ is the step of the last snapshot.

    Algorithm 2 prints ∇f_k^i(x_κ), which cancels the data of step k. This is the form that its proof uses.
    """
    return fresh - stored + stored_mean


def sample_mean(gradient: Callable[[int], Tensor], sample: Sequence[int]) -> Tensor:
    """The mean of ∇f_k^i(x_k) over the i in I_k."""
    total = gradient(sample[0]).clone()
    for component in sample[1:]:
        total += gradient(component)
    return total / len(sample)


Gradient = Callable[[Tensor], Tensor]
ComponentGradient = Callable[[Tensor, int], Tensor]


class _Solver:
    """All three take Algorithm 1's step. They differ in the gradient that they give it."""

    def __init__(self, x: Tensor, alpha: float) -> None:
        self._x = arguments.finite_tensor("x", x).clone()
        self._alpha = arguments.positive("alpha", alpha)
        self._k = 1
        self._last_gradient = torch.zeros_like(self._x)

    @property
    def x(self) -> Tensor:
        """The action x_k. A step makes a new tensor, so one that is kept stays as it is."""
        return self._x

    @property
    def last_gradient(self) -> Tensor:
        """The gradient, exact or not, that the last step used; zero before the first."""
        return self._last_gradient

    def _evaluate(self, gradient: Callable[..., Tensor], *component: int) -> Tensor:
        arguments.function("gradient", gradient, "(x, i)" if component else "x")
        # Detached, so that the caller may turn autograd on for it.
        return arguments.result_like(self._x, "gradient", gradient(self._x.detach(), *component))

    def _advance(self, estimate: Tensor, prox: Prox | None) -> Tensor:
        prox = _identity if prox is None else prox
        arguments.function("prox", prox, "(y, alpha)")
        self._x = arguments.result_like(self._x, "prox", ipogd_step(self._x, estimate, prox, self._alpha))
        self._last_gradient = estimate
        self._k += 1
        return self._x


class IPOGD(_Solver):
    """Algorithm 1, inexact proximal online gradient descent, from `x` with the step size `alpha`."""

    def step(self, gradient: Gradient, prox: Prox | None = None) -> Tensor:
        """Return x_{k+1}. `gradient(x)` is ∇f_k(x), exact or not; `prox` is g_k's, or None for g_k = 0."""
        return self._advance(self._evaluate(gradient).clone(), prox)


class OPSVRG(_Solver):
    """Algorithm 2, online proximal SVRG, for an f_k that is the mean of N = `components` functions.

    One step in K₀ = `snapshot_interval` (N if unset) evaluates and stores all N gradients. The others
    evaluate one, chosen in `order`.
    """

    def __init__(
        self,
        x: Tensor,
        alpha: float,
        components: int,
        *,
        snapshot_interval: int | None = None,
        order: Literal["cyclic", "random"] = "cyclic",
        seed: int = 0,
    ) -> None:
        super().__init__(x, alpha)
        self._components = arguments.whole("components", components, 1)
        interval = components if snapshot_interval is None else snapshot_interval
        self._interval = arguments.whole("snapshot_interval", interval, 1)
        if order not in ("cyclic", "random"):
            raise ConfigError(f'order must be "cyclic" or "random", not {order!r}.')
        self._order, self._seed = order, arguments.whole("seed", seed, 0)
        self._stored = self._x.new_zeros((self._components, *self._x.shape))
        self._stored_mean = torch.zeros_like(self._x)

    def step(self, gradient: ComponentGradient, prox: Prox | None = None) -> Tensor:
        """Return x_{k+1}. `gradient(x, i)` is ∇f_k^i(x), i from 0; `prox` is g_k's, or None for g_k = 0."""
        if is_snapshot(self._k, self._interval):
            self._take_snapshot(gradient)
            # Fresh and stored are the same at a snapshot, whichever i is chosen.
            return self._advance(self._stored_mean.clone(), prox)
        i = one_component(self._k, self._components, self._order, self._seed)
        estimate = svrg_estimate(self._evaluate(gradient, i), self._stored[i], self._stored_mean)
        return self._advance(estimate, prox)

    def _take_snapshot(self, gradient: ComponentGradient) -> None:
        for i in range(self._components):
            self._stored[i] = self._evaluate(gradient, i)
        self._stored_mean = self._stored.mean(0)


class IncreasingSampleSize(_Solver):
    """Algorithm 3, for an f_k that is the mean of N = `components` functions.

    Step k averages the gradients of ⌈N·(1 - e^(-βk))⌉ of them, drawn at random. β is `growth_rate`.
    """

    def __init__(
        self, x: Tensor, alpha: float, components: int, *, growth_rate: float = 1.0, seed: int = 0
    ) -> None:
        super().__init__(x, alpha)
        self._components = arguments.whole("components", components, 1)
        self._rate = arguments.positive("growth_rate", growth_rate)
        self._seed = arguments.whole("seed", seed, 0)

    def step(self, gradient: ComponentGradient, prox: Prox | None = None) -> Tensor:
        """Return x_{k+1}. `gradient(x, i)` is ∇f_k^i(x), i from 0; `prox` is g_k's, or None for g_k = 0."""
        sample = growing_sample(self._k, self._components, self._rate, self._seed)
        return self._advance(sample_mean(partial(self._evaluate, gradient), sample), prox)


def _identity(y: Tensor, alpha: float) -> Tensor:
    return y
