"""The plain records that tracking hands out. They can be pickled, and this module imports only NumPy."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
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


class Moment(NamedTuple):
    """A frame's time, and its number from 1."""

    time_s: float
    frame: int


class Event(NamedTuple):
    """A stretch of time in which something moved, from its first frame to its last, padding included."""

    number: int
    start: Moment
    end: Moment
    peak: Moment
    """The frame in which the moving objects were largest."""
    peak_area: int
    most_objects: int
    """The most that moved at once."""
    xyxy: tuple[int, int, int, int]
    """The box around all that moved."""


class Activity(NamedTuple):
    """What one frame adds to the search for events."""

    objects: Objects
    moving: Flags
    """Which of the objects are known to be on the move."""
    ongoing: Event | None = None
    """The event that is under way, as far as it is certain. Its start is final."""
    undecided_from_s: float = 0.0
    """Frames before this time will join no event that does not hold them already."""
