"""Checks of a caller's arguments. Each returns the value, or raises a `ConfigError` that names it."""

import math
from numbers import Integral, Real

import torch
from torch import Tensor

from bgsep.errors import ConfigError


def positive(name: str, value: object) -> float:
    number = _as_float(value)
    if not 0 < number < math.inf:
        raise ConfigError(f"{name} must be a finite number above 0, not {_describe(value)}.")
    return number


def non_negative(name: str, value: object) -> float:
    number = _as_float(value)
    if not 0 <= number < math.inf:
        raise ConfigError(f"{name} must be a finite number from 0 up, not {_describe(value)}.")
    return number


def whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ConfigError(f"{name} must be a whole number from {least} up, not {_describe(value)}.")
    return int(value)


def finite_tensor(name: str, value: object) -> Tensor:
    if not isinstance(value, Tensor) or not value.is_floating_point():
        raise ConfigError(f"{name} must be a floating-point tensor, not {_describe(value)}.")
    if not value.isfinite().all():
        raise ConfigError(f"{name} must be finite, but it holds NaN or infinity.")
    return value.detach()


def real_tensor(name: str, value: object) -> Tensor:
    """Convert a number, a tensor, an array or a list to a float64 tensor."""
    try:
        return torch.as_tensor(value, dtype=torch.float64).detach()
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{name} must be a number or a tensor, not {_describe(value)}.") from error


def function(name: str, value: object, signature: str) -> None:
    if not callable(value):
        raise ConfigError(f"{name} must be a function of {signature}, not {_describe(value)}.")


def result_like(x: Tensor, name: str, result: object) -> Tensor:
    """Check that a caller's function returned x's shape. Another would broadcast into a wrong answer."""
    if not isinstance(result, Tensor) or result.shape != x.shape:
        raise ConfigError(f"{name} must return a tensor of shape {tuple(x.shape)}, not {_describe(result)}.")
    return result.detach().to(x)


def _as_float(value: object) -> float:
    """Convert a single real number. Anything else becomes NaN, which fails every range check."""
    if isinstance(value, Tensor) and value.numel() == 1:
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _describe(value: object) -> str:
    if isinstance(value, Tensor):
        return f"a {value.dtype} tensor of shape {tuple(value.shape)}"
    return repr(value) if value is None or isinstance(value, Real | str) else f"a {type(value).__name__}"
