"""Number a scene that is known to hold N things from 1 to N, however often its tracks break."""

import numpy as np

from bgsep.tracking.matching import cheapest_pairs
from bgsep.tracking.records import Objects, some_of

_LEAST_SHARE = 0.3  # So much smaller than the others, an object is a piece or a speck.
_AREA_MEMORY = 0.05
_UNUSED_COST, _MISS_COST = 4.0, 1e6


class Roster:
    """A new track takes the free number that was last seen nearest to it. With none free, it is left out.

    Attributes:
        found: how many things the last frame seemed to hold, whether or not each got a number.
    """

    def __init__(self, count: int) -> None:
        self._holder = np.zeros(count, np.int64)
        self._place, self._area = np.zeros((count, 2)), np.zeros(count)
        self.found = 0

    @property
    def numbers_given(self) -> int:
        return int(np.count_nonzero(self._area))

    def renumbered(self, objects: Objects) -> Objects:
        """The next frame's objects."""
        # Sizes are judged by the middle one of the N largest, be they seen now or remembered.
        largest = np.sort(np.concatenate([objects.area, self._area[~np.isin(self._holder, objects.track)]]))
        largest = largest[largest > 0][-len(self._area) :]
        least = _LEAST_SHARE * largest[len(largest) // 2] if len(largest) else 0
        is_speck = self._area < least / 2
        self._holder[is_speck], self._area[is_speck] = 0, 0
        held, holders = np.nonzero(objects.track[:, None] == self._holder)
        number = np.full(len(objects), -1)
        number[held] = holders
        new = np.flatnonzero((number < 0) & (objects.area >= least))
        self.found = len(held) + len(new)
        if len(new) and len(free := np.setdiff1d(np.arange(len(self._area)), holders)):
            rows, columns = np.arange(len(new)).repeat(len(free)), np.tile(free, len(new))
            area, known = objects.area[new[rows]], self._area[columns]
            way = np.hypot(*(objects.centroid[new[rows]] - self._place[columns]).T) / np.sqrt(area)
            # Of two that want the last number, the larger gets it.
            cost = np.where(known > 0, np.log1p(way), _UNUSED_COST + 1e-6 * columns) - np.log(area)
            number[new] = cheapest_pairs(rows, columns, cost, np.full(len(new), _MISS_COST))
        shown = np.flatnonzero(number >= 0)
        shown = shown[np.argsort(number[shown])]
        objects, number = some_of(objects, shown), number[shown]
        self._holder[number], self._place[number] = objects.track, objects.centroid
        known = self._area[number]
        self._area[number] += np.where(known > 0, _AREA_MEMORY, 1) * (objects.area - known)
        return Objects(objects.xyxy, number + 1, objects.centroid, objects.area)
