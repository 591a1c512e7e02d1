"""A process that does one job after another, so that the libraries load only once.

The standard pools will not do: one dead process breaks all of theirs, and they outlive a killed parent.
"""

import importlib
import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Event, Lock, Thread

from bgsep.batch.capacity import Share
from bgsep.batch.outcomes import Outcome, Status
from bgsep.batch.task import perform
from bgsep.machine import limit_threads
from bgsep.pipeline.job import Job

_WARM_AFTER_FRAMES = 2  # by then a run has called, and so compiled, most of its kernels


class Signal(Enum):
    STOP = auto()
    WARM = auto()


Message = Outcome | Signal | str
"""What a worker sends. Text is a notice for the log."""


class Worker:
    """The parent's end."""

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
            return Outcome(self.job, Status.FAILED, _cause_of_death(self._process.exitcode or 0))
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
    """A child inherits the mask, so Ctrl-C cannot break its imports with a traceback."""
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
    """The worker's end."""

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
        if written == _WARM_AFTER_FRAMES:
            self.send(Signal.WARM)


def _serve(connection: Connection, example: Job) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent says when to stop
    parent = _Parent(connection)
    Thread(target=parent.listen, daemon=True).start()
    logging.getLogger("bgsep").addHandler(parent)
    if example.threads:
        limit_threads(example.threads)
    if example.method.uses_torch:
        importlib.import_module("bgsep.methods.separator")  # while it waits for its first job
    while True:
        parent.send(perform(parent.jobs.get(), parent.on_frame, parent.stop))
