"""Give each result its `objects`, which are tracked only when they are read, and by no later frame."""

from bgsep.result import track_lazily
from bgsep.stages.stage import Separated, Setup, Stage
from bgsep.tracking.lazy import LazyTracker


class Track(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tracker = LazyTracker(setup.config.min_area, setup.config.individuals)

    def process(self, item: Separated) -> None:
        track_lazily(item.result, self._tracker, item.frame.time_s)
