"""What every writer of frames offers the pipeline."""

from typing import Protocol

from bgsep.images import Image


class Sink(Protocol):
    """Takes BGR or grey images of one size. Raises `OutputError` when it cannot keep them."""

    def write(self, image: Image, time_s: float) -> None:
        """Add the next frame. Its time is later than the last one's."""

    def close(self) -> None:
        """Finish, so that everything written can be read."""
