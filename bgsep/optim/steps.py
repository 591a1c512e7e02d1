"""One step of the paper's Algorithm 1."""

from collections.abc import Callable

from torch import Tensor


def ipogd_step(x: Tensor, gradient: Tensor, prox: Callable[[Tensor, float], Tensor], alpha: float) -> Tensor:
    """x_{k+1} = prox_g^α(x_k - α·∇f_k(x_k)). The gradient may be inexact."""
    return prox(x - alpha * gradient, alpha)
