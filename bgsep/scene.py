"""What a user draws on the picture: zones, counting lines, ignored areas and a scale.

All points are in pixels of the picture as a player shows it, whose top left corner is (0, 0). `scene_file.py`
reads them from a file. `--help` imports this module.
"""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from bgsep.errors import ConfigError

Point = tuple[float, float]
_FARTHEST = 1e6  # pixels; far beyond any picture
_ASPECT_TOLERANCE = 0.01  # Encoders round a scaled picture's sides.


class Zone(NamedTuple):
    """A named polygon."""

    name: str
    points: tuple[Point, ...]


class Line(NamedTuple):
    """A named counting line, which has two points."""

    name: str
    points: tuple[Point, ...]

    @property
    def is_level(self) -> bool:
        """Whether it is nearer to level than to upright."""
        (x, y), (other_x, other_y) = self.points
        return abs(other_x - x) >= abs(other_y - y)

    @property
    def directions(self) -> tuple[str, str]:
        """The names of the two ways across it. They do not depend on which end was drawn first."""
        return ("down", "up") if self.is_level else ("right", "left")


class Scale(NamedTuple):
    """Two points, and how far apart they are in the world."""

    points: tuple[Point, ...]
    length: float
    unit: str

    @property
    def units_per_pixel(self) -> float:
        return self.length / math.dist(*self.points)


class Scene(NamedTuple):
    """All the shapes of one picture."""

    zones: tuple[Zone, ...] = ()
    lines: tuple[Line, ...] = ()
    ignore: tuple[Zone, ...] = ()
    scale: Scale | None = None
    size: tuple[int, int] | None = None
    """The width and height of the picture that the points were drawn on, if that is known."""

    @property
    def is_empty(self) -> bool:
        return not (self.zones or self.lines or self.ignore or self.scale)

    def record(self) -> dict[str, Any] | None:
        """With the keys of a scene file, as JSON holds them. None if it is empty."""
        if self.is_empty:
            return None
        scale = self.scale and self.scale._asdict() | {"points": [list(point) for point in self.scale.points]}
        shapes = {
            "zones": as_lists(self.zones),
            "lines": as_lists(self.lines),
            "ignore": as_lists(self.ignore),
        }
        return {"size": self.size and list(self.size), **shapes, "scale": scale}

    def fitted(self, width: int, height: int) -> Self:
        """The same shapes on a picture of this size. Raises `ConfigError` if its proportions differ."""
        if not width or not height:  # A live input was stopped before its first frame.
            return self
        drawn_width, drawn_height = self.size or (width, height)
        across, down = width / drawn_width, height / drawn_height
        if not math.isclose(across, down, rel_tol=_ASPECT_TOLERANCE):
            raise ConfigError(
                f"The scene was drawn on a {drawn_width}x{drawn_height} picture, and this {width}x{height} "
                "one has other proportions; draw it again with bgsep draw."
            )

        def moved(shape: Any) -> Any:
            return shape._replace(points=tuple((x * across, y * down) for x, y in shape.points))

        zones, lines, ignore = (tuple(map(moved, shapes)) for shapes in (self.zones, self.lines, self.ignore))
        return type(self)(zones, lines, ignore, self.scale and moved(self.scale), (width, height))

    def joined(self, zones: Iterable[Zone], lines: Iterable[Line]) -> Self:
        """With more shapes. Raises `ConfigError` if two of one kind then have one name."""
        scene = self._replace(zones=(*self.zones, *zones), lines=(*self.lines, *lines))
        for kind, shapes in (("zone", scene.zones), ("line", scene.lines)):
            for name, count in Counter(shape.name for shape in shapes).items():
                if count > 1:
                    raise ConfigError(f"{count} {kind}s are named {name!r}; give each its own name.")
        return scene


def as_lists(shapes: Iterable[Zone | Line]) -> dict[str, list[list[float]]]:
    """Points by name, as JSON and TOML hold them."""
    return {shape.name: [list(point) for point in shape.points] for shape in shapes}


def parse_zones(texts: Iterable[str]) -> tuple[Zone, ...]:
    """From the values of `--zone`. Raises `ConfigError`."""
    return (
        Scene()
        .joined([zone_of(*named) for named in _parsed(texts, "--zone", "door=10,20,110,220")], ())
        .zones
    )


def parse_lines(texts: Iterable[str]) -> tuple[Line, ...]:
    """From the values of `--line`. Raises `ConfigError`."""
    return (
        Scene()
        .joined((), [line_of(*named) for named in _parsed(texts, "--line", "gate=0,170,319,170")])
        .lines
    )


def _parsed(texts: Iterable[str], flag: str, example: str) -> Iterator[tuple[str, list[Point]]]:
    for text in texts:
        name, _, listed = text.rpartition("=")
        try:
            values = [float(value) for value in listed.split(",")]
            points = list(zip(values[::2], values[1::2], strict=True))
        except ValueError:
            points = []
        if not name.strip() or not points:
            raise ConfigError(f"{flag} must be a name and pairs of numbers, like {example}, not {text!r}.")
        yield name.strip(), points


def zones_from(given: object) -> tuple[Zone, ...]:
    """From a caller's mapping of names to points. Raises `ConfigError`."""
    return tuple(zone_of(name, points) for name, points in _named(given, "zones").items())


def lines_from(given: object) -> tuple[Line, ...]:
    """From a caller's mapping of names to points. Raises `ConfigError`."""
    return tuple(line_of(name, points) for name, points in _named(given, "lines").items())


def _named(given: object, argument: str) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise ConfigError(f"{argument} must map names to points, like {{'door': [(10, 20), (110, 220)]}}.")
    return given


def zone_of(name: str, given: object, kind: str = "zone") -> Zone:
    """Two points are a rectangle's opposite corners. Raises `ConfigError`."""
    if len(points := points_of(given)) < 2:
        raise ConfigError(f"The {kind} {name!r} needs two or more points, each an x and a y in pixels.")
    if len(points) == 2:
        (left, top), (right, bottom) = points
        points = (left, top), (right, top), (right, bottom), (left, bottom)
    return Zone(name, points)


def line_of(name: str, given: object) -> Line:
    """Raises `ConfigError`."""
    if len(points := points_of(given)) != 2 or points[0] == points[1]:
        raise ConfigError(f"The line {name!r} needs two different points, each an x and a y in pixels.")
    return Line(name, points)


def points_of(given: Any) -> tuple[Point, ...]:
    """Empty unless all are pairs of numbers that could lie in or near a picture."""
    try:
        points = tuple((_coordinate(x), _coordinate(y)) for x, y in given)
    except (TypeError, ValueError, OverflowError):
        return ()
    return points if all(abs(value) <= _FARTHEST for point in points for value in point) else ()


def _coordinate(value: object) -> float:
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
