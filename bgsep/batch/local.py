"""Run jobs in worker processes on this machine: how they are fed, and their own loop.

A worker does one job after another, so that the libraries load only once. The standard pools will not do:
one dead process breaks the whole pool, and their workers outlive a killed parent.
"""

import logging
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum, auto
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from queue import SimpleQueue
from threading import Event, Lock, Thread

from bgsep import machine
from bgsep.batch.outcomes import JobStatus, Outcome
from bgsep.batch.resume import perform
from bgsep.batch.shares import Share, share_out
from bgsep.methods.table import METHODS
from bgsep.pipeline.job import Job

WARM_AFTER_FRAMES = 2  # By then a run has called, and so compiled, most of its kernels.
_POLL_S = 0.1

_log = logging.getLogger(__name__)


def run_locally(jobs: Sequence[Job], workers: int | None, stop: Event) -> Generator[Outcome, None, None]:
    """Yield each job's outcome as it ends. After `stop`, the jobs that have not begun yield none."""
    waiting = deque(jobs)
    # One job goes ahead and fills the kernels' cache, or on a first run every worker would compile them.
    warm = not METHODS[jobs[0].method].compiles_kernels
    stopping = False
    pool: list[Worker] = []
    told: set[str] = set()
    try:
        for share in share_out(jobs, workers, stop):
            pool.append(Worker(share, jobs[0]))
        while True:
            if stop.is_set() and not stopping:
                stopping = True
                waiting.clear()
                for worker in pool:
                    worker.stop()
            _hand_out(waiting, pool, len(pool) if warm else 1)
            if not (busy := [worker for worker in pool if worker.job]):
                return
            ready = wait([worker.connection for worker in busy], _POLL_S)
            for worker in (worker for worker in busy if worker.connection in ready):
                match worker.receive():
                    case Signal.WARM:
                        warm = True
                    case str(notice) if notice not in told:  # Every worker may have the same to say.
                        told.add(notice)
                        _log.warning(notice)
                    case Outcome() as outcome:
                        worker.job = None
                        # A service manager's SIGTERM reaches the workers too.
                        if worker.is_alive or not stop.is_set():
                            yield outcome
    finally:
        for worker in pool:
            worker.close()


def _hand_out(waiting: deque[Job], pool: list["Worker"], at_once: int) -> None:
    for place in range(at_once):
        if waiting and pool[place].job is None:
            if not pool[place].is_alive:
                pool[place].close()
                pool[place] = Worker(pool[place].share, waiting[0])
            pool[place].begin(waiting.popleft())


class Signal(Enum):
    """The parent sends STOP. A worker sends WARM once it has compiled its kernels."""

    STOP = auto()
    WARM = auto()


Message = Outcome | Signal | str
"""What a worker sends. Text is a notice for the log."""


class Worker:
    """The parent's handle on one worker process. `example` is a job like those that it will be given."""

    def __init__(self, share: Share, example: Job) -> None:
        self.share = share
        self.job: Job | None = None
        context = multiprocessing.get_context("spawn")  # threads and CUDA do not survive a fork
        self.connection, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, share.applied_to(example)), daemon=True)
        with far_end, _ctrl_c_held_back():
            self._process.start()

    @property
    def is_alive(self) -> bool:
        return self._process.is_alive()

    def begin(self, job: Job) -> None:
        self.job = job
        self._send(self.share.applied_to(job))

    def stop(self) -> None:
        self._send(Signal.STOP)

    def receive(self) -> Message:
        """The next message about the job. The worker's death is a failure of that job."""
        assert self.job is not None
        try:
            message: Message = self.connection.recv()
        except (EOFError, OSError):
            self._process.join()
            return Outcome(self.job, JobStatus.FAILED, _cause_of_death(self._process.exitcode or 0))
        return message

    def close(self) -> None:
        self.connection.close()
        self._process.kill()
        self._process.join()

    def _send(self, message: Job | Signal) -> None:
        with suppress(OSError):  # `receive` reports a death
            self.connection.send(message)


def _cause_of_death(exit_code: int) -> str:
    if exit_code >= 0:
        return f"Its worker ended with the status {exit_code}."
    hint = "; if memory ran out, lower --jobs" if -exit_code == signal.SIGKILL else ""
    return f"Its worker died ({signal.strsignal(-exit_code)}){hint}."


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Block SIGINT. A child inherits that, so Ctrl-C cannot break its imports with a traceback."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would clear the mask
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


class _Parent(logging.Handler):
    """A worker's link to its parent: it receives jobs, and sends back outcomes and log records."""

    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self._connection, self._sending = connection, Lock()
        self.jobs: SimpleQueue[Job] = SimpleQueue()
        self.stop = Event()

    def listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                if isinstance(message := self._connection.recv(), Job):
                    self.jobs.put(message)
                else:
                    self.stop.set()
        os._exit(1)  # the parent is gone, and the next batch needs this job's folder

    def send(self, message: Message) -> None:
        with self._sending, suppress(OSError):
            self._connection.send(message)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(record.getMessage())

    def on_frame(self, written: int, expected: int | None) -> None:
        if written == WARM_AFTER_FRAMES:
            self.send(Signal.WARM)


def _serve(connection: Connection, example: Job) -> None:
    """The main function of a worker process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent says when to stop
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    parent = _Parent(connection)
    Thread(target=parent.listen, daemon=True).start()
    logging.getLogger("bgsep").addHandler(parent)
    if example.threads:
        machine.limit_threads(example.threads)
    METHODS[example.method].preload()
    while True:
        parent.send(perform(parent.jobs.get(), parent.on_frame, parent.stop))
