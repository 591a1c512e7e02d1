"""Two instructions that every processor has, and that Numba has no name for."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bgsep.kernels.cpu.jit import inlined, signed

_CACHE_LINE_BYTES = 64


def _count_ones(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


def _prefetch_line(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, int32 = cgutils.voidptr_t, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        call = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, to_second_level, as_data = int32(0), int32(2), int32(1)
        builder.call(call, [builder.inttoptr(arguments[0], pointer), for_reading, to_second_level, as_data])

    return types.void(types.int64), generate


count_ones = cast(Callable[[np.uint64], int], intrinsic(_count_ones))
_prefetch = cast(Callable[[int], None], intrinsic(_prefetch_line))


@inlined
def prefetch(array: NDArray[Any], first: int, count: int) -> None:
    """Start to bring these items of a contiguous array into the cache. Going past its end does no harm."""
    start = signed(array.ctypes.data) + first * array.itemsize
    for offset in range(0, count * array.itemsize, _CACHE_LINE_BYTES):
        _prefetch(start + offset)
