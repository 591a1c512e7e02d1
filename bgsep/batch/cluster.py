"""Run jobs on a Dask cluster that shares this machine's file system."""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from threading import Event, Lock, Thread
from typing import Any

from bgsep.batch.outcomes import JobStatus, Outcome
from bgsep.batch.resume import perform
from bgsep.batch.shares import choice_for
from bgsep.errors import BgsepError, ConfigError
from bgsep.pipeline.job import Job

CONNECT_TIMEOUT_S = 5
_POLL_S = 0.1
_ASK_EVERY_S = 1.0  # how often the scheduler is asked for its workers, and by each worker whether to stop
_GPU = "GPU"
# Dask hands on the job of a worker that leaves at once, yet gives that worker 30 s to end it.
_HANDOVER_S = 60.0
_LEAVING = ("closing_gracefully", "closing", "closed", "failed")  # names of a worker's status

_log = logging.getLogger(__name__)
_one_job_a_process = Lock()  # a run sets the thread counts of its whole process


class ClusterError(BgsepError):
    """Dask is missing, or its scheduler is out of reach."""


def run_on_cluster(
    jobs: Sequence[Job], address: str, workers: int | None, stop: Event
) -> Generator[Outcome, None, None]:
    """Yield each job's outcome as it ends. After `stop`, the jobs that have not begun yield none."""
    with _connect(address) as client:
        try:
            yield from _Dispatcher(client, jobs, workers).outcomes(stop)
        except (OSError, RuntimeError):
            raise ClusterError(
                f"Lost the Dask scheduler at {address}; run the same command again to go on."
            ) from None


def count_workers(address: str) -> int:
    with _connect(address) as client:
        return len(client.scheduler_info(n_workers=-1)["workers"])


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise ClusterError(
            "--scheduler needs Dask; install the extra bgsep[dask], in a clone: pip install '.[dask]'"
        ) from None
    return distributed


def _connect(address: str) -> Any:
    dask = _dask()
    # It logs tracebacks for a lost scheduler, which the batch reports in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return dask.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError:
        raise ConfigError(f"--scheduler takes an address like tcp://host:8786, not {address!r}.") from None
    except (OSError, RuntimeError, TypeError):
        raise ClusterError(
            f"Cannot reach a Dask scheduler at {address}; check the address, and that it is running."
        ) from None


class _Dispatcher:
    """Feeds jobs to the cluster, never more than one for each worker.

    Dask blames a worker's death on every job that the worker held, even those that were only queued.
    """

    def __init__(self, client: Any, jobs: Sequence[Job], limit: int | None) -> None:
        self._client, self._limit = client, limit
        self._waiting = deque(jobs)
        self._running: dict[Any, Job] = {}
        self._workers: list[str] = []
        self._sent_to: dict[Any, str | None] = {}
        self._stop_name = f"bgsep-stop-{uuid.uuid4()}"
        self._wants_gpu = jobs[0].may_use_gpu
        self._answer: Any = None  # to whether `auto` takes a GPU, which one of their workers is asked
        self._places: int | None = None
        self._resources: dict[str, int] | None = None
        self._next_count = 0.0

    def outcomes(self, stop: Event) -> Generator[Outcome, None, None]:
        stopping = False
        while self._waiting or self._running:
            self._count_workers()
            if stop.is_set() and not stopping:
                stopping = True
                self._waiting.clear()
                _dask().Event(self._stop_name, self._client).set()
            if stopping and not self._places:
                return
            while self._waiting and len(self._running) < (self._places or 0):
                self._submit(self._waiting.popleft())
            if not (ended := [future for future in self._running if future.done()]):
                time.sleep(_POLL_S)
            for future in ended:
                del self._sent_to[future]
                outcome = self._outcome(future, self._running.pop(future))
                if outcome.status is JobStatus.INTERRUPTED and not stopping:  # Its worker has left.
                    self._waiting.appendleft(outcome.job)
                else:
                    yield outcome

    def _count_workers(self) -> None:
        if self._client.status != "running":
            raise ConnectionError
        if time.monotonic() < self._next_count:
            return
        self._next_count = time.monotonic() + _ASK_EVERY_S
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        with_gpu = [name for name in workers if self._wants_gpu and workers[name]["resources"].get(_GPU)]
        if with_gpu and self._waiting and self._waiting[0].device == "auto":
            if self._answer is None:
                example = _anchored(self._waiting[0])
                self._answer = self._client.submit(_takes_gpu, example, pure=False, resources={_GPU: 1})
            if not self._answer.done():
                self._places, self._next_count = 0, 0.0
                return
            if self._answer.status != "finished" or not self._answer.result():
                self._wants_gpu, with_gpu = False, []
        self._resources = {_GPU: 1} if with_gpu else None
        self._workers = with_gpu or list(workers)
        places = len(self._workers)
        if not places and self._places != 0:
            _log.warning("The Dask scheduler has no workers; waiting for one.")
        self._places = min(places, self._limit or places)

    def _submit(self, job: Job) -> None:
        # Dask may give a second job to a worker that has threads to spare, where it would only wait.
        # A GPU's resource already prevents that, and `allow_other_workers` would make the resource optional.
        worker = None if self._resources else self._idle_worker()
        placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
        future = self._client.submit(
            _perform_on_worker,
            _anchored(job),
            self._stop_name,
            pure=False,
            resources=self._resources,
            **placement,
        )
        self._running[future], self._sent_to[future] = job, worker

    def _idle_worker(self) -> str | None:
        # The scheduler may not yet know of the latest jobs, and only it knows of those that it has moved.
        busy = {name for name, tasks in self._client.processing().items() if tasks}
        busy.update(self._sent_to.values())
        return next((name for name in self._workers if name not in busy), None)

    def _outcome(self, future: Any, job: Job) -> Outcome:
        if future.cancelled():
            raise ConnectionError  # nothing else cancels a job
        try:
            outcome: Outcome = future.result()
        except _dask().KilledWorker as error:
            if self._left_in_good_order(error.last_worker.address):  # Dask counts that as a death too.
                return Outcome(job, JobStatus.INTERRUPTED)
            return Outcome(
                job,
                JobStatus.FAILED,
                "Every worker that tried it died, perhaps for lack of memory; check their --memory-limit.",
            )
        except Exception as error:
            return Outcome(
                job, JobStatus.FAILED, f"The cluster could not run it: {type(error).__name__}: {error}"
            )
        return replace(outcome, job=job)

    def _left_in_good_order(self, worker: str) -> bool:
        events = (event for _, event in self._client.get_events(worker) if isinstance(event, dict))
        return any(event.get("action") == "closing-worker" for event in events)


def _anchored(job: Job) -> Job:
    """The job with absolute paths, since a worker has a working folder of its own."""
    paths: dict[str, Any] = {name: path.absolute() for name, path in job.paths.items()}
    return replace(job, **paths)


def _takes_gpu(job: Job) -> bool:
    try:
        return choice_for(job, "cuda" if job.device == "auto" else job.device).device != "cpu"
    except BgsepError:  # The job will fail with it.
        return False


def _perform_on_worker(job: Job, stop_name: str) -> Outcome:
    dask = _dask()
    worker, asked_to_stop = dask.get_worker(), dask.Event(stop_name, dask.get_client())
    if not (job.may_use_gpu and worker.state.total_resources.get(_GPU) and _takes_gpu(job)):
        job = replace(job, threads=job.threads or worker.state.nthreads)
    # Each question has a thread, since the one to the scheduler can hang when that is lost.
    stop = Event()
    _set_when(stop, lambda: worker.status.name in _LEAVING, _POLL_S)
    _set_when(stop, asked_to_stop.is_set, _ASK_EVERY_S)
    try:
        with _one_job_a_process:
            return perform(job, lambda written, expected: None, stop, _HANDOVER_S)
    finally:
        stop.set()


def _set_when(stop: Event, condition: Callable[[], bool], every_s: float) -> None:
    """Watch the condition in the background, until `stop` is set."""

    def watch() -> None:
        while not stop.wait(every_s):
            with suppress(Exception):  # Dask raises errors of many kinds once its scheduler is gone.
                if condition():
                    stop.set()

    Thread(target=watch, name="bgsep-watcher", daemon=True).start()
