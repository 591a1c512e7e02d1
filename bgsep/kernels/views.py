"""One piece of host memory as a tensor and as an array. Converting is slow, so it is remembered."""

from typing import Any, cast

import torch
from numpy.typing import NDArray

_KEY = "_bgsep_array"


def as_array(tensor: torch.Tensor) -> NDArray[Any]:
    owner, array = tensor.__dict__.get(_KEY, (None, None))
    if owner != id(tensor):  # a deep copy of a tensor brings the original's entry along
        array = tensor.numpy()
        tensor.__dict__[_KEY] = id(tensor), array
    return cast("NDArray[Any]", array)


def as_tensor(array: NDArray[Any]) -> torch.Tensor:
    tensor = torch.from_numpy(array)
    tensor.__dict__[_KEY] = id(tensor), array
    return tensor
