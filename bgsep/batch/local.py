"""Run jobs in worker processes on this machine."""

import logging
from collections import deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait
from threading import Event

from bgsep.batch.capacity import share_out
from bgsep.batch.outcomes import Outcome
from bgsep.batch.worker import Signal, Worker
from bgsep.pipeline.job import Job, MethodName

_POLL_S = 0.1

_log = logging.getLogger(__name__)


def run_locally(jobs: Sequence[Job], workers: int | None, stop: Event) -> Generator[Outcome, None, None]:
    """Yield each job's outcome as it ends. After `stop`, the jobs that have not begun yield none."""
    waiting = deque(jobs)
    # One job goes ahead and fills the kernels' cache, or on a first run every worker would compile them.
    warm = jobs[0].method is not MethodName.BGSEP
    stopping = False
    pool: list[Worker] = []
    try:
        for share in share_out(jobs[0], len(jobs), workers):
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
                    case str(notice):
                        _log.warning(notice)
                    case Outcome() as outcome:
                        worker.job = None
                        # A service manager's SIGTERM reaches the workers too.
                        if worker.is_alive or not stop.is_set():
                            yield outcome
    finally:
        for worker in pool:
            worker.close()


def _hand_out(waiting: deque[Job], pool: list[Worker], at_once: int) -> None:
    for place in range(at_once):
        if waiting and pool[place].job is None:
            if not pool[place].is_alive:
                pool[place].close()
                pool[place] = Worker(pool[place].share, waiting[0])
            pool[place].begin(waiting.popleft())
