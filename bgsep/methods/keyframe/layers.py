"""The pictures of the default method's results, which keep little and are drawn only when they are read."""

import threading
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakSet

import numpy as np

from bgsep.frames import AnyFrame, PlanarFrame
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Buffer, to_host
from bgsep.kernels.interface import Kernels
from bgsep.kernels.masks import edges
from bgsep.kernels.masks.bits import Runs
from bgsep.methods.grid import Grid
from bgsep.result import Pictures, Planes

_UNSEEN_LEVELS = 0.5  # what rounding to bytes does anyway


class Drawing(NamedTuple):
    """All that a background is drawn from."""

    basis: Buffer
    coefficients: Buffer
    height: int
    width: int

    def planes(self, kernels: Kernels) -> Buffer:
        return kernels.render_bytes(**self._asdict())


class Look(NamedTuple):
    """Tells two backgrounds apart without drawing them."""

    columns: Buffer
    """Samples of the basis, from `sample_columns`. Each state of the basis has its own buffer."""
    coefficients: Buffer

    def is_like(self, other: "Look") -> bool:
        """On a GPU it never is, as finding out would cost a wait."""
        if self.columns is not other.columns or not isinstance(self.columns, np.ndarray):
            return False
        return bool(np.abs((self.coefficients - other.coefficients) @ self.columns).max() < _UNSEEN_LEVELS)


class LazyPicture:
    """A picture that is drawn on the device at most once. It does not keep the model alive."""

    def __init__(
        self, content: Drawing | Buffer, look: Look, was_read: threading.Event, backend: Backend
    ) -> None:
        self._content, self._look, self._was_read, self._backend = content, look, was_read, backend
        self._lock = threading.Lock()  # a result may be read in one thread while another separates

    def read(self) -> Image:
        """The planes, on the host."""
        self._was_read.set()
        with self._backend.at_work():
            self._content = picture = to_host(self.draw())
        return picture

    def repeat(self, earlier: "LazyPicture") -> None:
        """Become the earlier picture if the two look alike. Its look comes too, so no drift goes unseen."""
        # An idle frame has the very picture of the frame before, whose lock cannot be taken twice.
        if earlier is not self and self._look.is_like(earlier._look):
            with self._lock:
                self._content, self._look = earlier.draw(), earlier._look

    def read_luma(self, first: int, step: int) -> Image | None:
        """Only some rows of the luma, if that spares drawing the whole."""
        with self._lock:
            if not isinstance(drawing := self._content, Drawing) or str(self._backend.device) != "cpu":
                return None
            return to_host(self._backend.kernels.render_luma(**drawing._asdict(), first=first, step=step))

    def draw(self) -> Buffer:
        with self._lock:
            if isinstance(self._content, Drawing):
                self._content = self._content.planes(self._backend.kernels)
            return self._content


class LazyPictures:
    """The lazy pictures that callers still hold, all of which depend on a basis that will change."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._held: WeakSet[LazyPicture] = WeakSet()
        self._earlier: WeakSet[LazyPicture] = WeakSet()
        self._was_read = threading.Event()

    def add(self, drawing: Drawing, columns: Buffer, drawn: Image | None) -> LazyPicture:
        look = Look(columns, drawing.coefficients)
        if drawn is not None:
            return LazyPicture(drawn, look, self._was_read, self._backend)
        self._held.add(picture := LazyPicture(drawing, look, self._was_read, self._backend))
        return picture

    def was_one_read(self) -> bool:
        """Whether any has been read since the last call."""
        if was_read := self._was_read.is_set():
            self._was_read.clear()
        return was_read

    def set_aside(self) -> None:
        """Call it when a step takes up a new basis. The old one lasts until the next step writes over it.

        By then most results that were only waiting in a queue have gone, and need never be drawn.
        """
        self._held, self._earlier = self._earlier, self._held

    def draw_earlier(self) -> None:
        """Draw those that were set aside and are still held, and leave them on the device."""
        if self._earlier:
            for picture in list(self._earlier):
                picture.draw()
            self._earlier.clear()

    def draw_all(self) -> None:
        """Call it before both the present basis and the old one change."""
        self.draw_earlier()
        self.set_aside()
        self.draw_earlier()


class KeptPixels(NamedTuple):
    """A copy of a frame's pixels in and near its mask, as the caller may reuse the frame's buffer."""

    shape: tuple[int, ...]
    runs: Runs
    pixels: Image

    def draw_on(self, picture: Image, mask: Image) -> Image:
        edges.unpack(self.pixels, self.runs, mask, picture.reshape(*mask.shape, -1))
        return picture


class _LazyPlanes(Planes):
    """Planes that can be drawn in part, or not at all."""

    def __init__(self, picture: LazyPicture, grid: Grid, sent: Callable[[], Image] | None) -> None:
        frame_planes = None if sent is None else lambda: grid.split(sent())
        super().__init__(lambda: grid.to_even_planes(picture.read()), frame_planes)
        self._picture = picture

    def luma_rows(self, rows: slice) -> Image:
        luma = self._picture.read_luma(rows.start, rows.step)
        return (
            super().luma_rows(rows) if luma is None else luma[: len(range(rows.start, rows.stop, rows.step))]
        )

    def repeat(self, earlier: Planes) -> None:
        if isinstance(earlier, _LazyPlanes):
            self._picture.repeat(earlier._picture)


def lazy_pictures(
    frame: AnyFrame, sent: Callable[[], Image], runs: Runs, background: LazyPicture, grid: Grid
) -> Pictures:
    """`sent` gives the frame as it goes to the device, and `runs` cover its mask."""
    if isinstance(frame, PlanarFrame):
        planes = _LazyPlanes(background, grid, sent)
        return Pictures(frame, lambda: frame.decoder.planes_to_bgr(planes.background), planes=planes)
    kept: AnyFrame | KeptPixels = frame
    if isinstance(frame, np.ndarray):
        kept = KeptPixels(frame.shape, runs, edges.pack(frame.reshape(*frame.shape[:2], -1), runs))
    return Pictures(
        kept, lambda: grid.to_frame(background.read()), planes=_LazyPlanes(background, grid, None)
    )
