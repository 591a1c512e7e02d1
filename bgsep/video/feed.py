"""One connection to a live input."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bgsep.images import Image


@dataclass(frozen=True)
class Patience:
    stall_s: float = 10.0
    """Longer than the key frame interval of nearly any camera."""
    reconnects: int = 3
    pause_s: float = 1.0
    """Before each reconnect."""
    recovery_s: float = 60.0
    """A connection that gives frames for so long earns the reconnects back, so that a run can last weeks."""


class FeedError(Exception):
    """The connection failed. The message is a clause, and never holds the address."""


class Arrival(NamedTuple):
    image: Image
    stamp_s: float | None


class Feed(Protocol):
    @property
    def fps(self) -> float | None:
        """The rate that the input declares, once it has given a frame."""

    @property
    def can_wait(self) -> bool:
        """Whether the sender holds its frames until they are read, as a pipe or a served file does."""

    @property
    def faults(self) -> list[str]:
        """The damage met so far, a clause each."""

    def arrivals(self) -> Generator[Arrival, None, None]:
        """Connect anew, and give frames until the sender ends. Raises `FeedError`."""
