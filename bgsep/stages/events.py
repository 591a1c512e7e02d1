"""Find events: decide from the whole frame what counts, and then ask which zones it touched.

It adds each frame's `Activity` to the findings, its `Motion` once that is decided, and each `Event` once that
has ended.
"""

from dataclasses import replace

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.methods.checks import checked_roi, fitted_roi
from bgsep.notices import Notice
from bgsep.result import Result, on_scene
from bgsep.scene import Zone
from bgsep.span import timecode
from bgsep.stages.areas import drawn, ignored_mask
from bgsep.stages.stage import Findings, Masked, Separated, Setup, Stage, Total
from bgsep.tracking.activity import ActivityWatch
from bgsep.tracking.changes import ChangeWatch
from bgsep.tracking.events import EventFinder
from bgsep.tracking.records import Activity, Box, Event, Motion

_SHOWN_SHARE = 0.5  # A zone with less of itself in the picture is off it.


class _Area:
    """A zone, the region of interest or else the whole frame, with its events and its doubts."""

    def __init__(self, zone: Zone | None, setup: Setup) -> None:
        config, self.name = setup.config, zone and zone.name
        is_part = zone is not None or setup.roi is not None
        empty_gap_s = min(config.zone_gap, config.event_gap) if is_part else config.event_gap
        self.finder = EventFinder(
            config.event_gap, empty_gap_s, config.min_event, config.event_padding, setup.fps
        )
        self.title = f"zone {zone.name!r}" if zone else "region" if is_part else "picture"
        self._zone, self._setup = zone, setup
        self._mask: Image | None = None
        self._cells: Image | None = None
        self._fault: Notice | None = None
        self.events, self.largest, self.largest_s = 0, 0, 0.0

    def lay_out(self, shape: tuple[int, ...], changes: ChangeWatch) -> None:
        """Draw it on the first frame."""
        roi, zone = self._setup.roi, self._zone
        self._mask = None if roi is None else fitted_roi(checked_roi(roi), shape)
        if zone:
            inside, whole = drawn(zone, shape)
            self._mask = inside if self._mask is None else inside & self._mask
            if not whole:
                self._warn("zone_empty", "encloses nothing, so it can have no events; check its points")
            elif (shown := cv2.countNonZero(inside)) < _SHOWN_SHARE * whole:
                off = f"lies {'mostly' if shown else 'wholly'} off the {shape[1]}x{shape[0]} picture"
                self._warn("zone_off_picture", f"{off}; give its points in pixels of that size")
            elif not self._mask.any():
                self._warn("zone_empty", "lies outside the region of --roi, so it can have no events")
        self._cells = None if self._mask is None else _cells_of(self._mask, changes)

    def cells(self, result: Result, changes: ChangeWatch, time_s: float) -> Image | None:
        """Its mask of cells in this frame, or None for them all."""
        if self._mask is None or (moved := on_scene(result, self._mask)) is self._mask:
            return self._cells
        if cv2.countNonZero(moved) < _SHOWN_SHARE * cv2.countNonZero(self._mask):
            if self._fault is None:
                when = timecode(self._setup.start_s + time_s)
                fault = f"was mostly off the picture from {when}, as the camera moved; its events stop there"
                self._warn("zone_off_picture", fault, time_s)
            if self._fault and self._fault.start_s is not None:
                self._fault = replace(self._fault, end_s=time_s)
        return _cells_of(moved, changes)

    def notices(self, is_finished: bool) -> list[Notice]:
        if self._fault or self.events or not self.largest or not is_finished:
            return [self._fault] if self._fault else []
        cause = "they did not move, or passed for light, weather or a clock"
        if dropped := self.finder.dropped:
            cause = f"--min-event dropped {dropped} for being too brief"
        elif self.largest < (least := self._setup.config.min_area):
            cause = f"that is less than --min-area {least}"
        text = (
            f"No event was found in the {self.title}, but up to {self.largest} of its pixels were masked, at "
            f"{timecode(self._setup.start_s + self.largest_s)}; {cause}. "
            "Watch --outputs overlay there before you discard the recording."
        )
        return [Notice("nothing_found", text, self.largest_s, self.largest_s)]

    def _warn(self, code: str, fault: str, time_s: float | None = None) -> None:
        self._fault = Notice(code, f"The {self.title} {fault}.", time_s, time_s)


def _cells_of(mask: Image, changes: ChangeWatch) -> Image:
    """A mask that is thinner than a cell takes all that it touches."""
    cells = changes.shrunk(mask)
    if np.count_nonzero(cells > 127) * changes.scale**2 < _SHOWN_SHARE * cv2.countNonZero(mask):
        touched = cv2.dilate(mask, np.ones((changes.scale, changes.scale), np.uint8))
        return changes.shrunk(np.asarray(touched, np.uint8))
    return cells


def _cells_clear_of(ignored: Image, changes: ChangeWatch) -> Image:
    """A cell that is ignored in part is left out whole, or what moves along that edge would be an event."""
    grown = cv2.dilate(ignored, np.ones((changes.scale | 1, changes.scale | 1), np.uint8))
    return np.where(changes.shrunk(np.asarray(grown, np.uint8)), np.uint8(0), np.uint8(255))


class Events(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._areas = [_Area(zone, setup) for zone in setup.scene.zones] or [_Area(None, setup)]
        self._watch: ActivityWatch | None = None
        self._replayed_cells: ChangeWatch | None = None
        self._ignored: Image | None = None
        self._heeded_cells: Image | None = None
        self._count, self._is_finished = 0, False
        self._flutter: Notice | None = None
        ChangeWatch.prepare()  # Compiling at the first frame would cost a live input frames.

    @property
    def notices(self) -> list[Notice]:
        notices = [notice for area in self._areas for notice in area.notices(self._is_finished)]
        return notices + ([self._flutter] if self._flutter else [])

    def process(self, item: Separated) -> None:
        result, picture, now = item.whole or item.result, item.frame.picture, item.moment
        if (watch := self._watch) is None:
            watch = self._watch = ActivityWatch(picture.shape, self._setup.fps, self._setup.config.min_area)
            for area in self._areas:
                area.lay_out(picture.shape, watch.changes)
            self._ignored = ignored_mask(self._setup.scene, picture.shape)
        zones = [area.cells(result, watch.changes, now.time_s) for area in self._areas]
        if self._ignored is not None:
            moved = on_scene(result, self._ignored)
            if (heeded := self._heeded_cells) is None or moved is not self._ignored:
                heeded = _cells_clear_of(moved, watch.changes)
            self._heeded_cells = heeded if moved is self._ignored else None
            zones = [heeded if cells is None else cells & heeded for cells in zones]
        decided = watch.update(now, picture, result.mask, result.camera, zones)
        item.findings += [*decided, Masked(watch.masked), *self._ended_by(decided)]
        self._note_masked(watch.masked, now.time_s)
        stirring = {area.name: touches for area, touches in zip(self._areas, watch.stirring, strict=True)}
        ongoing = (replace(event, zone=area.name) for area in self._areas if (event := area.finder.ongoing))
        undecided_s = min(area.finder.undecided_from_s for area in self._areas)
        item.findings.append(Activity(stirring, watch.moving, tuple(ongoing), undecided_s))

    def replay(self, item: Separated) -> None:
        if (changes := self._replayed_cells) is None:
            changes = self._replayed_cells = ChangeWatch(item.frame.picture.shape)
            for area in self._areas:
                area.lay_out(item.frame.picture.shape, changes)
        for area in self._areas:
            area.cells(item.result, changes, item.frame.time_s)  # It warns of a zone that leaves the picture.
        self._note_masked(item.findings.one(Masked).pixels, item.frame.time_s)
        item.findings += [*self._ended_by(item.findings.all(Motion)), Activity({}, [])]

    def finish(self, findings: Findings) -> None:
        decided = self._watch.finish() if self._watch else []
        findings += [*decided, *self._ended_by(decided)]
        findings += [self._numbered(event, area) for area in self._areas if (event := area.finder.finish())]
        findings.append(Total("events", self._count))
        self._is_finished = True

    def _note_masked(self, pixels: list[int], time_s: float) -> None:
        for area, masked in zip(self._areas, pixels, strict=True):
            if masked > area.largest:
                area.largest, area.largest_s = masked, time_s

    def _ended_by(self, decided: list[Motion]) -> list[Event]:
        ended = []
        for motion in decided:
            by_zone = zip(self._areas, motion.touches, motion.is_occupied, motion.flutter, strict=True)
            for area, touches, is_occupied, flutter in by_zone:
                if event := area.finder.update(motion.moment, touches, is_occupied, motion.began_before):
                    ended.append(self._numbered(event, area))
                if flutter and not area.finder.is_open:
                    self._note_flutter(flutter[0].box, motion.moment.time_s)
        return ended

    def _note_flutter(self, box: Box, time_s: float) -> None:
        if self._flutter is None:
            x, y, when = (
                (box[0] + box[2]) // 2,
                (box[1] + box[3]) // 2,
                timecode(self._setup.start_s + time_s),
            )
            text = (
                f"Something kept moving in one place, around x {x}, y {y}, and from {when} made no events; "
                "if that is no fan, flag or tree, watch --outputs overlay there."
            )
            self._flutter = Notice("flutter", text, time_s)
        self._flutter = replace(self._flutter, end_s=time_s)

    def _numbered(self, event: Event, area: _Area) -> Event:
        self._count, area.events = self._count + 1, area.events + 1
        return replace(event, number=self._count, zone=area.name)
