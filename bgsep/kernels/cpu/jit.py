"""How the twins are compiled and called."""

import logging
import threading
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
import torch
from numba.core import event
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Bytes: TypeAlias = NDArray[np.uint8]
Function = TypeVar("Function", bound=Callable[..., Any])

# A bare Python float would turn a whole expression into float64, at half the speed.
f32 = np.float32
prange: Callable[[int], range] = numba.prange
# A `prange` index is unsigned, and mixing it with a signed integer gives a float.
signed = cast(Callable[[int], int], np.int64)

# Without `error_model` each division checks for zero, which keeps a loop from being vectorised.
_OPTIONS = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy"}
# Only explicit `prange` loops are threaded: threading array expressions multiplies the time to compile.
_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
) | {"prange": True}

# Numba's fallback threading layer aborts the process when two threads launch loops at once.
_launching = threading.Lock()


def serial(function: Function) -> Function:
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def threaded(function: Function) -> Function:
    return cast(Function, numba.njit(parallel=dict(_ONLY_PRANGE), **_OPTIONS)(function))


def on_tensors(twin: Callable[..., Any]) -> Callable[..., Any]:
    """Let a twin take and return tensors. They share their memory with the arrays that it sees."""

    def call(*arguments: object) -> object:
        with _launching:
            result = twin(*(x.numpy() if isinstance(x, torch.Tensor) else x for x in arguments))
        if isinstance(result, tuple):
            return tuple(map(torch.from_numpy, result))
        return None if result is None else torch.from_numpy(result)

    return call


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says, once, why the first run pauses. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("bgsep."):
            self.said = True
            logging.getLogger("bgsep").warning(
                "Compiling the CPU kernels. Only the first run waits for this."
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
