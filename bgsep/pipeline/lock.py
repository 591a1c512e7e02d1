"""One writer to a folder at a time. The system holds the lock, so it ends with its process."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from bgsep.errors import OutputError
from bgsep.files import writing

LOCK_NAME = ".bgsep.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. The lock's file goes afterwards, as do new folders that stayed empty."""
    with ExitStack() as undo:
        missing = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
        for path in reversed(missing):
            undo.callback(_remove_if_empty, path)
        lock = FileLock(folder / LOCK_NAME, blocking=False)
        with writing(folder):
            try:
                _acquire(lock, folder)
            except Timeout:
                raise OutputError(
                    f"Another run is writing to {folder}; wait for it, or choose another folder with -o."
                ) from None
        undo.callback(_release, lock)
        yield


def _acquire(lock: FileLock, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileNotFoundError:  # a run that failed beside this one has just removed their empty parent
        folder.mkdir(parents=True, exist_ok=True)
    lock.acquire()


def _release(lock: FileLock) -> None:
    # While it is held, or the file could be the next run's by now. On Windows filelock removes it itself.
    with suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
