"""Turn Ctrl-C and SIGTERM into a request to stop between two frames."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread

from bgsep.cli import exit_status

# A double press, or a launcher that forwards the signal, must not cut the videos' last writes short.
PATIENCE_S = 2.0

_STATUSES: dict[int, int] = {signal.SIGINT: exit_status.INTERRUPTED, signal.SIGTERM: exit_status.TERMINATED}


class Stop(Event):
    """The main thread may poll it, but not `wait` on it: the handler would need the lock that it holds."""

    exit_status = exit_status.INTERRUPTED


@contextmanager
def stop_on_interrupt() -> Iterator[Stop]:
    """An event that either signal sets. Another, after `PATIENCE_S`, raises `KeyboardInterrupt`."""
    stop = Stop()
    first_press: float | None = None

    def on_signal(number: int, _: object) -> None:
        nonlocal first_press
        if first_press is None:
            first_press = time.monotonic()
            stop.exit_status = _STATUSES[number]
            stop.set()
        elif time.monotonic() - first_press >= PATIENCE_S:
            raise KeyboardInterrupt

    if current_thread() is not main_thread():  # signals go only there
        yield stop
        return
    previous = {number: signal.signal(number, on_signal) for number in _STATUSES}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
