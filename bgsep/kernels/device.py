"""Where the work runs, and with which kernels."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bgsep.errors import DeviceError
from bgsep.images import Image
from bgsep.kernels import Kernels, NumbaKernels
from bgsep.kernels.compiled import CompiledKernels
from bgsep.kernels.views import as_array, as_tensor

Arrays: TypeAlias = dict[str, NDArray[Any]]
Tensors: TypeAlias = dict[str, Tensor]

_ALIGNMENT = 16  # bytes; a slice can be viewed as a wider type only if it is aligned


class Link:
    """For kernels that work on the host's own memory: nothing is copied."""

    def send(self, arrays: Arrays) -> Tensors:
        return {name: as_tensor(array) for name, array in arrays.items()}

    def fetch(self, tensors: Tensors) -> Callable[[], Arrays]:
        """Start a download, and return the call that waits for it. Work queued meanwhile overlaps it."""
        return lambda: {name: as_array(tensor) for name, tensor in tensors.items()}


class PackedLink(Link):
    """Packs everything into one buffer, which for a GPU is pinned and copied on a stream of its own.

    Each transfer takes a new buffer from torch's caching allocator, which does not hand pinned memory
    out again until the copy that used it is done.
    """

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._stream = torch.cuda.Stream(device) if device.type == "cuda" else None  # type: ignore[no-untyped-call]

    def send(self, arrays: Arrays) -> Tensors:
        tensors = super().send(arrays)
        staged = self._pack(tensors, torch.device("cpu"), pinned=self._stream is not None)
        return _unpack(self._upload(staged), tensors)

    def fetch(self, tensors: Tensors) -> Callable[[], Arrays]:
        staged, wait = self._download(self._pack(tensors, self._device, pinned=False))

        def arrive() -> Arrays:
            wait()
            # Results may keep these for long, and pinned memory is scarce.
            arrived = staged if self._stream is None else torch.from_numpy(staged.numpy().copy())
            return {name: tensor.numpy() for name, tensor in _unpack(arrived, tensors).items()}

        return arrive

    def _upload(self, staged: Tensor) -> Tensor:
        if self._stream is None:
            return staged.to(self._device)
        work = torch.cuda.current_stream(self._device)
        with torch.cuda.stream(self._stream):
            packed = staged.to(self._device, non_blocking=True)
        work.wait_stream(self._stream)
        packed.record_stream(work)
        return packed

    def _download(self, packed: Tensor) -> tuple[Tensor, Callable[[], None]]:
        if self._stream is None:
            return packed.cpu(), lambda: None
        staged = torch.empty(len(packed), dtype=torch.uint8, pin_memory=True)
        self._stream.wait_stream(torch.cuda.current_stream(self._device))
        with torch.cuda.stream(self._stream):
            staged.copy_(packed, non_blocking=True)
        packed.record_stream(self._stream)
        return staged, self._stream.record_event().synchronize

    @staticmethod
    def _pack(tensors: Tensors, device: torch.device, pinned: bool) -> Tensor:
        packed = torch.empty(_starts(tensors)[-1], dtype=torch.uint8, device=device, pin_memory=pinned)
        for slot, tensor in zip(_unpack(packed, tensors).values(), tensors.values(), strict=True):
            slot.copy_(tensor)
        return packed


def _starts(tensors: Tensors) -> list[int]:
    return [0, *itertools.accumulate(-(-x.nbytes // _ALIGNMENT) * _ALIGNMENT for x in tensors.values())]


def _unpack(packed: Tensor, like: Tensors) -> Tensors:
    return {
        name: packed[start : start + x.nbytes].view(x.dtype).view(x.shape)
        for (name, x), start in zip(like.items(), _starts(like), strict=False)
    }


_HUGE_BYTES = 1 << 22  # from here NumPy asks Linux for huge pages, which torch does not; they are faster
_CACHE_LINE_BYTES = 64


@dataclass(frozen=True)
class Backend:
    device: torch.device
    kernels: Kernels
    link: Link

    @contextmanager
    def reporting_memory(self) -> Iterator[None]:
        try:
            yield
        except torch.cuda.OutOfMemoryError:
            raise DeviceError(
                f"{self.device} ran out of memory; lower the setting window or the frame size."
            ) from None

    def upload(self, image: Image) -> Tensor:
        return torch.from_numpy(image).to(self.device)

    def download(self, tensor: Tensor) -> Image:
        return cast(Image, tensor.cpu().numpy())

    def zeros(self, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
        if self.device.type == "cpu" and (size := math.prod(shape) * dtype.itemsize) >= _HUGE_BYTES:
            return torch.from_numpy(_aligned_zeros(size)).view(dtype).view(shape)
        return torch.zeros(shape, dtype=dtype, device=self.device)


def _aligned_zeros(size: int) -> Image:
    padded = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    return padded[-padded.ctypes.data % _CACHE_LINE_BYTES :][:size]


def choose_backend(device: str | torch.device, kernels: str) -> Backend:
    chosen = _choose_device(str(device))
    if kernels not in ("auto", "numba", "torch", "compiled"):
        raise DeviceError(f"kernels must be auto, numba, torch or compiled, not {kernels!r}.")
    if kernels == "numba" and device == "auto":
        chosen = torch.device("cpu")
    if kernels == "numba" and chosen.type != "cpu":
        raise DeviceError(f"The numba kernels run only on the CPU, not on {chosen}.")
    if chosen.type == "cpu" and kernels in ("auto", "numba"):
        return Backend(chosen, NumbaKernels(), Link())
    if kernels == "compiled":
        return Backend(chosen, CompiledKernels(chosen), PackedLink(chosen))
    return Backend(chosen, Kernels(), PackedLink(chosen))


def _choose_device(name: str) -> torch.device:
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not re.fullmatch(r"auto|cuda(:\d+)?", name):
        raise DeviceError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    if not torch.cuda.is_available():
        cause = "it finds no GPU" if torch.version.cuda else "this build of it has no CUDA support"
        raise DeviceError(f"Torch cannot use {name} because {cause}; use the device cpu or auto.")
    index = int(name.partition(":")[2] or torch.cuda.current_device())
    if index >= torch.cuda.device_count():
        raise DeviceError(f"There is no {name}; the last GPU is cuda:{torch.cuda.device_count() - 1}.")
    return torch.device("cuda", index)
