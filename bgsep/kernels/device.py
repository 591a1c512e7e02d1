"""Choose where the work runs, and with which kernels. Torch is loaded only if the choice needs it."""

import logging
import re
import sys
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from bgsep.errors import DeviceError
from bgsep.kernels import BACKENDS, DEVICE_PATTERN, driver
from bgsep.kernels.backend import Backend

FUSED = "triton"
"""The back end that is taken only once it has passed its check."""


class Work(NamedTuple):
    """What the choice needs to know of a model."""

    rehearse: Callable[[Backend], None]
    """Calls the model's kernels on tiny frames, for their check."""
    needs_fusing: bool = False
    """Whether queueing its torch kernels for a GPU takes about as long as the CPU needs for the frame."""


class Choice(NamedTuple):
    """A device and a back end, and why they were taken."""

    device: str
    kernels: str
    reason: str
    is_fallback: bool = False
    """Whether a fault kept the user from something faster, and so should be told."""

    def __str__(self) -> str:
        return f"Using {self.device} with the {self.kernels} kernels, because {self.reason}."


def choose_backend(device: object, kernels: str, work: Work | None = None) -> Backend:
    """The back end for the values of `--device` and `--kernels`. Raises `DeviceError`."""
    choice = choose(device, kernels, work)
    if choice.is_fallback:
        _tell_once(str(choice))
    entry = BACKENDS[choice.kernels]
    if not entry.needs_torch:
        return Backend(choice.kernels, entry.load("cpu"))
    import torch

    from bgsep.kernels.torch_device import TorchBackend

    return TorchBackend(choice.kernels, entry.load(choice.device), torch.device(choice.device))


def choose(device: object, kernels: str, work: Work | None = None, gpu: str = "cuda") -> Choice:
    """The rules of docs/devices.md. Raises `DeviceError`.

    Without `work` there is no check, and `auto` fuses nothing. `gpu` is the one that `auto` may take.
    """
    name = str(device)
    if not re.fullmatch(DEVICE_PATTERN, name):
        raise DeviceError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    if not isinstance(kernels, str) or kernels not in ("auto", *BACKENDS):
        *others, last = "auto", *BACKENDS
        raise DeviceError(f"kernels must be {', '.join(others)} or {last}, not {kernels!r}.")
    on_cpu = "numba" if kernels == "auto" else kernels
    if name == "cpu":
        return Choice("cpu", on_cpu, "the CPU was asked for")
    if kernels != "auto" and "cuda" not in BACKENDS[kernels].device_types:
        if name != "auto":
            raise DeviceError(f"The {kernels} kernels run only on the CPU, not on {name}.")
        return Choice("cpu", kernels, "they run only there")
    if name == "auto" and (reason := driver.why_no_gpu()):
        return Choice("cpu", on_cpu, reason)
    is_unfused = work and work.needs_fusing and "torch" not in sys.modules and not driver.has_triton()
    if name == kernels == "auto" and is_unfused:  # That is known without the wait for torch.
        return Choice("cpu", on_cpu, driver.NO_TRITON, is_fallback=True)

    from bgsep.kernels.gpus import UnusableGpu

    try:
        return _on_gpu(gpu if name == "auto" else name, kernels, work, may_leave=name == "auto")
    except UnusableGpu as fault:
        if name == "auto":
            return Choice("cpu", on_cpu, str(fault), is_fallback=fault.is_there)
        raise DeviceError(f"Cannot use {name} because {fault}; use the device cpu or auto.") from None


def _on_gpu(name: str, kernels: str, work: Work | None, may_leave: bool) -> Choice:
    from bgsep.kernels import check, gpus

    gpu = gpus.working_gpu(name)
    if kernels not in ("auto", FUSED) or work is None:
        return Choice(gpu, "torch" if kernels == "auto" else kernels, "the GPU works")
    untried = gpus.why_not_to_fuse(gpu) if kernels == "auto" else None
    if (fault := untried or check.remembered_fault_of(FUSED, gpu, work.rehearse)) is None:
        return Choice(gpu, FUSED, "they passed their check")
    if kernels == FUSED:
        raise DeviceError(f"Cannot use the {FUSED} kernels on {gpu} because {fault}; use the kernels auto.")
    if may_leave and work.needs_fusing:
        return Choice("cpu", "numba", fault, is_fallback=True)
    gpus.try_out(gpu)  # After some faults of a kernel, CUDA refuses all work until the process ends.
    return Choice(gpu, "torch", fault, is_fallback=True)


@cache
def _tell_once(notice: str) -> None:
    logging.getLogger("bgsep").warning(notice)
