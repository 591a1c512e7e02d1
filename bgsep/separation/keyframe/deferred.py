"""Pictures that are drawn only if someone asks, from a model that will not stay as it is."""

import threading
from collections.abc import Callable
from weakref import WeakSet

from bgsep.images import Image


class _Deferred:
    def __init__(self, draw: Callable[[], Image]) -> None:
        self._content: Callable[[], Image] | Image = draw
        self._lock = threading.Lock()  # a result may be read in one thread while another separates

    def __call__(self) -> Image:
        with self._lock:
            if callable(self._content):
                self._content = self._content()
            return self._content


class DeferredPictures:
    def __init__(self) -> None:
        self._held: WeakSet[_Deferred] = WeakSet()

    def defer(self, draw: Callable[[], Image]) -> Callable[[], Image]:
        picture = _Deferred(draw)
        self._held.add(picture)
        return picture

    def settle(self) -> None:
        """Draw those that are still held. Call before the model changes."""
        for picture in list(self._held):
            picture()
        self._held.clear()
