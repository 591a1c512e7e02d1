"""How a command ends: its exit statuses, and Ctrl-C and SIGTERM as requests to stop between two frames."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread

DONE = 0
FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130
TERMINATED = 143

# A double press, or a launcher that forwards the signal, must not cut the videos' last writes short.
PATIENCE_S = 2.0

_STATUSES: dict[int, int] = {signal.SIGINT: INTERRUPTED, signal.SIGTERM: TERMINATED}


class Stop(Event):
    """A request to stop, with the exit status of the signal that made it.

    The main thread may poll it, but must not `wait` on it: the handler would need the lock that it holds.
    """

    exit_status = INTERRUPTED


@contextmanager
def stop_on_interrupt() -> Iterator[Stop]:
    """Yield an event that either signal sets. A signal `PATIENCE_S` later raises `KeyboardInterrupt`."""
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
