"""Read stretches of a recording a second time, without going back to its start for each."""

import math
from collections.abc import Callable, Generator, Iterator

from bgsep.frames import Frame
from bgsep.video.source import same_time_s

_MOST_READERS = 8
_FAR_S = 60.0  # Beyond this, a seek is quicker than decoding on.


class _Reader:
    """Moves only forward, and remembers the frame that is shown, as the next stretch may begin with it."""

    def __init__(self, frames: Generator[Frame, None, None]) -> None:
        self.frames, self._shown, self._next = frames, next(frames, None), next(frames, None)

    @property
    def time_s(self) -> float:
        return self._shown.time_s if self._shown else math.inf

    def shown_from(self, time_s: float) -> Iterator[Frame]:
        while self._next and self._next.time_s <= time_s:
            self._advance()
        while self._shown:
            yield self._shown
            self._advance()

    def _advance(self) -> None:
        self._shown, self._next = self._next, next(self.frames, None)


class Rereader:
    """Serves stretches that come roughly in order. It keeps a few readers, as those of zones overlap.

    Args:
        open_at: gives the run's frames from this time, or from any earlier one.
        seeks: whether it gets there without decoding all that comes before.
    """

    def __init__(
        self, open_at: Callable[[float], Generator[Frame, None, None]], fps: float, seeks: bool
    ) -> None:
        self._open_at, self._slack_s, self._far_s = open_at, same_time_s(fps), _FAR_S if seeks else math.inf
        self._idle: list[_Reader] = []

    def frames_from(self, time_s: float) -> Iterator[Frame]:
        """The frames from the one that is shown at this time."""
        behind = [each for each in self._idle if each.time_s <= time_s + self._slack_s]
        if reader := max(behind, key=lambda each: each.time_s, default=None):
            self._idle.remove(reader)
            if time_s - reader.time_s > self._far_s:
                reader.frames.close()
                reader = None
        self._idle.append(reader := reader or _Reader(self._open_at(time_s)))
        if len(self._idle) > _MOST_READERS:
            self._idle.pop(0).frames.close()
        return reader.shown_from(time_s + self._slack_s)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().frames.close()
