"""Turn a function into a Triton program that is compiled once for each GPU, whatever it is given.

A program's annotations say how it is called. `tl.const` is a buffer that it only reads, and `tl.tensor` one
that it writes. A buffer must be contiguous, unless the next parameter is its `_stride`, which is filled in.
The last parameter, `BLOCK`, is the number of items that one instance takes, and is filled in too.
"""

import inspect
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch
import triton
import triton.language as tl

from bgsep.kernels.driver import OLDEST_TRITON, is_too_old

if is_too_old(triton.__version__):
    raise ImportError(f"Triton {triton.__version__} is older than {OLDEST_TRITON}")

Function = TypeVar("Function", bound=Callable[..., Any])

IS_INTERPRETED = not isinstance(tl.sum, triton.JITFunction)
"""Triton reads TRITON_INTERPRET when it is first imported."""

_launching = threading.Lock()  # results are drawn in other threads, and the interpreter has global state


def at_once(items: int) -> int:
    """How many items to take where a GPU takes these. The interpreter's cost is by the block."""
    return items * 64 if IS_INTERPRETED and items > 1 else items


def inlined(function: Function) -> Function:
    """A part of a program."""
    return cast(Function, triton.jit(function))


class Program:
    """One launch runs an instance for each block of items, in each layer.

    Instances run at once and in any order, so none may read or write what another writes.
    """

    def __init__(self, function: Callable[..., None], block: int, warps: int) -> None:
        self.block = at_once(block)
        self._options = {"num_warps": warps, "num_stages": 1, "enable_fp_fusion": True}
        *names, _ = parameters = inspect.signature(function).parameters
        # Otherwise each number that is 1 or a multiple of 16, and each aligned buffer, compiles it anew.
        self.jitted = triton.jit(function, do_not_specialize=names)
        self._passed = [
            (name, parameters[name].annotation, f"{name}_stride" in names)
            for name in names
            if not name.endswith("_stride")
        ]

    def __call__(self, items: int, *arguments: Any, layers: int = 1) -> None:
        """The first argument is a buffer, on the device that is to do the work."""
        if not items:
            return
        values = []
        for (name, kind, is_strided), value in zip(self._passed, arguments, strict=True):
            if kind is tl.int32:
                value = int(value)
            elif kind is tl.float32:
                value = float(value)
            elif torch.is_tensor(value) and not (
                value.stride(1) == 1 if is_strided else value.is_contiguous()
            ):
                if kind is not tl.const:
                    raise ValueError(f"The buffer {name} must be contiguous.")
                value = value.contiguous()
            values += [value, value.stride(0)] if is_strided else [value]
        grid = -(-items // self.block), layers
        with _launching, torch.cuda.device_of(arguments[0]):  # type: ignore[no-untyped-call]
            self.jitted.run(*values, self.block, grid=grid, warmup=False, **self._options)


def program(block: int, warps: int = 4) -> Callable[[Callable[..., None]], Program]:
    return lambda function: Program(function, block, warps)


def floats(record: Any) -> Any:
    """A record of constants with one type, as an integer among them would make another program."""
    return record._make(map(float, record))
