"""Join a feed's connections into one run of frames, on one clock."""

import time
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from threading import Event
from typing import NamedTuple

from bgsep.video.feed import Arrival, Feed, FeedError, Patience
from bgsep.video.source import Frame
from bgsep.video.timing import DEFAULT_FPS, Clock

_SHORTEST_STEP_S = 1e-3  # between frames that come in a burst


class Received(NamedTuple):
    frame: Frame
    due: float
    """When, on `time.monotonic`, a sender that keeps to real time would have sent it."""


class ReconnectingFeed:
    def __init__(self, feed: Feed, fallback_fps: float | None, patience: Patience, closed: Event) -> None:
        self._feed, self._fallback_fps, self._patience, self._closed = feed, fallback_fps, patience, closed
        self._count = 0
        self._start = self._connected_at = self._heard_at = 0.0
        self._time_s = 0.0
        self._opening: tuple[float | None, int] | None = None
        self._ended_cleanly = False
        self.reconnects = 0
        self.started_over = False
        self.loss: str | None = None
        """Why the frames ended, unless the input was whole."""

    @property
    def fps(self) -> float:
        return self._feed.fps or self._fallback_fps or DEFAULT_FPS

    def frames(self) -> Generator[Received, None, None]:
        attempts = 0
        while True:
            count_before = self._count
            try:
                with closing(self._feed.arrivals()) as arrivals:
                    yield from self._timed(arrivals)
                if self._count and self._feed.can_wait:
                    return
                cause = "the sender closed it" if self._count else "it holds no frame that can be decoded"
                self._ended_cleanly = True
            except _Replayed:
                self.started_over = True
                return
            except FeedError as error:
                cause, self._ended_cleanly = str(error), False
            if (
                self._count > count_before
                and self._heard_at - self._connected_at >= self._patience.recovery_s
            ):
                attempts = 0
            if not self._count or attempts >= self._patience.reconnects:  # a mistyped address fails at once
                self.loss = cause
                return
            attempts += 1
            if self._closed.wait(self._patience.pause_s):
                return

    def _timed(self, arrivals: Iterator[Arrival]) -> Iterator[Received]:
        clock, offset_s = None, 0.0
        # A file starts again from its first frame.
        for arrival in islice(arrivals, self._count if self._feed.can_wait else 0, None):
            now = self._heard_at = time.monotonic()
            if clock is None:
                offset_s, clock = self._begin_connection(arrival, now), Clock(self.fps)
            if arrival.stamp_s is not None:
                # RTSP gives no stamp to a connection's first frame, so the clock may start after it.
                stamped_s = offset_s + clock.tick(arrival.stamp_s)
                if self._count and stamped_s <= self._time_s:
                    offset_s += self._time_s + 1 / self.fps - stamped_s
                self._time_s = offset_s + clock.time_s
            elif self._feed.can_wait:
                self._time_s = self._count / self.fps
            elif self._count:
                self._time_s = max(now - self._start, self._time_s + _SHORTEST_STEP_S)
            self._count += 1
            yield Received(Frame(arrival.image, self._time_s), self._connected_at + self._time_s - offset_s)

    def _begin_connection(self, first: Arrival, now: float) -> float:
        """The time of the connection's first frame."""
        opening = first.stamp_s, zlib.crc32(first.image.tobytes())
        if self._ended_cleanly and first.stamp_s is not None and opening == self._opening:
            raise _Replayed
        self._opening, self._connected_at = opening, now
        if not self._count:
            self._start = now
            return 0.0
        self.reconnects += 1
        next_s = self._time_s + 1 / self.fps
        return next_s if self._feed.can_wait else max(next_s, now - self._start)


class _Replayed(Exception):
    """A file whose server did not give its length has started over."""
