"""The default method's result, which keeps little and draws its layers only when they are read."""

import threading
from collections.abc import Callable
from functools import cached_property
from weakref import WeakSet

import numpy as np
from torch import Tensor

from bgsep.images import Image
from bgsep.kernels.device import Backend, as_array
from bgsep.methods.grid import Grid
from bgsep.methods.keyframe.objects import Foreground
from bgsep.methods.result import PlanarResult


class LazyPicture:
    """A picture that is drawn on the device at most once. It does not keep the model alive."""

    def __init__(self, draw: Callable[[], Tensor], was_read: threading.Event, backend: Backend) -> None:
        self._content: Callable[[], Tensor] | Tensor = draw
        self._was_read, self._backend = was_read, backend
        self._lock = threading.Lock()  # a result may be read in one thread while another separates

    def read(self) -> Image:
        """The picture, on the host."""
        self._was_read.set()
        with self._backend.at_work():
            self._content = picture = self.draw().cpu()
        return as_array(picture)

    def draw(self) -> Tensor:
        with self._lock:
            if not isinstance(self._content, Tensor):
                self._content = self._content()
            return self._content


class LazyPictures:
    """The lazy pictures that callers still hold, all of which depend on a basis that will change."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._held: WeakSet[LazyPicture] = WeakSet()
        self._was_read = threading.Event()

    def add(self, draw: Callable[[], Tensor]) -> LazyPicture:
        picture = LazyPicture(draw, self._was_read, self._backend)
        self._held.add(picture)
        return picture

    def was_one_read(self) -> bool:
        """Whether any has been read since the last call."""
        if was_read := self._was_read.is_set():
            self._was_read.clear()
        return was_read

    def draw_all(self) -> None:
        """Draw those that are still held, and leave them on the device. Call it before the basis changes."""
        for picture in list(self._held):
            picture.draw()
        self._held.clear()


class KeyFrameResult(PlanarResult):
    """A result that keeps no frame: only the foreground's pixels, and the background as planes."""

    def __init__(self, grid: Grid, foreground: Foreground, background: LazyPicture) -> None:
        self._grid, self._foreground, self._background = grid, foreground, background

    @property
    def mask(self) -> Image:
        return self._foreground.mask

    def background_planes(self) -> Image:
        return self._even_planes

    @cached_property
    def _even_planes(self) -> Image:
        return self._grid.to_even_planes(self._background.read())

    @cached_property
    def background(self) -> Image:
        return self._grid.to_frame(self._background.read())

    @cached_property
    def foreground(self) -> Image:
        return self._foreground.draw_on(np.zeros(self._grid.frame_shape, np.uint8))

    @cached_property
    def reconstruction(self) -> Image:
        return self._foreground.draw_on(self.background.copy())
