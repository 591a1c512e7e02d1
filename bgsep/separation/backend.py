"""Where the work runs, and with which kernels."""

import re
from dataclasses import dataclass
from typing import cast

import torch
from torch import Tensor

from bgsep.errors import DeviceError
from bgsep.images import Image
from bgsep.kernels import Kernels, NumbaKernels


@dataclass(frozen=True)
class Backend:
    device: torch.device
    kernels: Kernels

    def upload(self, image: Image) -> Tensor:
        return torch.from_numpy(image).to(self.device)

    def download(self, tensor: Tensor) -> Image:
        return cast(Image, tensor.cpu().numpy())

    def zeros(self, *shape: int, dtype: torch.dtype = torch.float32) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self.device)


def choose_backend(device: str | torch.device, kernels: str) -> Backend:
    chosen = _choose_device(str(device))
    if kernels not in ("auto", "numba", "torch"):
        raise DeviceError(f"kernels must be auto, numba or torch, not {kernels!r}.")
    if kernels == "numba" and device == "auto":
        chosen = torch.device("cpu")
    if kernels == "numba" and chosen.type != "cpu":
        raise DeviceError(f"The numba kernels run only on the CPU, not on {chosen}.")
    return Backend(chosen, NumbaKernels() if chosen.type == "cpu" and kernels != "torch" else Kernels())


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
