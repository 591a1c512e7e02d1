"""Where the work runs, and with which kernels."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor

from bgsep.errors import DeviceError
from bgsep.images import Image
from bgsep.kernels import Kernels, NumbaKernels
from bgsep.kernels.compiled import CompiledKernels
from bgsep.separation.link import Link, PackedLink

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
