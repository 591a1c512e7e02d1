"""The plain records that tracking hands out. They can be pickled, and this module imports only NumPy."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Box: TypeAlias = tuple[int, int, int, int]
Table: TypeAlias = NDArray[Any]
"""A structured array, with a row for each track."""


@dataclass(frozen=True, eq=False)
class Objects:
    """The objects of one frame, in order of their track numbers. All lengths are in pixels of the frame.

    Args:
        xyxy: n x 4, each box's left, top, right and bottom. The last two are one past its last pixel.
        track: the number, from 1, that each object keeps from frame to frame.
        centroid: n x 2, as x and y. The centre of the top left pixel is (0, 0).
        area: the pixels of each. Those where two objects overlap count for both.
    """

    xyxy: NDArray[np.float32]
    track: Integers
    centroid: Floats
    area: Integers

    def __len__(self) -> int:
        return len(self.track)


def some_of(objects: Objects, chosen: Flags | Integers) -> Objects:
    return Objects(
        objects.xyxy[chosen], objects.track[chosen], objects.centroid[chosen], objects.area[chosen]
    )


class Moment(NamedTuple):
    """A frame's time, and its number from 1."""

    time_s: float
    frame: int


@dataclass(frozen=True)
class Event:
    """A stretch of time in which something moved.

    Args:
        number: from 1, in the order in which events end. It is 0 while the event goes on.
        start_s: when it starts, padding included, in seconds after the first frame.
        end_s: when it ends.
        start_frame: the frame that is shown at its start, counted from 1.
        end_frame: the frame that is shown at its end.
        peak_s: when the moving things were largest.
        peak_frame: the frame of that time.
        peak_area: their pixels in that frame.
        objects: the most things that moved at once.
        xyxy: the left, top, right and bottom of the box around all that moved.
        zone: the name of its zone, or None if there are no zones.
    """

    number: int
    start_s: float
    end_s: float
    start_frame: int
    end_frame: int
    peak_s: float
    peak_frame: int
    peak_area: int
    objects: int
    xyxy: Box
    zone: str | None = None


class Touch(NamedTuple):
    """The part of one changing thing that lies in a zone, in pixels."""

    area: int
    box: Box


class Motion(NamedTuple):
    """What counts towards events in one frame."""

    moment: Moment
    touches: list[list[Touch]]
    """For each zone, the things that changed in it."""
    is_occupied: list[bool]
    """For each zone, whether a thing that has lately counted was in it, changing or not."""
    flutter: list[list[Touch]]
    """For each zone, the things that have changed in one place for too long to count."""
    began_before: bool
    """Whether a thing that changed was there in the frame before, so that its motion began with that."""


class Activity(NamedTuple):
    """How far the search for events has come, after one frame."""

    stirring: dict[str | None, list[Touch]]
    """By zone: what changed in this frame. It may be seconds before it is known to count."""
    moving: list[Touch]
    """Those changes that are known to count already, in any zone."""
    ongoing: tuple[Event, ...] = ()
    """The events that are under way, as far as they are certain. Their starts are final."""
    undecided_from_s: float = 0.0
    """Frames that end before this time will join no event that does not hold them already."""
