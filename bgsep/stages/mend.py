"""Give each frame a `Tracked` record, from which the tables and the measures are made.

A file's tracks are mended by the seconds that follow. A live input's cannot wait, and are the tracker's own.
"""

import numpy as np

from bgsep.images import Image
from bgsep.methods.checks import checked_roi, fitted_roi
from bgsep.notices import Notice
from bgsep.result import Bearing, bearing_of
from bgsep.span import timecode
from bgsep.stages.areas import ignored_mask
from bgsep.stages.stage import Findings, Separated, Setup, Stage, Total, Tracked
from bgsep.tracking.mender import Mended, Mender
from bgsep.tracking.records import Moment, Objects, some_of
from bgsep.tracking.roster import Roster
from bgsep.tracking.tracker import Tracker

_Tag = tuple[Moment, Bearing | None]


class Mend(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        config = setup.config
        self._source = (
            Tracker(config.min_area)
            if setup.is_live
            else Mender[_Tag](config.min_area, not config.individuals)
        )
        self._roster = Roster(config.individuals) if config.individuals else None
        self._unseen: Image | None = None
        self._frames = self._fewer = self._more = 0
        self._first_s = self._last_s = 0.0
        self._is_finished = False
        self._most_replayed = 0

    @property
    def notices(self) -> list[Notice]:
        if not (self._is_finished and (wrong := self._fewer + self._more)):
            return []
        setup, share = self._setup, wrong / self._frames
        advice = (
            ", and try --plate auto if some rest from the start"
            if self._fewer and setup.plate is None
            else ""
        )
        text = (
            f"Another count than {setup.config.individuals} was found in {wrong} of {self._frames} frames "
            f"({share:.0%}), first at {timecode(setup.start_s + self._first_s)}: fewer in {self._fewer} and "
            f"more in {self._more}. One that is unseen has no row, and numbers may be swapped there; watch "
            f"--outputs overlay,objects{advice}."
        )
        return [Notice("other_count", text, self._first_s, self._last_s)]

    def process(self, item: Separated) -> None:
        result, source, time_s = item.result, self._source, item.frame.time_s
        if item.number == 1:
            self._unseen = _unseen(self._setup, result.mask.shape)
        tag = item.moment, bearing_of(result)
        if isinstance(source, Tracker):
            mended = [Mended(tag, source.update(result.mask, time_s, result.camera), source.ended)]
        else:
            mended = source.update(tag, result.mask, item.frame.picture, time_s, result.camera)
        item.findings += map(self._tracked, mended)

    def replay(self, item: Separated) -> None:
        tracked = item.findings.one(Tracked)
        self._most_replayed = max([self._most_replayed, *tracked.objects.track.tolist()])
        if self._roster:
            self._count(tracked.found - self._setup.config.individuals, tracked.moment.time_s)

    def finish(self, findings: Findings) -> None:
        if isinstance(self._source, Mender):
            findings += map(self._tracked, self._source.finish())
        findings.append(Total("tracks", self._most_replayed or (self._roster or self._source).numbers_given))
        self._is_finished = True

    def _tracked(self, mended: Mended[_Tag]) -> Tracked:
        (moment, bearing), objects, ended = mended
        if self._unseen is not None and len(objects):
            objects = _outside(objects, bearing.carry(self._unseen) if bearing else self._unseen)
        if self._roster:
            objects, ended = self._roster.renumbered(objects), ()
            self._count(self._roster.found - self._setup.config.individuals, moment.time_s)
        return Tracked(moment, objects, bearing, ended, self._roster.found if self._roster else 0)

    def _count(self, surplus: int, time_s: float) -> None:
        if surplus:
            self._first_s, self._last_s = self._first_s if self._fewer + self._more else time_s, time_s
        self._frames, self._fewer, self._more = (
            self._frames + 1,
            self._fewer + (surplus < 0),
            self._more + (surplus > 0),
        )


def _unseen(setup: Setup, shape: tuple[int, ...]) -> Image | None:
    """What the region and the ignored areas leave out."""
    ignored = ignored_mask(setup.scene, shape)
    if setup.roi is None:
        return ignored
    outside = ~fitted_roi(checked_roi(setup.roi), shape)
    return outside if ignored is None else outside | ignored


def _outside(objects: Objects, unseen: Image) -> Objects:
    """A gap may have been filled across a place where nothing is looked at."""
    boxes = objects.xyxy.astype(int).tolist()
    return some_of(
        objects, np.array([not unseen[top:bottom, left:right].all() for left, top, right, bottom in boxes])
    )
