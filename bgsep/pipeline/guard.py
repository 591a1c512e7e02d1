"""The rules that every command keeps when it writes to a folder.

It holds a lock, never alters an input, replaces earlier results only under `--overwrite`, and leaves the
user's own files alone.
"""

import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from filelock import FileLock, Timeout

from bgsep.errors import OutputError
from bgsep.files import writing

LOCK_NAME = ".bgsep.lock"


class FolderBusyError(OutputError):
    """Another run holds the folder's lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and lock it. Afterwards, remove the lock's file and new folders that stayed empty."""
    with ExitStack() as undo:
        missing = list(takewhile(lambda path: not os.path.lexists(path), (folder, *folder.parents)))
        for path in reversed(missing):
            undo.callback(_remove_if_empty, path)
        lock = FileLock(folder / LOCK_NAME, blocking=False)
        with writing(folder):
            try:
                _acquire(lock, folder)
            except Timeout:
                raise FolderBusyError(
                    f"Another run is writing to {folder}; wait for it, or choose another folder with -o."
                ) from None
        undo.callback(_release, lock)
        yield


def check_is_free(folder: Path) -> None:
    """Raise `FolderBusyError` if a run holds the folder."""
    if os.path.lexists(folder / LOCK_NAME):
        with locked(folder):
            pass


def _acquire(lock: FileLock, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileNotFoundError:  # a run that failed beside this one has just removed their empty parent
        folder.mkdir(parents=True, exist_ok=True)
    lock.acquire()


def _release(lock: FileLock) -> None:
    # The file is removed while the lock is held, since afterwards it could belong to the next run.
    file = Path(lock.lock_file)
    try:
        file.unlink(missing_ok=True)
    except OSError:
        # Windows removes no file that is open, so there the next run's file is safe from a later try.
        lock.release()
        with suppress(OSError):
            file.unlink()
    else:
        lock.release()


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


class GuardedFolder(ABC):
    """A folder of results that is checked before it is written to. A subclass says which files it owns."""

    def __init__(self, path: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
        self.path, self._overwrite, self._inputs = path, overwrite, inputs

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Check the folder, and keep other runs out of it. A block that writes nothing leaves nothing."""
        with self.locked():
            self.check()
            yield

    @contextmanager
    def locked(self) -> Iterator[None]:
        """As `claimed`, for a command that looks at the folder before it calls `check`."""
        with writing(self.path):
            self._check_writable()
            self._check_inputs_are_spared([])  # not even the lock goes into a folder of stills
        with locked(self.path):
            yield

    def check(self) -> None:
        """Raise `OutputError` if the command cannot or may not write here. Changes nothing."""
        with writing(self.path):
            self._check_writable()
            doomed = self._files_to_replace()
            self._check_inputs_are_spared(doomed)
            if doomed and not self._overwrite:
                raise OutputError(
                    f"{self.path} already holds results ({doomed[0].relative_to(self.path)}); "
                    "pass --overwrite to replace them, or choose another folder with -o."
                )
            self._check_nothing_is_in_the_way(doomed)

    def clear(self) -> None:
        """Remove the earlier results, and the subfolders that this leaves empty."""
        self.check()  # The folder may have changed since it was claimed.
        with writing(self.path):
            doomed = self._files_to_clear()
            for file in doomed:
                file.unlink()
        subfolders = {folder for file in doomed for folder in file.relative_to(self.path).parents[:-1]}
        for subfolder in sorted(subfolders, reverse=True):  # A folder sorts before those inside it.
            _remove_if_empty(self.path / subfolder)

    @abstractmethod
    def _files_to_replace(self) -> list[Path]:
        """The existing files that the command would remove or write over."""

    def _files_to_clear(self) -> list[Path]:
        """Those of them that go before anything is written, in order."""
        return self._files_to_replace()

    def _subfolders(self) -> list[Path]:
        """The folders inside this one that the command would write files into."""
        return []

    def _check_writable(self) -> None:
        nearest = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise OutputError(f"Cannot write results to {self.path}: {nearest} is not a folder.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise OutputError(f"Cannot write results to {self.path}: {nearest.absolute()} is not writable.")

    def _check_inputs_are_spared(self, doomed: list[Path]) -> None:
        folders = {self.path, *(file.parent for file in doomed), *self._subfolders()}
        touched = [path for path in (*folders, *doomed) if path.exists()]
        for source in self._inputs:
            # An input that is out of reach is the reader's to report.
            if os.path.exists(source) and any(source.samefile(path) for path in touched):  # noqa: PTH110
                raise OutputError(
                    f"Results in {self.path} would alter the input {source}; choose another folder with -o."
                )

    def _check_nothing_is_in_the_way(self, doomed: list[Path]) -> None:
        obstacles = [file for file in doomed if file.is_dir()]
        obstacles += [path for path in self._subfolders() if os.path.lexists(path) and not path.is_dir()]
        if obstacles:
            raise OutputError(f"{obstacles[0]} is in the way of the results; choose another folder with -o.")


class StagedFolder(GuardedFolder):
    """A folder whose few files are put in place together at the end, so a failure spoils no earlier ones."""

    def __init__(
        self, path: Path, names: Sequence[str], overwrite: bool, inputs: Sequence[Path] = ()
    ) -> None:
        super().__init__(path, overwrite, inputs)
        self._names = names

    @contextmanager
    def drafts(self) -> Iterator[Path]:
        """A folder to write the files in. If the block ends well, they replace the earlier ones."""
        # The drafts go on the results' own disk, as the system's temporary folder is often in memory.
        # On Windows, files made in a `TemporaryDirectory` would stay closed to all but their owner.
        drafts = self.path / f".bgsep-{uuid.uuid4().hex[:8]}"
        with writing(self.path), ExitStack() as undo:
            drafts.mkdir(parents=True)
            undo.callback(shutil.rmtree, drafts, ignore_errors=True)
            yield drafts
            self.check()  # The work may have taken minutes, in which the folder could change.
            for name in self._names:
                (drafts / name).replace(self.path / name)

    def _files_to_replace(self) -> list[Path]:
        return [self.path / name for name in self._names if os.path.lexists(self.path / name)]
