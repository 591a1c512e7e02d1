"""How many jobs this machine can run at once, and what each may use."""

from dataclasses import dataclass, replace
from importlib.metadata import version

from bgsep import machine
from bgsep.pipeline.job import Job

WORKER_BYTES = 1_500_000_000
"""A run peaks at about 1.1 GB on 1080p."""
_ASSUMED_BYTES = 4 * WORKER_BYTES  # where the system does not say


@dataclass(frozen=True)
class Share:
    """One worker's part of the machine."""

    threads: int | None = None
    device: str | None = None

    def applied_to(self, job: Job) -> Job:
        return replace(job, threads=job.threads or self.threads, device=self.device or job.device)


def share_out(job: Job, job_count: int, workers: int | None) -> list[Share]:
    """A share for each worker that should run jobs like this one."""
    cores, gpus = machine.usable_cores(), _gpus_for(job)
    if workers is None:
        memory = machine.memory_bytes() or _ASSUMED_BYTES
        workers = min(len(gpus) or cores // (job.threads or 1), memory // WORKER_BYTES)
    workers = max(1, min(workers, job_count))
    # Unbounded, a run decodes and encodes beside the method, which a GPU or a lone worker gains from.
    threads = None if workers <= max(1, len(gpus)) else max(1, cores // workers)
    return [Share(threads, gpus[index % len(gpus)] if gpus else None) for index in range(workers)]


def may_use_gpu(job: Job) -> bool:
    return job.method.uses_torch and job.device != "cpu" and job.kernels != "numba"


def gpu_count() -> int:
    if version("torch").endswith("+cpu"):  # saves the seconds of importing it
        return 0
    import torch

    return torch.cuda.device_count()


def _gpus_for(job: Job) -> list[str]:
    if not may_use_gpu(job):
        return []
    return [job.device] if ":" in job.device else [f"cuda:{index}" for index in range(gpu_count())]
