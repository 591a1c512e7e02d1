"""The tracker, the watch on motion and the finder of events, joined so that a frame is analysed once."""

from bgsep.config import Config
from bgsep.frames import AnyFrame
from bgsep.images import Image
from bgsep.tracking.events import EventFinder
from bgsep.tracking.geometry import Camera
from bgsep.tracking.motion import TravelWatch
from bgsep.tracking.records import Event, Findings, Moment
from bgsep.tracking.tracker import Tracker


class Analysis:
    """Finds the objects in each frame of a run, and its events too if `finds_events`."""

    def __init__(self, config: Config, finds_events: bool) -> None:
        self._tracker = Tracker(config.min_area)
        self._motion = TravelWatch(self._tracker, config.min_event) if finds_events else None
        self._events = EventFinder(config.event_gap, config.min_event, config.event_padding)

    def update(self, now: Moment, frame: AnyFrame, mask: Image, camera: Camera | None = None) -> Findings:
        objects = self._tracker.update(mask, now.time_s, camera)
        if self._motion is None:
            return Findings(objects)
        motion, events = self._motion.update(objects, frame, now.time_s, camera), self._events
        ended = events.update(now, objects, motion)
        return Findings(objects, motion.moving, ended, events.ongoing, events.undecided_from_s)

    def finish(self) -> Event | None:
        """The event that was under way at the last frame, if any."""
        return self._events.finish()
