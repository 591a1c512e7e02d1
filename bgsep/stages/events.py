"""Add each frame's `Activity` to its findings, and each `Event` once it has ended."""

from bgsep.stages.stage import Separated, Setup, Stage, Total
from bgsep.tracking.events import EventFinder
from bgsep.tracking.lazy import LazyTracker
from bgsep.tracking.motion import TravelWatch
from bgsep.tracking.records import Activity


class Events(Stage):
    def __init__(self, setup: Setup) -> None:
        self._config = config = setup.config
        self._watch: TravelWatch | None = None
        self._finder = EventFinder(config.event_gap, config.min_event, config.event_padding)

    def process(self, item: Separated) -> None:
        objects, finder, now = item.result.objects, self._finder, item.moment
        self._watch = self._watch or TravelWatch(
            item.findings.one(LazyTracker).start(), self._config.min_event
        )
        motion = self._watch.update(objects, item.frame.picture, now.time_s, item.result.camera)
        if ended := finder.update(now, objects, motion):
            item.findings.append(ended)
        item.findings.append(Activity(objects, motion.moving, finder.ongoing, finder.undecided_from_s))

    def finish(self) -> list[object]:
        last = self._finder.finish()
        return [*filter(None, [last]), Total("events", self._finder.count)]
