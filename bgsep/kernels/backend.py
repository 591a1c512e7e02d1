"""A back end's kernels, joined to the memory that they work on."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from bgsep import machine
from bgsep.kernels.buffers import Array, Buffer
from bgsep.kernels.interface import Kernels
from bgsep.kernels.jit import check_enabled
from bgsep.kernels.parallel import take_up_limit

_CACHE_LINE_BYTES = 64
_ASSUMED_BYTES = 32 * 2**30  # where the system does not say


class Backend:
    """This class is for kernels that work on the host's own arrays, and copies nothing.

    `upload_all` and `start_download` carry all that a frame needs in one transfer each way. They give one
    item for each that they take, and None for None, so that a record can be rebuilt from them.

    Attributes:
        name: the kernels' key in `BACKENDS`.
        device: prints as "cpu" or "cuda:0", and is what torch takes for a device.
    """

    device: Any = "cpu"

    def __init__(self, name: str, kernels: Kernels) -> None:
        check_enabled()  # Every back end starts the threads of the Numba kernels.
        self.name, self.kernels = name, kernels

    def at_work(self) -> AbstractContextManager[None]:
        """Surrounds all work for a caller."""
        take_up_limit()
        return nullcontext()

    def memory_bytes(self) -> int:
        return machine.memory_bytes() or _ASSUMED_BYTES

    def zeros(self, *shape: int, dtype: str = "float32") -> Buffer:
        """They start on a cache line, so that no wide load is split."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        padded = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
        return padded[-padded.ctypes.data % _CACHE_LINE_BYTES :][:size].view(dtype).reshape(shape)

    def empty(self, *shape: int, dtype: str = "float32") -> Buffer:
        return np.empty(shape, dtype)

    def upload(self, array: Array) -> Buffer:
        """One array in a transfer of its own, for work that is not done on every frame."""
        return array

    def upload_all(self, arrays: Sequence[Array | None]) -> Sequence[Any]:
        return arrays

    def start_download(self, buffers: Sequence[Buffer | None]) -> Callable[[], Sequence[Any]]:
        """Return the call that waits for the buffers, as arrays. Work queued before that call overlaps it."""
        return lambda: buffers

    def download_later(self, buffer: Buffer) -> Callable[[], Array]:
        """Let the buffer share the next download. If the returned call comes before that, it starts one."""
        return lambda: buffer
