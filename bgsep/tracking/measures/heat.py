"""Add up the time that the tracks' centroids spend in each cell of the scene."""

import math

import numpy as np

from bgsep.tracking.measures.following import Follower, Sighting
from bgsep.tracking.measures.records import Heatmap

_CELLS, _SMALLEST_CELL = 64, 4  # along the longer side; in pixels


class Heat(Follower):
    """It keeps nothing of any one track, so it can follow them all."""

    def __init__(self, width: int, height: int) -> None:
        self._width, self._height = width, height
        self._cell = max(math.ceil(max(width, height) / _CELLS), _SMALLEST_CELL)
        self._seconds = np.zeros((math.ceil(height / self._cell), math.ceil(width / self._cell)))
        self.outside_s = 0.0

    @property
    def map(self) -> Heatmap:
        return Heatmap(self._seconds.copy(), self._cell)

    def step(self, before: Sighting | None, now: Sighting) -> tuple[()]:
        """The step's time is spread along it, or a fast thing would leave a row of dots."""
        if before:
            (from_x, from_y), (to_x, to_y) = before.point, now.point
            parts = min(1 + int(4 * math.dist(before.point, now.point) / self._cell), 4 * _CELLS)
            part_s = (now.moment.time_s - before.moment.time_s) / parts
            for part in range(parts):
                share = (part + 0.5) / parts
                x, y = from_x + share * (to_x - from_x), from_y + share * (to_y - from_y)
                if 0 <= x < self._width and 0 <= y < self._height:
                    self._seconds[int(y // self._cell), int(x // self._cell)] += part_s
                else:
                    self.outside_s += part_s
        return ()
