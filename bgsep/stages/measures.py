"""The stages that measure tracks. Each reads the `Tracked` records, however late they come."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Generic

import numpy as np

from bgsep.notices import Notice
from bgsep.span import timecode
from bgsep.stages.stage import Findings, Separated, Setup, Stage, Total, Tracked
from bgsep.tracking.measures.crossings import Crosser
from bgsep.tracking.measures.following import Followers, Kind, Projection, Sighting, sightings
from bgsep.tracking.measures.heat import Heat
from bgsep.tracking.measures.records import (
    Crossing,
    LineCounts,
    Travel,
    Uncertain,
    Visit,
    ZoneCounts,
    ZoneTotal,
)
from bgsep.tracking.measures.travel import Traveller
from bgsep.tracking.measures.visits import Polygon, Visitor

_MUCH_OUTSIDE = 0.05  # of the heat map's time
_MANY_UNCERTAIN = 0.2  # of the tracks at a line. By day, traffic has under a tenth; at night, over half.


class _Measure(Stage, Generic[Kind]):
    def __init__(self, setup: Setup, make: Callable[[int], Kind]) -> None:
        super().__init__(setup)
        self._followers, self._shape = Followers(make), _shape_of(setup)
        self._unplaced: Notice | None = None

    @property
    def notices(self) -> list[Notice]:
        return [self._unplaced] if self._unplaced else []

    def process(self, item: Separated) -> None:
        self._follow(item.findings)

    def finish(self, findings: Findings) -> None:
        self._follow(findings)
        findings += self._noted(Findings(self._followers.finish()))

    def _noted(self, records: Findings) -> list[object]:
        """Add one frame's records to the totals. Returns them, with any running counts."""
        return records

    def _follow(self, findings: Findings) -> None:
        for tracked in findings.all(Tracked):
            seen = self._placed(tracked)
            if None in seen.values():
                self._note_unplaced(tracked.moment.time_s)
            findings += self._noted(Findings(self._followers.update(tracked.moment, seen, tracked.ended)))

    def _placed(self, tracked: Tracked) -> dict[int, Sighting | None]:
        if tracked.bearing is None:
            return sightings(tracked.moment, tracked.objects, self._shape, None)
        if (homography := tracked.bearing.homography) is None:
            return dict.fromkeys(tracked.objects.track.tolist())
        to_scene = Projection(np.asarray(np.linalg.inv(homography), np.float64))
        return sightings(tracked.moment, tracked.objects, self._shape, to_scene)

    def _note_unplaced(self, time_s: float) -> None:
        if self._unplaced is None:
            text = (
                f"From {timecode(self._setup.start_s + time_s)} the camera was turned too far from its first "
                "view to measure what it saw; run that part alone with --start."
            )
            self._unplaced = Notice("off_scene", text, time_s)
        self._unplaced = replace(self._unplaced, end_s=time_s)


def _shape_of(setup: Setup) -> tuple[int, int]:
    assert setup.scene.size  # A run fits its scene to the input.
    return setup.scene.size[::-1]


class Travels(_Measure[Traveller]):
    """Adds a `Travel` for each track that ends."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, partial(Traveller, setup.scene.scale))
        self._distance = 0.0

    def finish(self, findings: Findings) -> None:
        super().finish(findings)
        scale = self._setup.scene.scale
        findings += [
            Total("distance", round(self._distance, 6)),
            Total("unit", scale.unit if scale else "px"),
        ]

    def _noted(self, records: Findings) -> list[object]:
        self._distance += sum(travel.distance for travel in records.all(Travel))
        return records


class Crossings(_Measure[Crosser]):
    """Adds each `Crossing` once it is certain, and `LineCounts` for each frame."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, partial(Crosser, setup.scene.lines))
        self._totals = {line.name: dict.fromkeys(line.directions, 0) for line in setup.scene.lines}
        self._uncertain, self._uncounted = Counter[str](), Counter[str]()
        self._spans: dict[str, tuple[float, float]] = {}
        self._doubts: list[Notice] = []

    @property
    def notices(self) -> list[Notice]:
        return super().notices + self._doubts

    def finish(self, findings: Findings) -> None:
        super().finish(findings)
        findings.append(Total("crossings", self._totals))
        for line, uncertain in self._uncertain.items():
            tracks, (first_s, last_s) = (
                sum(self._totals[line].values()) + self._uncounted[line],
                self._spans[line],
            )
            if uncertain > _MANY_UNCERTAIN * tracks:
                text = (
                    f"The count at the line {line} may be wrong: {uncertain} of {tracks} tracks began, ended "
                    f"or changed their size on it, first at {timecode(self._setup.start_s + first_s)}. Watch "
                    "--outputs overlay,crossings, and move the line to where things pass well apart."
                )
                self._doubts.append(Notice("doubtful_count", text, first_s, last_s))

    def _noted(self, records: Findings) -> list[object]:
        for each in records.all(Uncertain):
            self._uncertain[each.line] += 1
            self._uncounted[each.line] += not each.is_counted
            first_s, last_s = self._spans.get(each.line, (each.time_s, each.time_s))
            self._spans[each.line] = min(first_s, each.time_s), max(last_s, each.time_s)
        for crossing in records.all(Crossing):
            # The counts of earlier frames may not have been drawn yet, so they must not change.
            self._totals = {line: dict(counts) for line, counts in self._totals.items()}
            self._totals[crossing.line][crossing.direction] += 1
        return [*records, LineCounts(self._followers.now.frame, self._totals)]


class Visits(_Measure[Visitor]):
    """Adds each `Visit` that ends, and `ZoneCounts` for each frame."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, partial(Visitor, [Polygon(zone) for zone in setup.scene.zones]))
        self._totals = {zone.name: ZoneTotal() for zone in setup.scene.zones}

    def finish(self, findings: Findings) -> None:
        super().finish(findings)
        findings.append(Total("visits", self._totals))

    def _noted(self, records: Findings) -> list[object]:
        for visit in records.all(Visit):
            self._totals[visit.zone] = self._totals[visit.zone].plus(visit)
        running = dict(self._totals)
        for visit in (visit for visitor in self._followers.open for visit in visitor.ongoing):
            running[visit.zone] = running[visit.zone].plus(visit)
        return [*records, ZoneCounts(self._followers.now.frame, running)]


class Heating(_Measure[Heat]):
    """Adds the `Heatmap` at the end."""

    def __init__(self, setup: Setup) -> None:
        heat = self._heat = Heat(*_shape_of(setup)[::-1])
        super().__init__(setup, lambda track: heat)
        self._outside: list[Notice] = []

    @property
    def notices(self) -> list[Notice]:
        return super().notices + self._outside

    def finish(self, findings: Findings) -> None:
        super().finish(findings)
        findings.append(heatmap := self._heat.map)
        outside_s = self._heat.outside_s
        if outside_s > _MUCH_OUTSIDE * (whole_s := outside_s + heatmap.seconds.sum()):
            text = (
                f"The heat map lacks {outside_s / whole_s:.0%} of the tracks' time: the camera moved, and "
                "the map holds only its first view."
            )
            self._outside = [Notice("off_scene", text)]
