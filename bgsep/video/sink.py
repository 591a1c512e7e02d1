"""What every writer of frames offers the pipeline."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import av

from bgsep.errors import OutputError
from bgsep.images import Image


class Sink(Protocol):
    """Takes BGR or grey images of one size. Raises `OutputError` when it cannot keep them."""

    def write(self, image: Image, time_s: float) -> None:
        """Add the next frame. Its time is later than the last one's."""

    def close(self) -> None:
        """Finish, so that everything written can be read."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error for the user."""
    try:
        yield
    except (OSError, av.FFmpegError) as error:
        raise OutputError(f"Cannot write {path}: {error.strerror or error}.") from error
