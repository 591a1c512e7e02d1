"""The hot loops, and the table of the back ends that run them. Importing this loads none of them.

`reference/` defines each kernel in torch. `interface.Kernels` gathers the definitions, and every back end is
a subclass of it that overrides what it can do faster. `masks/` holds the serial passes, which stay on the
host.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import torch

    from bgsep.kernels.interface import Kernels

DEVICE_PATTERN = r"auto|cpu|cuda(:[0-9]+)?"


class BackendEntry(NamedTuple):
    """Where a back end's subclass of `Kernels` is, and what it runs on."""

    module: str
    class_name: str
    device_types: tuple[str, ...]
    shares_host_memory: bool = False
    """Whether it works on the host's own arrays, so that nothing need be packed and copied."""

    def load(self, device: "torch.device") -> "Kernels":
        kernels: Kernels = getattr(import_module(self.module), self.class_name)(device)
        return kernels


BACKENDS = {
    "numba": BackendEntry("bgsep.kernels.cpu", "NumbaKernels", ("cpu",), shares_host_memory=True),
    "torch": BackendEntry("bgsep.kernels.interface", "Kernels", ("cpu", "cuda")),
    "compiled": BackendEntry("bgsep.kernels.compiled", "CompiledKernels", ("cpu", "cuda")),
}
"""By the name that `--kernels` takes. "auto" is the first that runs on the device."""
