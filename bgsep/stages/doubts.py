"""Say when the results are not to be trusted."""

from bgsep.notices import Notice
from bgsep.stages.stage import Separated, Setup, Stage
from bgsep.tracking.records import Moment


class Doubts(Stage):
    def __init__(self, setup: Setup) -> None:
        self._first_loss: Moment | None = None
        self._losses, self._last_loss_s = 0, 0.0

    @property
    def notices(self) -> list[Notice]:
        if not (first := self._first_loss):
            return []
        again = f", and {self._losses - 1} more times after that" if self._losses > 1 else ""
        text = f"Alignment was lost at frame {first.frame}{again}; the background was learnt afresh."
        return [Notice("alignment_lost", text, first.time_s, self._last_loss_s)]

    def process(self, item: Separated) -> None:
        if item.result.camera.lost:
            self._first_loss, self._last_loss_s = self._first_loss or item.moment, item.frame.time_s
            self._losses += 1
