"""Give each frame a `Tracked` record, from which the tables and the measures are made."""

from bgsep.result import bearing_of
from bgsep.stages.stage import Separated, Stage, Tracked


class Mend(Stage):
    def process(self, item: Separated) -> None:
        item.findings.append(Tracked(item.moment, item.result.objects, bearing_of(item.result)))
