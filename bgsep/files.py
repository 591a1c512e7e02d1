"""Name, read and write files, with errors that a user can act on."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bgsep.errors import InputError, OutputError


def absolute(path: Path) -> Path:
    """Make the path absolute and drop any "..".

    Unlike `resolve`, this follows no link, so a link keeps its name.
    """
    return Path(os.path.abspath(path))  # noqa: PTH100


def is_folder(path: Path) -> bool:
    """Like `Path.is_dir`, but False and not an error for a name that is too long or not permitted."""
    return os.path.isdir(path)  # noqa: PTH112


def exists(path: Path) -> bool:
    """Like `Path.exists` before Python 3.14: a path that is out of reach raises `OSError`."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def printable(name: object, encoding: str = "utf-8") -> str:
    """Return the name with escapes for what the encoding lacks. A file's name need not be valid UTF-8."""
    return str(name).encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn an `OSError` into an `InputError` that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None


@contextmanager
def writing(path: Path, failure: type[Exception] = OSError) -> Iterator[None]:
    """Turn an `OSError`, or a library's own `failure`, into an `OutputError`."""
    try:
        yield
    except (OSError, failure) as error:
        raise OutputError(f"Cannot write {path}: {getattr(error, 'strerror', None) or error}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the block succeeds."""
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Remove what `replacing` left beside `path` in processes that were killed."""
    for draft in path.parent.glob(f".{glob.escape(path.name[:100])}.[0-9]*.part"):
        draft.unlink()


def write_whole(path: Path, content: bytes) -> None:
    """Write a file that no other process is writing, whole or not at all."""
    with writing(path):
        remove_drafts(path)
        with replacing(path) as draft:
            draft.write_bytes(content)
