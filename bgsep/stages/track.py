"""Give each result its `objects`. This is the only owner of a tracker, which works when they are read."""

from bgsep.result import track_lazily
from bgsep.stages.stage import Findings, Separated, Setup, Stage, Total
from bgsep.tracking.lazy import LazyTracker


class Track(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._tracker = LazyTracker(setup.config.min_area)
        if not setup.is_lazy:
            self._tracker.start()  # Loading it at the first frame would cost a live input frames.

    def process(self, item: Separated) -> None:
        track_lazily(item.result, self._tracker, item.frame.time_s)

    def finish(self, findings: Findings) -> None:
        if not self._setup.is_lazy:
            findings.append(Total("tracks", self._tracker.numbers_given))
