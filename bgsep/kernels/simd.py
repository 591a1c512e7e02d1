"""Instructions that LLVM offers on every processor, and that Numba has no name for."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from bgsep.kernels.jit import Bytes, inlined, signed, unsigned

_CACHE_LINE_BYTES = 64
WORD_BITS = 64
_BYTE_LANES, _BIT_LANES = (ir.VectorType(ir.IntType(bits), WORD_BITS) for bits in (8, 1))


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


def _gather_bits(typing: Any, address: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(builder.inttoptr(arguments[0], _BYTE_LANES.as_pointer()), align=1)
        zeros = _BYTE_LANES(None)
        first = builder.insert_element(zeros, arguments[1], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(first, zeros, ir.VectorType(ir.IntType(32), WORD_BITS)(None))
        is_set = builder.icmp_unsigned("!=", builder.and_(values, wanted), zeros)
        return builder.bitcast(is_set, ir.IntType(WORD_BITS))

    return types.uint64(types.int64, types.uint8), generate


def _unpack_bits(typing: Any, word: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = builder.sext(builder.bitcast(arguments[0], _BIT_LANES), _BYTE_LANES)
        builder.store(values, builder.inttoptr(arguments[1], _BYTE_LANES.as_pointer()), align=1)

    return types.void(types.uint64, types.int64), generate


count_ones = cast(Callable[[np.uint64], int], intrinsic(_count_ones))
_prefetch = cast(Callable[[int], None], intrinsic(_prefetch_line))
_gather = cast(Callable[[int, np.uint8], np.uint64], intrinsic(_gather_bits))
_unpack = cast(Callable[[np.uint64, int], None], intrinsic(_unpack_bits))


@inlined
def prefetch(array: NDArray[Any], first: int, count: int) -> None:
    """Start to bring these items of a contiguous array into the cache. Going past its end does no harm."""
    start = signed(array.ctypes.data) + first * array.itemsize
    for offset in range(0, count * array.itemsize, _CACHE_LINE_BYTES):
        _prefetch(start + offset)


@inlined
def read_word(row: Bytes, first: int, bits: np.uint8) -> np.uint64:
    """Which of a contiguous row's 64 values from `first` have any of these bits. The row may end sooner."""
    if first + WORD_BITS <= len(row):
        return _gather(signed(row.ctypes.data) + first, bits)
    word = np.uint64(0)
    for j in range(len(row) - first):
        word |= np.uint64(row[unsigned(first + j)] & bits != 0) << np.uint64(j)
    return word


@inlined
def write_word(word: np.uint64, row: Bytes, first: int) -> None:
    """A word's bits as 255 and 0, into a contiguous row from `first`. The row may end sooner."""
    if first + WORD_BITS <= len(row):
        _unpack(word, signed(row.ctypes.data) + first)
    else:
        for j in range(len(row) - first):
            row[unsigned(first + j)] = 255 if word >> np.uint64(j) & np.uint64(1) else 0
