"""Pictures that are drawn only if someone asks, from a model that will not stay as it is."""

import threading
from collections.abc import Callable
from weakref import WeakSet

from torch import Tensor


class _Deferred:
    def __init__(self, draw: Callable[[], Tensor], asked: threading.Event) -> None:
        self._content: Callable[[], Tensor] | Tensor = draw
        self._asked = asked
        self._lock = threading.Lock()  # a result may be read in one thread while another separates

    def __call__(self) -> Tensor:
        """The picture, on the host."""
        self._asked.set()
        self._content = picture = self.draw().cpu()
        return picture

    def draw(self) -> Tensor:
        with self._lock:
            if not isinstance(self._content, Tensor):
                self._content = self._content()
            return self._content


class DeferredPictures:
    def __init__(self) -> None:
        self._held: WeakSet[_Deferred] = WeakSet()
        self._asked = threading.Event()

    def are_wanted(self) -> bool:
        """Whether a picture has been asked for since the last call. If so, the next probably will be."""
        if asked := self._asked.is_set():
            self._asked.clear()
        return asked

    def defer(self, draw: Callable[[], Tensor]) -> Callable[[], Tensor]:
        picture = _Deferred(draw, self._asked)
        self._held.add(picture)
        return picture

    def settle(self) -> None:
        """Draw those that are still held, and leave them on the device. Call before the model changes."""
        for picture in list(self._held):
            picture.draw()
        self._held.clear()
