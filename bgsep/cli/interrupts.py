"""Turn Ctrl-C into a request to stop between two frames."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, current_thread, main_thread

# A double press, or a launcher that forwards the signal, must not cut the videos' last writes short.
PATIENCE_S = 2.0


@contextmanager
def stop_on_interrupt() -> Iterator[Event]:
    """An event that Ctrl-C sets. Ctrl-C again, after `PATIENCE_S`, raises `KeyboardInterrupt` as usual."""
    stop = Event()
    first_press: float | None = None

    def on_interrupt(*_: object) -> None:
        nonlocal first_press
        if first_press is None:
            first_press = time.monotonic()
            stop.set()
        elif time.monotonic() - first_press >= PATIENCE_S:
            raise KeyboardInterrupt

    if current_thread() is not main_thread():  # signals go only there
        yield stop
        return
    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, previous)
