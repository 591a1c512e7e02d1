"""How many workers this machine can hold, and the cores and the GPU of each."""

import logging
import multiprocessing
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, NamedTuple

from bgsep import machine
from bgsep.errors import DeviceError
from bgsep.kernels import driver
from bgsep.methods.table import METHODS
from bgsep.pipeline.job import Job
from bgsep.pipeline.memory import bytes_beside_model, bytes_of_model
from bgsep.video.files.container import open_container
from bgsep.video.formats import is_video
from bgsep.video.opening import open_source
from bgsep.video.source import Size

if TYPE_CHECKING:
    from bgsep.kernels.device import Choice

_ASSUMED_BYTES = 6 * 10**9  # where the system does not say
_ASSUMED_SIZE = Size(1920, 1080)  # if no input can be opened
# These three are guesses, on the safe side.
_CUDA_BYTES_ON_HOST, _CUDA_BYTES_ON_GPU = 1500 * 10**6, 600 * 10**6
_MOST_WORKERS_A_GPU = 8
_CORES_OF_A_GPU_WORKER = 2  # It decodes and encodes while the GPU works.

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Share:
    """One worker's part of the machine."""

    threads: int | None = None
    device: str | None = None

    def applied_to(self, job: Job) -> Job:
        return replace(job, threads=job.threads or self.threads, device=self.device or job.device)


class Gpu(NamedTuple):
    """A GPU that a job would take."""

    name: str
    free_bytes: int
    serves_one_process: bool = False

    def places(self, model_bytes: int) -> int:
        # The kernels' temporary buffers are taken to be as large as the model.
        held = self.free_bytes // (_CUDA_BYTES_ON_GPU + 2 * model_bytes)
        return 1 if self.serves_one_process else max(1, min(held, _MOST_WORKERS_A_GPU))


def share_out(jobs: Sequence[Job], workers: int | None, stop: Event) -> list[Share]:
    """Decide how many workers should run these jobs, which differ only in their files."""
    job, cores = jobs[0], machine.usable_cores()
    gpus = _gpus_for(job) if job.may_use_gpu else []
    places, helpers = [gpu.name for gpu in gpus], 0
    if workers is None and len(jobs) > 1:
        size = _largest_frame(jobs, stop)
        model, beside = bytes_of_model(job, size), bytes_beside_model(job, size)
        rounds = range(_MOST_WORKERS_A_GPU)
        places = [gpu.name for turn in rounds for gpu in gpus if turn < gpu.places(model)]
        need, memory = (
            beside + (_CUDA_BYTES_ON_HOST if gpus else model),
            machine.memory_bytes() or _ASSUMED_BYTES,
        )
        by_cores = max(cores // (job.threads or 1), len(gpus))
        workers = min(by_cores, len(places) or by_cores, memory // need)
        if gpus and job.device == "auto" and job.kernels == "auto":
            spare_cores = cores - workers * (job.threads or _CORES_OF_A_GPU_WORKER)
            by_memory = (memory - workers * need) // (beside + model)
            helpers = max(min(spare_cores // (job.threads or 1), by_memory, len(jobs) - max(workers, 1)), 0)
    workers = max(1, min(workers or 1, len(jobs)))
    # With no limit on its threads a run overlaps its stages, which helps a lone worker, or one with a GPU.
    overlaps = workers <= max(1, len(gpus)) or (gpus and cores >= 2 * workers)
    threads = None if overlaps else max(1, cores // workers)
    if not gpus:  # The workers need not load torch to find that out again.
        return [Share(threads, "cpu" if job.may_use_gpu and job.device == "auto" else None)] * workers
    on_gpus = [Share(threads, places[index % len(places)]) for index in range(workers)]
    return on_gpus + [Share(1, "cpu")] * helpers


def _largest_frame(jobs: Sequence[Job], stop: Event) -> Size:
    def measure(job: Job) -> Size | None:
        with suppress(Exception):  # Whatever is wrong with a file, its job will say.
            if isinstance(job.input, Path) and not stop.is_set():
                return _frame_size(job.input)
        return None

    with ThreadPoolExecutor(machine.usable_cores()) as threads:
        sizes = list(filter(None, threads.map(measure, jobs)))
    return max(sizes, key=lambda size: size.width * size.height, default=_ASSUMED_SIZE)


def _frame_size(path: Path) -> Size:
    """A video's header is enough, and far quicker to read than its first frames."""
    if path.is_file() and is_video(path):
        with open_container(path) as container:
            if (header := container.video.codec_context).width:
                return Size(header.width, header.height)
    return open_source(path, decodes_ahead=False).size


def _gpus_for(job: Job) -> list[Gpu]:
    """A process of its own finds them, as this one would hold memory on every GPU that it had tried."""
    if driver.why_no_gpu():
        return []
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            gpus, notices = process.submit(survey_gpus, job).result()
    except BrokenExecutor:
        gpus, notices = [], ["The process that tried the GPUs died; bgsep doctor may say why."]
    for notice in notices:
        _log.warning(notice)
    return gpus


def survey_gpus(job: Job) -> tuple[list[Gpu], list[str]]:
    """The GPUs that `bgsep run` would take for this job, and why any other is left out."""
    import torch

    from bgsep.kernels.gpus import UnusableGpu, gpu_names

    try:
        names = [job.device] if ":" in job.device else gpu_names()
    except UnusableGpu as fault:
        return [], [f"Using no GPU, because {fault}."] if fault.is_there and job.device == "auto" else []
    gpus, notices = [], []
    for name in names:
        # With an explicit device and no GPU left, each job fails with the cause.
        with suppress(DeviceError):
            choice = choice_for(job, name)
            if choice.device == "cpu":
                notices.append(f"Not using {name}, because {choice.reason}.")
            else:
                is_exclusive = driver.serves_one_process(int(choice.device.partition(":")[2]))
                gpus.append(Gpu(choice.device, torch.cuda.mem_get_info(choice.device)[0], is_exclusive))
    return gpus, notices


def choice_for(job: Job, gpu: str = "cuda") -> "Choice":
    """What the job would run on, if it were offered this GPU. Raises `DeviceError`."""
    from bgsep.kernels.device import choose
    from bgsep.methods.rehearsal import WORK

    device = "auto" if job.device == "auto" else gpu
    if METHODS[job.method].takes("kernels"):
        return choose(device, job.kernels, WORK[job.config.preset], gpu)
    return choose(device, "torch", gpu=gpu)
