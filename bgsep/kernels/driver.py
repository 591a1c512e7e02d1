"""What can be known of a GPU at once, without the seconds that torch takes to load."""

import ctypes
import re
import runpy
import sys
from contextlib import suppress
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

NO_TRITON = "Triton is not installed"
OLDEST_TRITON = "3.4"  # 3.3 cannot index a constant tuple

_AMD_DRIVER = Path("/dev/kfd")  # Torch calls AMD's cards CUDA too.
_COMPUTE_MODE, _EXCLUSIVE_PROCESS = 20, 3  # from cuda.h


def why_no_gpu() -> str | None:
    """Why torch would surely find none; or None if it has to be asked."""
    if "torch" in sys.modules:
        return None
    drivers = {"cuda": _nvidia_driver() is not None, "hip": _AMD_DRIVER.exists()}
    if not any(drivers.values()):
        return "this machine has no GPU driver"
    build = _torch_build()
    if build is None or any(is_here and build.get(kind) for kind, is_here in drivers.items()):
        return None
    return "this build of torch has no support for the GPU"


def has_triton() -> bool:
    return find_spec("triton") is not None


def is_too_old(triton: str) -> bool:
    found, oldest = ([int(part) for part in re.findall(r"\d+", each)[:2]] for each in (triton, OLDEST_TRITON))
    return found < oldest


def triton_version() -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version("triton")
    return None


def version() -> str:
    """Whatever changes with NVIDIA's driver."""
    with suppress(OSError):
        return Path("/proc/driver/nvidia/version").read_text()
    return str(newest_cuda())


def newest_cuda() -> str | None:
    """The latest version of CUDA that NVIDIA's driver can run, if there is such a driver."""
    driver, version = _nvidia_driver(), ctypes.c_int()
    if driver is None or driver.cuDriverGetVersion(ctypes.byref(version)):
        return None
    return f"{version.value // 1000}.{version.value % 1000 // 10}"


def serves_one_process(index: int) -> bool:
    """Whether the GPU is in exclusive mode, as on many clusters. Call it once torch has started CUDA."""
    driver, device, mode = _nvidia_driver(), ctypes.c_int(), ctypes.c_int()
    return (
        driver is not None
        and not driver.cuDeviceGet(ctypes.byref(device), index)
        and not driver.cuDeviceGetAttribute(ctypes.byref(mode), _COMPUTE_MODE, device)
        and mode.value == _EXCLUSIVE_PROCESS
    )


def _nvidia_driver() -> ctypes.CDLL | None:
    with suppress(OSError):
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    return None


def _torch_build() -> dict[str, object] | None:
    """The names in `torch.version`. The package's own number would not do: not every CPU build has "+cpu"."""
    with suppress(OSError, ImportError):
        if (spec := find_spec("torch")) and spec.origin:
            return runpy.run_path(str(Path(spec.origin).with_name("version.py")))
    return None
