"""Join the motion in one zone into events: close the short gaps, drop what is too brief, and pad the rest."""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import replace
from operator import attrgetter

from bgsep.tracking.records import Event, Moment, Touch

_ROUNDING_S = 1e-6
_HELD_FRAMES = 1.5  # A frame that is shown for longer than so many usual ones is held.
_TIME = attrgetter("time_s")


class EventFinder:
    """Finds one event after another. It remembers only the frames that an event could still reach back to.

    Args:
        gap_s: motion that is less far apart is one event.
        empty_gap_s: but it is not if the zone is empty for so long in between.
        shortest_s: an event whose motion is briefer is dropped.
        padding_s: is added before and after. Events whose padding would meet are one, so none overlap.
        fps: the usual rate of the frames.

    Attributes:
        dropped: how many were too brief.
    """

    def __init__(
        self, gap_s: float, empty_gap_s: float, shortest_s: float, padding_s: float, fps: float
    ) -> None:
        self._held_s, self._shortest_s, self._padding_s = _HELD_FRAMES / fps, shortest_s, padding_s
        least_s = max(2 * padding_s + 2 * _ROUNDING_S, self._held_s)
        self._gap_s, self._empty_gap_s = (max(each, least_s) + _ROUNDING_S for each in (gap_s, empty_gap_s))
        self._occupied_s, self._is_occupied = 0.0, False
        self._recent: deque[Moment] = deque()
        self._event: Event | None = None
        self._first_s = self._last_s = 0.0  # of the open event's motion
        self._ended_s, self.dropped = -math.inf, 0

    @property
    def is_open(self) -> bool:
        return self._event is not None

    @property
    def ongoing(self) -> Event | None:
        """The open event so far, once it is long enough to be kept. It has no number or zone."""
        return self._event if self._last_s - self._first_s >= self._shortest_s - _ROUNDING_S else None

    @property
    def undecided_from_s(self) -> float:
        """Frames that end before this time will join no event that `ongoing` has not put them in."""
        if self._event is None:
            return self._recent[0].time_s if self._recent else 0.0
        return self._event.end_s if self.ongoing else self._event.start_s

    def update(
        self, now: Moment, touches: list[Touch], is_occupied: bool, began_before: bool = False
    ) -> Event | None:
        """Take the next frame, and return the event that it shows to be over, if any."""
        self._pad_end(now)
        is_vacated = not self._is_occupied and now.time_s - self._occupied_s >= self._empty_gap_s
        ended = self.finish() if is_vacated or now.time_s - self._last_s >= self._gap_s else None
        self._occupied_s, self._is_occupied = now.time_s if is_occupied else self._occupied_s, is_occupied
        recent = self._recent
        first = now
        if began_before and recent and now.time_s - recent[-1].time_s <= self._held_s:
            # It must not reach into the event before.
            first = recent[-1] if recent[-1].time_s - self._padding_s > self._ended_s else now
        recent.append(now)
        if touches:
            self._event, self._last_s = _with(self._event or self._begin(first), now, touches), now.time_s
        while len(recent) > 1 and recent[1].time_s <= now.time_s - self._padding_s + _ROUNDING_S:
            recent.popleft()
        return ended

    def finish(self) -> Event | None:
        """End the open event, and return it if it is kept. Call this after the last frame too."""
        event = self.ongoing
        self.dropped += bool(self._event and not event)
        self._event, self._ended_s = None, event.end_s if event else self._ended_s
        return event

    def _pad_end(self, now: Moment) -> None:
        if not self._event:
            return
        end_s = self._last_s + self._padding_s
        if now.time_s <= end_s + _ROUNDING_S:
            self._event = replace(self._event, end_s=now.time_s, end_frame=now.frame)
        elif self._event.end_frame == now.frame - 1 and now.time_s - self._recent[-1].time_s > self._held_s:
            self._event = replace(self._event, end_s=end_s)

    def _begin(self, now: Moment) -> Event:
        """The padding reaches to a frame's time, or else into a frame that is held."""
        self._first_s, start_s = now.time_s, now.time_s - self._padding_s
        index = bisect_left(self._recent, start_s - _ROUNDING_S, key=_TIME)
        start = self._recent[index]
        if index and start.time_s - max(start_s, self._recent[index - 1].time_s) > self._held_s:
            start = self._recent[index - 1]._replace(time_s=start_s)
        return Event(0, start.time_s, now.time_s, start.frame, now.frame, *now, 0, 0, (0, 0, 0, 0))


def _with(event: Event, now: Moment, touches: list[Touch]) -> Event:
    """The event, with the measures of one more frame."""
    boxes, area = [touch.box for touch in touches], sum(touch.area for touch in touches)
    lefts, tops, rights, bottoms = zip(*boxes, *([event.xyxy] if event.objects else []), strict=True)
    return replace(
        event,
        end_s=now.time_s,
        end_frame=now.frame,
        peak_s=now.time_s if area > event.peak_area else event.peak_s,
        peak_frame=now.frame if area > event.peak_area else event.peak_frame,
        peak_area=max(area, event.peak_area),
        objects=max(len(touches), event.objects),
        xyxy=(min(lefts), min(tops), max(rights), max(bottoms)),
    )
