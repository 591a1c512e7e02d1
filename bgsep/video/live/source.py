"""A camera, a network address or a pipe as a `Source`.

A thread receives frames into a short backlog, so that a stalled input blocks nothing else. Below `LiveSource`
is the `ReconnectingFeed` that the thread reads.
"""

import logging
import time
import zlib
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from threading import Condition, Event, Thread
from typing import NamedTuple

from bgsep.errors import InputError
from bgsep.frames import Frame
from bgsep.video.live.feeds import Arrival, CameraFeed, Feed, FeedError, Patience, StreamFeed
from bgsep.video.live.inputs import Camera, LiveInput, Pipe
from bgsep.video.source import DEFAULT_FPS, Clock, Size, check_size, scaled_to

_SHORTEST_STEP_S = 1e-3  # between frames that come in a burst

PATIENCE = Patience()
_log = logging.getLogger(__name__)

# The backlog holds this much video, so that a slow frame or a burst from the network drops nothing.
BACKLOG_S = 2.0
_BACKLOG_BYTES = 256 * 2**20
_WAITING_BACKLOG_FRAMES = 4  # a sender that can wait needs no more
_POLL_S = 0.05
_PARTING_S = 1.0
_STALLS_OF_A_DRIVER = 4  # A camera's driver has no timeout, and may be slow to start.


class Received(NamedTuple):
    """A frame from a `ReconnectingFeed`, with the moment at which it was due."""

    frame: Frame
    due: float
    """When, on `time.monotonic`, a sender that keeps to real time would have sent it."""


class LiveSource:
    """A `Source` that can be played only once, and drops the oldest frames if its reader falls behind.

    Setting `stop` ends the frames, even during a stall. If that happens before the first frame, `size` is
    0x0.
    """

    expected_frames = None

    def __init__(self, origin: LiveInput, fallback_fps: float | None, stop: Event) -> None:
        self._origin, self._stop = origin, stop
        outage_s = 0 if isinstance(origin, Pipe) else origin.reconnect_s
        self._patience = PATIENCE if outage_s is None else replace(PATIENCE, outage_s=outage_s)
        self._feed: Feed
        if isinstance(origin, Camera):
            self._feed = camera = CameraFeed(origin)
            camera.ask_permission(self._patience.permission_s, stop)
        else:
            self._feed = StreamFeed(origin, self._patience.stall_s)
        self._closed = Event()
        self._connections = ReconnectingFeed(
            self._feed, str(origin), fallback_fps, self._patience, self._closed
        )
        self._changed = Condition()
        self._backlog: deque[tuple[int, Frame]] = deque()
        self._ended = self._hung = self._is_drained = False
        self._error: Exception | None = None
        self._taken = 0
        self.dropped_frames = 0
        """How many frames were dropped from the backlog before the latest one that was yielded."""
        # The thread is a daemon, because a read from a pipe or a driver cannot be interrupted.
        self._receiver = Thread(target=self._receive, name="bgsep-receiver", daemon=True)
        self._receiver.start()
        try:
            self.size = self._first_size()
            check_size(self.size, str(origin))
        except BaseException:
            self.close()
            raise
        self.fps = self._connections.fps

    @property
    def warnings(self) -> list[str]:
        warnings = [f"{self._origin} is damaged or cut short: {fault}." for fault in self._feed.faults]
        warnings += self._feed.warnings
        if self.dropped_frames:
            warnings.append(
                f"Dropped {self.dropped_frames} of {self.dropped_frames + self._taken} frames, "
                f"as {self._origin} outran the separation."
            )
        if count := self._connections.reconnects:
            warnings.append(f"{self._origin} broke off, and was reconnected {count} time{'s' * (count > 1)}.")
        if self._connections.started_over:
            warnings.append(f"{self._origin} closed and then started over, so it was taken for a whole file.")
        if self.is_lost:
            warnings.append(f"Lost {self._origin} after {self._taken} frames: {self._loss}.")
        return warnings

    @property
    def is_lost(self) -> bool:
        """Whether its frames have ended because it could not be reached again."""
        return bool(self._loss and self._is_drained)

    def frames(self) -> Generator[Frame, None, None]:
        with closing(self):
            while self._wait_for_frame():
                with self._changed:
                    index, frame = self._backlog.popleft()
                    self._changed.notify_all()
                self.dropped_frames = index - self._taken
                self._taken += 1
                yield Frame(scaled_to(self.size, frame.image), frame.time_s)
            self._is_drained = not self._backlog

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            self._receiver.join(_PARTING_S)  # a stalled receiver ends later, when its read returns

    @property
    def _loss(self) -> str | None:
        return "its driver stopped answering" if self._hung else self._connections.loss

    def _first_size(self) -> Size:
        if self._wait_for_frame():
            with self._changed:
                return Size.of(self._backlog[0][1].image)
        if self._stop.is_set():
            return Size(0, 0)
        raise InputError(f"Cannot read {self._origin}: {self._loss}.")

    def _wait_for_frame(self) -> bool:
        patience, start = self._patience, time.monotonic()
        longest_s = _STALLS_OF_A_DRIVER * patience.stall_s + (patience.outage_s if self._taken else 0)
        with self._changed:
            while not (self._backlog or self._ended or self._hung or self._stop.is_set()):
                self._changed.wait(_POLL_S)
                if isinstance(self._origin, Camera) and not (self._backlog or self._ended):
                    self._hung = time.monotonic() - start > longest_s
            if self._error and not self._backlog:
                raise self._error
            return bool(self._backlog) and not self._stop.is_set()

    def _receive(self) -> None:
        try:
            with closing(self._connections.frames()) as frames:
                for index, received in enumerate(frames):
                    self._keep(index, received)
                    if self._closed.is_set():
                        break
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify_all()

    def _keep(self, index: int, received: Received) -> None:
        """Add a frame to the backlog. If that is full, wait if the sender can, and otherwise drop a frame."""
        room = self._room_for(received.frame)
        with self._changed:
            while len(self._backlog) >= room and not self._closed.is_set():
                # A frame that is ahead of real time was recorded, so its sender can wait without loss.
                if self._feed.can_wait or time.monotonic() < received.due:
                    self._changed.wait(_POLL_S)
                else:
                    del self._backlog[1 if self._backlog[0][0] == 0 else 0]  # the frame at time 0 stays
            self._backlog.append((index, received.frame))
            self._changed.notify_all()

    def _room_for(self, frame: Frame) -> int:
        if self._feed.can_wait:
            return _WAITING_BACKLOG_FRAMES
        return max(2, min(round(BACKLOG_S * self._connections.fps), _BACKLOG_BYTES // frame.image.nbytes))


class ReconnectingFeed:
    """Reconnects a `Feed` that fails, and joins its connections into one series with rising times."""

    def __init__(
        self, feed: Feed, name: str, fallback_fps: float | None, patience: Patience, closed: Event
    ) -> None:
        self._name = name
        self._feed, self._fallback_fps, self._patience, self._closed = feed, fallback_fps, patience, closed
        self._count = 0
        self._start = self._connected_at = self._heard_at = 0.0
        self._time_s = 0.0
        self._opening: tuple[float | None, int] | None = None
        self._ended_cleanly = False
        self.reconnects = 0
        self.started_over = False
        self.loss: str | None = None
        """Why the input was lost, or None if it has not been."""

    @property
    def fps(self) -> float:
        return self._feed.fps or self._fallback_fps or DEFAULT_FPS

    def frames(self) -> Generator[Received, None, None]:
        patience, pause_s, lost_at = self._patience, self._patience.pause_s, None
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
            now, is_new = time.monotonic(), self._count > count_before
            if is_new:
                lost_at = now
                pause_s = (
                    patience.pause_s
                    if self._heard_at - self._connected_at >= patience.recovery_s
                    else pause_s
                )
            # A mistyped address fails at once.
            if lost_at is None or (left_s := patience.outage_s - (now - lost_at)) <= 0:
                self.loss = cause
                return
            if is_new and not self._closed.is_set():
                _log.warning(
                    f"{self._name} broke off at {time.strftime('%X')} ({cause}); trying to get it back."
                )
            if self._closed.wait(min(pause_s, left_s)):
                return
            pause_s = min(2 * pause_s, patience.longest_pause_s)

    def _timed(self, arrivals: Iterator[Arrival]) -> Iterator[Received]:
        clock, offset_s = None, 0.0
        # A served file restarts from its first frame on a reconnect, so skip the frames already given.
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
                counted_s = self._count / self.fps  # Stamps on the earlier frames may have run ahead of this.
                is_later = not self._count or counted_s > self._time_s
                self._time_s = counted_s if is_later else self._time_s + 1 / self.fps
            elif self._count:
                self._time_s = max(now - self._start, self._time_s + _SHORTEST_STEP_S)
            self._count += 1
            yield Received(Frame(arrival.image, self._time_s), self._connected_at + self._time_s - offset_s)

    def _begin_connection(self, first: Arrival, now: float) -> float:
        """Record a new connection, and return the time of its first frame in the whole series."""
        opening = first.stamp_s, zlib.crc32(first.image.tobytes())
        if self._ended_cleanly and first.stamp_s is not None and opening == self._opening:
            raise _Replayed
        self._opening, self._connected_at = opening, now
        if not self._count:
            self._start = now
            return 0.0
        self.reconnects += 1
        _log.warning(f"{self._name} is back at {time.strftime('%X')}.")
        next_s = self._time_s + 1 / self.fps
        return next_s if self._feed.can_wait else max(next_s, now - self._start)


class _Replayed(Exception):
    """A file whose server did not give its length has started over."""
