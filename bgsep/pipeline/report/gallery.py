"""The report's pictures: a few frames from all over the run, and one of each event."""

import heapq
from typing import NamedTuple, cast

import cv2
import numpy as np

from bgsep.images import Image, to_bgr
from bgsep.pipeline.loop import Separated
from bgsep.report.page import picture_uri
from bgsep.tracking.records import Event, Moment
from bgsep.video.source import Size, scaled_to

FRAMES_SHOWN, EVENTS_SHOWN = 4, 48
_STRETCHES = 4 * FRAMES_SHOWN
_FRAME_SIDE, _EVENT_SIDE = 640, 560  # the longest, in pixels
_MOST_BOXES = 30
_CHEQUERS, _CHEQUER_GREYS = 32, np.array([176, 188], np.uint8)  # along the longest side


def small_picture(image: Image, side: int) -> str:
    """The picture as a data URI, shrunk if it has a longer side than that."""
    size = Size.of(image)
    scale = min(1, side / max(size))
    return picture_uri(scaled_to(Size(*(max(1, round(length * scale)) for length in size)), image))


def moving_area(separated: Separated) -> int:
    """The pixels of the objects that are on the move."""
    assert separated.findings
    return int(separated.findings.objects.area[separated.findings.moving].sum())


def _on_chequers(frame: Image, mask: Image) -> Image:
    """The foreground on grey squares. On the layer's own black, a dark coat or a mouse would not show."""
    rows, columns = (
        (np.arange(length) * _CHEQUERS // max(mask.shape) % 2).astype(np.uint8) for length in mask.shape
    )
    return cast(Image, cv2.copyTo(to_bgr(frame), mask, to_bgr(_CHEQUER_GREYS[rows[:, None] ^ columns])))


def _moment(separated: Separated) -> Moment:
    return Moment(separated.frame.time_s, separated.number)


class Sample(NamedTuple):
    """A frame beside its layers, as data URIs."""

    area: int
    moment: Moment
    frame: str
    background: str
    foreground: str


class Samples:
    """Keeps the frame with the most motion from each of a few equal stretches of a run of unknown length."""

    def __init__(self) -> None:
        self._kept: list[Sample] = []
        self._stretch = 1  # in frames
        self._best: Separated | None = None  # of the open stretch, which is drawn only when that ends

    def add(self, separated: Separated) -> None:
        if self._best is None or moving_area(separated) >= moving_area(self._best):
            self._best = separated
        if separated.number % self._stretch == 0:
            self._end_stretch()
            if len(self._kept) == _STRETCHES:
                self._kept = list(map(max, self._kept[::2], self._kept[1::2]))
                self._stretch *= 2

    def finish(self) -> list[Sample]:
        """A frame from each part of the run, in order."""
        self._end_stretch()
        chosen: list[Sample] = []
        count = len(self._kept)
        for part in range(FRAMES_SHOWN):
            samples = self._kept[part * count // FRAMES_SHOWN : (part + 1) * count // FRAMES_SHOWN]
            # A peak on the border of two parts would give the same picture twice.
            earliest = chosen[-1].moment.frame + self._stretch if chosen else 0
            if samples:
                chosen.append(max([one for one in samples if one.moment.frame >= earliest] or samples))
        return chosen

    def _end_stretch(self) -> None:
        if best := self._best:
            images = (
                best.frame.image,
                best.result.background,
                _on_chequers(best.frame.image, best.result.mask),
            )
            pictures = (small_picture(image, _FRAME_SIDE) for image in images)
            self._kept.append(Sample(moving_area(best), _moment(best), *pictures))
        self._best = None


class EventPicture(NamedTuple):
    """An event, and its frame with the most motion."""

    event: Event
    moment: Moment
    picture: str
    boxes: list[list[int]]
    """Left, top, right and bottom of the largest things that move, in pixels of the input."""


class EventPictures:
    """Keeps a picture of each event. Of too many, it keeps those in which the most moved."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, EventPicture]] = []
        self._peak: Separated | None = None

    def add(self, separated: Separated) -> None:
        findings, peak = separated.findings, self._peak
        assert findings
        # An event is known only once it has lasted a while, and its peak may come before that.
        event = findings.ongoing
        if peak and peak.frame.time_s < (event.start.time_s if event else findings.undecided_from_s):
            self._peak = peak = None
        if event and peak:
            if event.peak.frame == separated.number:
                self._peak = separated
        elif moving_area(separated) > (moving_area(peak) if peak else 0):
            self._peak = separated

    def add_event(self, event: Event) -> None:
        peak, self._peak = self._peak, None
        if peak is None or (len(self._heap) == EVENTS_SHOWN and event.peak_area <= self._heap[0][0]):
            return
        assert peak.findings
        objects, moving = peak.findings.objects, peak.findings.moving
        boxes = objects.xyxy[moving][np.argsort(-objects.area[moving])[:_MOST_BOXES]].astype(int).tolist()
        picture = EventPicture(event, _moment(peak), small_picture(peak.frame.image, _EVENT_SIDE), boxes)
        heapq.heappush(self._heap, (event.peak_area, -event.number, picture))
        if len(self._heap) > EVENTS_SHOWN:
            heapq.heappop(self._heap)

    def finish(self) -> list[EventPicture]:
        """In order of time."""
        return sorted((picture for *_, picture in self._heap), key=lambda picture: picture.event.number)
