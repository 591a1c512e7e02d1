"""The plain records of the measures. Times are in seconds after the first frame."""

from dataclasses import dataclass

from bgsep.tracking.records import Floats


@dataclass(frozen=True)
class Travel:
    """How far one track went.

    Args:
        track: its number.
        start_s: when it was first seen.
        end_s: when it was last seen.
        distance: the length of its smoothed path.
        mean_speed: the distance for each second in which it was seen.
        moving_s: the time in which it was seen and did not rest.
        unit: that of the scene's scale, or "px".
    """

    track: int
    start_s: float
    end_s: float
    distance: float
    mean_speed: float
    moving_s: float
    unit: str


@dataclass(frozen=True)
class Crossing:
    """One track's passage over a line.

    Args:
        line: the line's name.
        track: the track's number.
        frame: the first frame with its centroid on the new side, counted from 1.
        time_s: that frame's time.
        direction: "down" or "up" if the line is nearer to level, and else "right" or "left".
    """

    line: str
    track: int
    frame: int
    time_s: float
    direction: str


@dataclass(frozen=True)
class Uncertain:
    """A track that began or ended on a line; or one that was counted, but changed its size there."""

    line: str
    time_s: float
    is_counted: bool


@dataclass(frozen=True)
class Visit:
    """One track's stay in a zone.

    Args:
        zone: the zone's name.
        track: the track's number.
        start_s: when its centroid came in.
        end_s: when it left, or was last seen.
    """

    zone: str
    track: int
    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True, eq=False)
class Heatmap:
    """The time that the tracks spent at each place of the first frame.

    Args:
        seconds: rows x columns of square cells, from the picture's top left corner.
        cell: the side of a cell, in pixels.
    """

    seconds: Floats
    cell: int


@dataclass(frozen=True)
class ZoneTotal:
    """A zone's visits, and the sum of their durations."""

    visits: int = 0
    seconds: float = 0.0

    def plus(self, visit: Visit) -> "ZoneTotal":
        return ZoneTotal(self.visits + 1, round(self.seconds + visit.duration_s, 6))


@dataclass(frozen=True)
class LineCounts:
    """The crossings that are certain by a frame, by line and then by direction."""

    frame: int
    totals: dict[str, dict[str, int]]


@dataclass(frozen=True)
class ZoneCounts:
    """The visits up to a frame, with those that are under way, by zone."""

    frame: int
    totals: dict[str, ZoneTotal]
