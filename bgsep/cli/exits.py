"""How a command ends: its exit statuses, and signals as requests to stop between two frames."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread

DONE = 0
FAILED = 1
WRONG_USAGE = 2
INPUT_LOST = 3
HUNG_UP = 129
INTERRUPTED = 130
TERMINATED = 143

# A double press, or a launcher that forwards the signal, must not cut the videos' last writes short.
PATIENCE_S = 2.0

_STATUSES: dict[int, int] = {signal.SIGINT: INTERRUPTED, signal.SIGTERM: TERMINATED}
if _HANG_UP := getattr(signal, "SIGHUP", 0):  # A closed terminal sends it, but not on Windows.
    _STATUSES[_HANG_UP] = HUNG_UP


class Stop(Event):
    """A request to stop, with the exit status of the signal that made it.

    The main thread may poll it, but must not `wait` on it: the handler would need the lock that it holds.
    """

    exit_status = INTERRUPTED


@contextmanager
def stop_on_interrupt() -> Iterator[Stop]:
    """Yield an event that any of the signals sets. A signal `PATIENCE_S` later raises `KeyboardInterrupt`."""
    stop = Stop()
    first_press: float | None = None
    terminals = [descriptor for descriptor in (1, 2) if os.isatty(descriptor)]

    def on_signal(number: int, _: object) -> None:
        nonlocal first_press
        if number == _HANG_UP:
            _write_to_nowhere(terminals)
        if first_press is None:
            first_press = time.monotonic()
            stop.exit_status = _STATUSES[number]
            stop.set()
        elif number != _HANG_UP and time.monotonic() - first_press >= PATIENCE_S:
            raise KeyboardInterrupt

    if current_thread() is not main_thread():  # signals go only there
        yield stop
        return
    # Under nohup the run is meant to go on.
    heeded = [each for each in _STATUSES if each != _HANG_UP or signal.getsignal(each) != signal.SIG_IGN]
    previous = {number: signal.signal(number, on_signal) for number in heeded}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _write_to_nowhere(descriptors: list[int]) -> None:
    """Every write to a terminal that has gone would fail."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in descriptors:
        os.dup2(nowhere, descriptor)
    os.close(nowhere)
