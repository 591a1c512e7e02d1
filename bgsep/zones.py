"""Named polygons of the picture, each of which has its own events. `--help` imports this module."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bgsep.errors import ConfigError

_FARTHEST = 1e6  # pixels; far beyond any picture


class Zone(NamedTuple):
    """A polygon in pixels of the picture as a player shows it, whose top left corner is (0, 0)."""

    name: str
    points: tuple[tuple[float, float], ...]


def parse_zones(texts: Iterable[str]) -> tuple[Zone, ...]:
    """From the values of `--zone`. Raises `ConfigError`."""
    zones = []
    for text in texts:
        name, _, listed = text.rpartition("=")
        try:
            values = [float(value) for value in listed.split(",")]
            points = list(zip(values[::2], values[1::2], strict=True))
        except ValueError:
            points = []
        if not name.strip() or not points:
            raise ConfigError(
                f"--zone must be a name and pairs of numbers, like door=10,20,110,220, not {text!r}."
            )
        zones.append(_zone(name.strip(), points))
    for name, count in Counter(zone.name for zone in zones).items():
        if count > 1:
            raise ConfigError(f"{count} zones are named {name!r}; give each its own name.")
    return tuple(zones)


def zones_from(given: object) -> tuple[Zone, ...]:
    """From a caller's mapping of names to points. Raises `ConfigError`."""
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise ConfigError("zones must map names to points, like {'door': [(10, 20), (110, 220)]}.")
    return tuple(_zone(name, points) for name, points in given.items())


def _zone(name: str, given: Any) -> Zone:
    """Two points are a rectangle's opposite corners."""
    try:
        points = [(_coordinate(x), _coordinate(y)) for x, y in given]
    except (TypeError, ValueError):
        points = []
    if len(points) < 2 or not all(abs(value) <= _FARTHEST for point in points for value in point):
        raise ConfigError(f"The zone {name!r} needs two or more points, each an x and a y in pixels.")
    if len(points) == 2:
        (left, top), (right, bottom) = points
        points = [(left, top), (right, top), (right, bottom), (left, bottom)]
    return Zone(name, tuple(points))


def _coordinate(value: object) -> float:
    return float(value) if isinstance(value, numbers.Real) else math.nan
