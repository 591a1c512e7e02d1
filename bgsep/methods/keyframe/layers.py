"""The default method's result, which keeps little and draws its layers only when they are read."""

import threading
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias, cast
from weakref import WeakSet

import cv2
import numpy as np

from bgsep.frames import AnyFrame, LazyFrame, PlanarFrame
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Buffer, to_host
from bgsep.kernels.interface import Kernels
from bgsep.kernels.masks import edges
from bgsep.kernels.masks.bits import Runs
from bgsep.methods.grid import Grid
from bgsep.methods.result import PlanarResult, Result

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
        if self._look.is_like(earlier._look):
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

    runs: Runs
    pixels: Image

    @classmethod
    def of(cls, frame: Image, runs: Runs) -> Self:
        return cls(runs, edges.pack(frame.reshape(*frame.shape[:2], -1), runs))

    def draw_on(self, picture: Image, mask: Image) -> Image:
        edges.unpack(self.pixels, self.runs, mask, picture.reshape(*mask.shape, -1))
        return picture


class KeptFrame(NamedTuple):
    """A decoder's frame or a GPU's, which nobody writes to and so needs no copy."""

    frame: LazyFrame
    planes: Image | None
    """The model's planes of a decoder's frame."""

    def draw_on(self, picture: Image, mask: Image) -> Image:
        return cast(Image, cv2.copyTo(self.frame.image, mask, picture))


Kept: TypeAlias = KeptPixels | KeptFrame


def keep(frame: AnyFrame, sent: Image, runs: Runs) -> Kept:
    """What a result keeps of its frame. `sent` is what went to the device, and `runs` cover the mask."""
    if isinstance(frame, np.ndarray):
        return KeptPixels.of(frame, runs)
    return KeptFrame(frame, sent if isinstance(frame, PlanarFrame) else None)


class KeyFrameResult(PlanarResult):
    """A result that has its background as planes."""

    def __init__(self, grid: Grid, mask: Image, kept: Kept, background: LazyPicture) -> None:
        self._grid, self._mask, self._kept, self._background = grid, mask, kept, background

    def background_planes(self) -> Image:
        return self._even_planes

    def repeat_background(self, earlier: Result) -> None:
        if isinstance(earlier, KeyFrameResult):
            self._background.repeat(earlier._background)

    def background_luma(self, first: int, step: int) -> Image:
        if (rows := self._background.read_luma(first, step)) is None:
            return super().background_luma(first, step)
        height, width = self._mask.shape
        return rows[: len(range(first, height, step)), :width]

    def frame_planes(self) -> list[Image] | None:
        planes = self._kept.planes if isinstance(self._kept, KeptFrame) else None
        return None if planes is None else self._grid.split(planes)

    @cached_property
    def _even_planes(self) -> Image:
        return self._grid.to_even_planes(self._background.read())

    @cached_property
    def background(self) -> Image:
        if isinstance(self._kept, KeptFrame) and isinstance(self._kept.frame, PlanarFrame):
            return self._kept.frame.decoder.planes_to_bgr(self._even_planes)
        return self._grid.to_frame(self._background.read())

    @cached_property
    def foreground(self) -> Image:
        return self._kept.draw_on(np.zeros(self._grid.frame_shape, np.uint8), self._mask)

    @cached_property
    def reconstruction(self) -> Image:
        return self._kept.draw_on(self.background.copy(), self._mask)

    def _near_mask(self) -> Image:
        return self._kept.draw_on(self.background.copy(), np.full_like(self._mask, 255))
