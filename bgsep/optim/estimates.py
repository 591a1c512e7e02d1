"""What Algorithms 2 and 3 use in place of ∇f_k(x_k), where f_k is the mean of N components f_k^i."""

from collections.abc import Callable, Sequence

from torch import Tensor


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
