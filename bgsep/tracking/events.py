"""Join motion into events: close the short gaps, drop what is too brief, and add the padding."""

from bisect import bisect_left
from collections import deque
from operator import attrgetter

from bgsep.tracking.motion import Motion
from bgsep.tracking.records import Event, Moment, Objects

_ROUNDING_S = 1e-6
_TIME = attrgetter("time_s")


class EventFinder:
    """Finds one event after another. It remembers only the frames that an event could still reach back to.

    Args:
        gap_s: motion that is less far apart is one event.
        shortest_s: an event whose motion is briefer is dropped.
        padding_s: is added before and after. Events whose padding would meet are one, so none overlap.
    """

    def __init__(self, gap_s: float, shortest_s: float, padding_s: float) -> None:
        self._gap_s = max(gap_s, 2 * padding_s + 2 * _ROUNDING_S) + _ROUNDING_S
        self._shortest_s, self._padding_s = shortest_s, padding_s
        self._recent: deque[Moment] = deque()
        self._event: Event | None = None
        self._first_s = self._last_s = 0.0  # of the open event's motion
        self.count = 0

    @property
    def ongoing(self) -> Event | None:
        """The open event so far, once it is long enough to be kept."""
        return self._event if self._last_s - self._first_s >= self._shortest_s - _ROUNDING_S else None

    @property
    def undecided_from_s(self) -> float:
        """Frames before this time will join no event that `ongoing` has not put them in."""
        event = self._event
        if event is None:
            return self._recent[0].time_s
        return event.end.time_s if self.ongoing else event.start.time_s

    def update(self, now: Moment, objects: Objects, motion: Motion) -> Event | None:
        """Take the next frame, and return the event that it shows to be over, if any."""
        self._recent.append(now)
        next_s = motion.undecided_from_s if motion.since_s is None else motion.since_s
        self._pad_end(now)
        ended = self.finish() if next_s - self._last_s >= self._gap_s else None
        if motion.since_s is not None:
            self._extend(now, motion.since_s)
        if self._event and motion.moving.any():
            self._event = _with(self._event, now, objects, motion)
        while self._recent[0].time_s < motion.undecided_from_s - self._padding_s - _ROUNDING_S:
            self._recent.popleft()
        return ended

    def finish(self) -> Event | None:
        """End the open event, and return it if it is kept. Call this after the last frame too."""
        event, self._event = self.ongoing, None
        self.count += event is not None
        return event

    def _pad_end(self, now: Moment) -> None:
        if self._event and now.time_s <= self._last_s + self._padding_s + _ROUNDING_S:
            self._event = self._event._replace(end=now)

    def _extend(self, now: Moment, since_s: float) -> None:
        if self._event is None:
            start = self._recent[
                bisect_left(self._recent, since_s - self._padding_s - _ROUNDING_S, key=_TIME)
            ]
            self._event, self._first_s = Event(self.count + 1, start, now, now, 0, 0, (0, 0, 0, 0)), since_s
        self._event, self._last_s = self._event._replace(end=now), now.time_s


def _with(event: Event, now: Moment, objects: Objects, motion: Motion) -> Event:
    """The event, with the measures of one more frame."""
    if now.frame > event.end.frame:
        return event
    boxes, area = objects.xyxy[motion.moving].astype(int).tolist(), int(objects.area[motion.moving].sum())
    lefts, tops, rights, bottoms = zip(*boxes, *([event.xyxy] if event.most_objects else []), strict=True)
    return event._replace(
        peak=now if area > event.peak_area else event.peak,
        peak_area=max(area, event.peak_area),
        most_objects=max(len(boxes), event.most_objects),
        xyxy=(min(lefts), min(tops), max(rights), max(bottoms)),
    )
