"""What a model remembers, by name, so that it can be saved and put back."""

from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor


@dataclass(frozen=True)
class State:
    """The names are part of the saved format."""

    arrays: dict[str, Tensor | NDArray[Any]]
    """The model's own memory, not copies."""
    counters: dict[str, tuple[object, str]]
    """Plain numbers, each as the object that holds it and the attribute's name."""

    def __or__(self, other: "State") -> "State":
        return State(self.arrays | other.arrays, self.counters | other.counters)

    def export(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        counters = {name: getattr(*place) for name, place in self.counters.items()}
        return counters, {name: torch.as_tensor(x).cpu().numpy() for name, x in self.arrays.items()}

    def fits(self, counters: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> bool:
        return self.counters.keys() <= counters.keys() and all(
            name in arrays and arrays[name].shape == x.shape for name, x in self.arrays.items()
        )

    def restore(self, counters: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        for name, place in self.counters.items():
            setattr(*place, counters[name])
        for name, own in self.arrays.items():
            torch.as_tensor(own).copy_(torch.from_numpy(arrays[name]))
