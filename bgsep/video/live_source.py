"""A camera, an address or a pipe as a source. A thread receives, so that a stall holds up nothing else."""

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
from bgsep.video.feeds import Arrival, CameraFeed, Feed, FeedError, Patience, StreamFeed
from bgsep.video.live_input import Camera, LiveInput, Pipe
from bgsep.video.source import DEFAULT_FPS, Clock, Frame, Size, check_size, scaled_to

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


PATIENCE = Patience()

# The backlog rides out a slow frame, or a burst from the network.
BACKLOG_S = 2.0
_BACKLOG_BYTES = 256 * 2**20
_WAITING_BACKLOG_FRAMES = 4  # a sender that can wait needs no more
_POLL_S = 0.05
_PARTING_S = 1.0


class LiveSource:
    """It has one pass, which `stop` ends even in a stall. Stopped before any frame, its size is 0x0."""

    expected_frames = None

    def __init__(self, origin: LiveInput, fallback_fps: float | None, stop: Event) -> None:
        self._origin, self._stop = origin, stop
        self._patience = replace(PATIENCE, reconnects=0) if isinstance(origin, Pipe) else PATIENCE
        self._feed: Feed = (
            CameraFeed(origin) if isinstance(origin, Camera) else StreamFeed(origin, self._patience.stall_s)
        )
        self._closed = Event()
        self._connections = ReconnectingFeed(self._feed, fallback_fps, self._patience, self._closed)
        self._changed = Condition()
        self._backlog: deque[tuple[int, Frame]] = deque()
        self._ended = self._hung = False
        self._error: Exception | None = None
        self._taken = 0
        self.dropped_frames = 0
        """Those that came before the last frame taken, and were not taken."""
        # A daemon, as nothing can cut short a read from a pipe or a driver.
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
        if self.dropped_frames:
            warnings.append(
                f"Dropped {self.dropped_frames} of {self.dropped_frames + self._taken} frames, "
                f"as {self._origin} outran the separation."
            )
        if count := self._connections.reconnects:
            warnings.append(f"{self._origin} broke off, and was reconnected {count} time{'s' * (count > 1)}.")
        if self._connections.started_over:
            warnings.append(f"{self._origin} closed and then started over, so it was taken for a whole file.")
        if self._loss and not self._backlog:
            warnings.append(f"Lost {self._origin} after {self._taken} frames: {self._loss}.")
        return warnings

    def frames(self) -> Generator[Frame, None, None]:
        with closing(self):
            while self._wait_for_frame():
                with self._changed:
                    index, frame = self._backlog.popleft()
                    self._changed.notify_all()
                self.dropped_frames = index - self._taken
                self._taken += 1
                yield Frame(scaled_to(self.size, frame.image), frame.time_s)

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            self._receiver.join(_PARTING_S)  # a stalled one lets go when its read returns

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
        longest_s = (patience.reconnects + 1) * (patience.stall_s + patience.pause_s)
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
        room = self._room_for(received.frame)
        with self._changed:
            while len(self._backlog) >= room and not self._closed.is_set():
                # A frame that is ahead of real time comes from a store, and loses nothing by waiting.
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
