"""How many jobs this machine can run at once, and what each may use."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from bgsep.pipeline.job import Job, MethodName

WORKER_BYTES = 1_500_000_000
"""A run peaks at about 1.1 GB on 1080p."""

_CGROUP = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Share:
    """One worker's part of the machine."""

    threads: int | None = None
    device: str | None = None

    def applied_to(self, job: Job) -> Job:
        return replace(job, threads=job.threads or self.threads, device=self.device or job.device)


def share_out(job: Job, job_count: int, workers: int | None) -> list[Share]:
    """A share for each worker that should run jobs like this one."""
    cores, gpus = usable_cores(), _gpus_for(job)
    if workers is None:
        workers = min(len(gpus) or cores // (job.threads or 1), usable_memory() // WORKER_BYTES)
    workers = max(1, min(workers, job_count))
    # Unbounded, a run decodes and encodes beside the method, which a GPU or a lone worker gains from.
    threads = None if workers <= max(1, len(gpus)) else max(1, cores // workers)
    return [Share(threads, gpus[index % len(gpus)] if gpus else None) for index in range(workers)]


def uses_torch(job: Job) -> bool:
    return job.method not in (MethodName.MOG2, MethodName.KNN)


def may_use_gpu(job: Job) -> bool:
    return uses_torch(job) and job.device != "cpu" and job.kernels != "numba"


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota, if it has one
        quota, period = map(int, (_CGROUP / "cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> int:
    limits = []
    with suppress(AttributeError, OSError, ValueError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(int((_CGROUP / "memory.max").read_text()))
    return min(limits, default=4 * WORKER_BYTES)


def gpu_count() -> int:
    if version("torch").endswith("+cpu"):  # saves the seconds of importing it
        return 0
    import torch

    return torch.cuda.device_count()


def _gpus_for(job: Job) -> list[str]:
    if not may_use_gpu(job):
        return []
    return [job.device] if ":" in job.device else [f"cuda:{index}" for index in range(gpu_count())]
