"""Track only when objects are asked for, whenever and from whichever thread that happens.

The tracker needs its masks in order. So reading a frame's objects first tracks every earlier frame that
somebody still holds, and of the frames that were let go it uses only the camera's motion.
"""

import weakref
from collections import deque
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple

from bgsep.images import Image
from bgsep.tracking.geometry import CameraMotion, joined
from bgsep.tracking.records import Objects

if TYPE_CHECKING:
    from bgsep.tracking.roster import Roster
    from bgsep.tracking.tracker import Tracker

_FEWEST_TO_SWEEP = 64


class LazyObjects:
    """One frame's objects, which are found when they are first read or pickled."""

    def __init__(self, found: Objects | None, pending: "tuple[LazyTracker, Image] | None" = None) -> None:
        self.found, self.pending = found, pending

    def read(self) -> Objects:
        if pending := self.pending:
            pending[0].catch_up_to(self)
        assert self.found is not None
        return self.found

    def __reduce__(self) -> tuple[Any, ...]:
        return LazyObjects, (self.read(),)


class _Waiting(NamedTuple):
    objects: "weakref.ref[LazyObjects]"
    time_s: float
    camera: CameraMotion
    before: CameraMotion
    """Through the frames just before this one that were let go and swept out."""


class LazyTracker:
    """Hands out a `LazyObjects` for each mask, and keeps nothing of those that are dropped unread."""

    def __init__(self, min_area: int = 0, individuals: int = 0) -> None:
        self._min_area, self._individuals = min_area, individuals
        self._tracker: Tracker | None = None
        self._roster: Roster | None = None
        self._waiting: deque[_Waiting] = deque()
        self._sweep_at = _FEWEST_TO_SWEEP
        self._lock = Lock()

    def add(self, mask: Image, time_s: float, camera: CameraMotion) -> LazyObjects:
        objects = LazyObjects(None, (self, mask))
        with self._lock:
            self._waiting.append(_Waiting(weakref.ref(objects), time_s, camera, CameraMotion()))
            if len(self._waiting) >= self._sweep_at:
                self._sweep()
        return objects

    def _start(self) -> "Tracker":
        if self._tracker is None:
            # SciPy is slow to load.
            from bgsep.tracking.roster import Roster
            from bgsep.tracking.tracker import Tracker

            self._tracker = Tracker(self._min_area)
            self._roster = Roster(self._individuals) if self._individuals else None
        return self._tracker

    def catch_up_to(self, wanted: LazyObjects) -> None:
        with self._lock:
            tracker = self._start()
            while wanted.pending:
                frame = self._waiting[0]
                tracker.skip(frame.before)
                if (objects := frame.objects()) and objects.pending:
                    found = tracker.update(objects.pending[1], frame.time_s, frame.camera)
                    objects.found = self._roster.renumbered(found) if self._roster else found
                    objects.pending = None
                else:
                    tracker.skip(frame.camera)
                self._waiting.popleft()

    def _sweep(self) -> None:
        """Fold the frames that were let go into the next that is held. The newest always is."""
        held, move = deque[_Waiting](), CameraMotion()
        for frame in self._waiting:
            move = joined(move, frame.before)
            if frame.objects():
                held.append(frame._replace(before=move))
                move = CameraMotion()
            else:
                move = joined(move, frame.camera)
        self._waiting, self._sweep_at = held, max(2 * len(held), _FEWEST_TO_SWEEP)
