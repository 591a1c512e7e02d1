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

from bgsep.kernels.views import as_array, as_tensor

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Bytes: TypeAlias = NDArray[np.uint8]
Function = TypeVar("Function", bound=Callable[..., Any])

# A bare Python float would turn a whole expression into float64, at half the speed.
f32 = np.float32
prange: Callable[[int], range] = numba.prange
thread_count: Callable[[], int] = torch.get_num_threads
# A `prange` index is unsigned, and mixing it with a signed integer gives a float.
signed = cast(Callable[[int], int], np.int64)
# An unsigned index spares the check for a negative one, which can keep a loop from being vectorised.
unsigned = cast(Callable[[int], int], np.uint64)

# Without `error_model` each division checks for zero, which keeps a loop from being vectorised.
_ARITHMETIC = {"fastmath": True, "error_model": "numpy"}
_FROM_PYTHON = _ARITHMETIC | {"cache": True, "nogil": True}
# Wrappers and reference counts are most of what there is to compile.
_FROM_NUMBA = _ARITHMETIC | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Only explicit `prange` loops are threaded: threading array expressions multiplies the time to compile.
_ONLY_PRANGE = dict.fromkeys(
    ("comprehension", "reduction", "inplace_binop", "setitem", "numpy", "stencil", "fusion"), False
) | {"prange": True}

# Numba's fallback threading layer aborts the process when two threads launch loops at once.
_launching = threading.Lock()
_this_thread = threading.local()


def serial(function: Function) -> Function:
    """For a function that Python calls."""
    return cast(Function, numba.njit(no_cfunc_wrapper=True, **_FROM_PYTHON)(function))


def helper(function: Function) -> Function:
    """For a function that only compiled code calls. Python must not: that crashes."""
    return cast(Function, numba.njit(**_FROM_NUMBA)(function))


def leaf(function: Function) -> Function:
    """A helper that makes no arrays."""
    return cast(Function, numba.njit(_nrt=False, **_FROM_NUMBA)(function))


def inlined(function: Function) -> Function:
    """A leaf whose constant arguments should shape its loops."""
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_FROM_NUMBA)(function))


def threaded(function: Function) -> Function:
    """For a function that Python calls, with `prange` loops."""
    return cast(
        Function, numba.njit(parallel=dict(_ONLY_PRANGE), no_cfunc_wrapper=True, **_FROM_PYTHON)(function)
    )


@inlined
def band_rows(rows: int, band: int, bands: int) -> tuple[int, int]:
    return rows * signed(band) // bands, rows * (signed(band) + 1) // bands


def _follow_torch() -> None:
    """Use as many threads as torch does, so that one setting bounds both. Numba's count is per thread."""
    count = torch.get_num_threads()
    if getattr(_this_thread, "count", None) != count:
        numba.set_num_threads(min(count, numba.config.NUMBA_NUM_THREADS))
        torch.set_num_threads(count)  # starting Numba's pool resets OpenMP's count, which torch shares
        _this_thread.count = count


def on_tensors(twin: Callable[..., Any]) -> Callable[..., Any]:
    """Let a twin take and return tensors. They share their memory with the arrays that it sees."""

    def call(*arguments: object) -> object:
        with _launching:
            _follow_torch()
            result = twin(*[as_array(x) if type(x) is torch.Tensor else x for x in arguments])
        if isinstance(result, tuple):
            return tuple(map(as_tensor, result))
        return None if result is None else as_tensor(result)

    return call


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says, once, why the first run pauses. Loading from the cache raises no such event."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("bgsep."):
            self.said = True
            logging.getLogger("bgsep").warning(
                "Compiling the CPU kernels. They are kept, so this wait does not repeat."
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
