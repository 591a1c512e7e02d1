"""The cores and the memory that this process may use, inside a container too, and the limits on its threads.

Libraries read those limits from the environment, so they are set here. This module imports nothing slow.
"""

import math
import os
import platform
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
# Each limit is named as in version 2 of cgroups, and then as in version 1.
_CPU_LIMITS = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
_MEMORY_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")
_USUAL_SPINS = 60_000


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in _CPU_LIMITS:
        with suppress(OSError, ValueError):  # missing, or "max"
            quota, period = (int(word) for name in names for word in (_CGROUP / name).read_text().split())
            if quota > 0:  # Version 1 writes -1 for no limit.
                cores = min(cores, math.ceil(quota / period))
    return cores


def processor_name() -> str:
    """On Linux it has the family and the model, as a virtual machine's name for it says little."""
    with suppress(OSError, KeyError):
        facts = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
        has_model = facts.keys() >= {"cpu family", "model"}
        model = f" (family {facts['cpu family']}, model {facts['model']})" if has_model else ""
        return f"{facts['model name']}{model}"
    return platform.processor() or platform.machine()


def memory_bytes() -> int | None:
    """None where the system does not say."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int((_CGROUP / name).read_text()))
    with suppress(ImportError):  # nor has it these limits, which ulimit sets
        import resource

        own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [limit for limit in own if limit != resource.RLIM_INFINITY]
    return min(limits, default=None)


def limit_threads(count: int) -> None:
    """Hold each pool to `count` threads. Call it before the method is made, on the thread that will run it.

    With the stages taking turns, no more than `count` threads are then busy at once.
    """
    import cv2

    # The cores are counted here, because a cluster's job does not run on the machine that made it.
    count = min(count, usable_cores())
    cv2.setNumThreads(count)
    for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = str(count)  # for a library that has not been loaded yet
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)  # the CPU kernels follow torch


def limit_spinning(spins: int = _USUAL_SPINS) -> None:
    """Say how long an idle thread, of torch or of the kernels, spins. Call it before either has begun.

    OpenMP's own default lasts many milliseconds, which is ruinous once anything else wants the core. The
    default here lasts 1 to 3 ms, enough to bridge the gaps within a frame. The first call wins, and the
    user's own GOMP_SPINCOUNT or OMP_WAIT_POLICY wins over all calls. Torch obeys only on Linux.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", str(spins))


def spin_count() -> int:
    """What `limit_spinning`, or the user, has asked for."""
    if (asked := os.environ.get("GOMP_SPINCOUNT", "")).isdecimal():
        return min(int(asked), 2**62)
    return 0 if os.environ.get("OMP_WAIT_POLICY", "").lower() == "passive" else _USUAL_SPINS


def silence_decoders() -> None:
    """Turn off the libraries' logs for good, as the sources report faults. Only a command may do that."""
    warnings.filterwarnings("ignore", module=r"PIL\.")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    if os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT") == "SILENT" and (cv2 := sys.modules.get("cv2")):
        getattr(cv2.utils, "logging", cv2).setLogLevel(0)  # Older OpenCV 4 has it at the top level.
