"""What every method offers the pipeline, and what it returns for a frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast, runtime_checkable

import cv2

from bgsep.images import Image

if TYPE_CHECKING:
    from bgsep.config import Config


class CameraMotion(NamedTuple):
    """How the camera has moved since the frame before.

    Args:
        x: pixels to the right.
        y: pixels down.
        roll: degrees clockwise, as seen from behind the camera.
        zoom: above 1 if it has zoomed in.
        aligned: whether the frame was aligned to the model. If not, the camera is taken to have stood still.
        lost: whether alignment was lost, so that the model started again with this frame.
    """

    x: float = 0.0
    y: float = 0.0
    roll: float = 0.0
    zoom: float = 1.0
    aligned: bool = False
    lost: bool = False


class Result:
    """The layers of one frame, as uint8 arrays. All but the mask are computed on first use.

    A result stays right however many frames follow it. Separators make results; callers only read them.

    Args:
        frame: the frame that was separated. The result keeps it, so it must not change afterwards.
        mask: its mask.
        background: draws the background, when that is first read.
        reconstruction: draws the reconstruction, if it is not the foreground laid over the background.

    Attributes:
        camera: how the camera moved, as `x`, `y`, `roll`, `zoom`, `aligned` and `lost`.
    """

    camera = CameraMotion()

    def __init__(
        self,
        frame: Image,
        mask: Image,
        background: Callable[[], Image],
        reconstruction: Callable[[], Image] | None = None,
    ) -> None:
        self._frame = frame
        self._mask = mask
        self._make_background = background
        self._make_reconstruction = reconstruction

    @property
    def mask(self) -> Image:
        """Height x width: 255 on foreground, 0 elsewhere."""
        return self._mask

    @cached_property
    def background(self) -> Image:
        """The scene without its moving things, shaped like the frame."""
        return self._make_background()

    @cached_property
    def foreground(self) -> Image:
        """The frame where the mask is set, black elsewhere."""
        return cast(Image, cv2.copyTo(self._frame, self._mask))

    @cached_property
    def reconstruction(self) -> Image:
        """The frame as the model explains it: L + S, or the foreground laid over the background."""
        if self._make_reconstruction:
            return self._make_reconstruction()
        return cast(Image, cv2.copyTo(self._frame, self._mask, self.background.copy()))


class PlanarResult(Result, ABC):
    """A result that has its background as 4:2:0 planes, which an encoder can take as they are."""

    @abstractmethod
    def background_planes(self) -> Image:
        """Y above Cb and Cr, as OpenCV lays out I420, at the frame's size rounded up to even."""


class Method(Protocol):
    """Any way of separating frames. The pipeline knows no more of a method than this."""

    @property
    def device(self) -> str:
        """Where the work is done, such as "cpu" or "cuda:0"."""

    @property
    def kernels(self) -> str | None:
        """Which were taken, if the method has a choice of them."""

    @property
    def read_ahead_frames(self) -> int:
        """How many of the input's first frames `read_ahead` would like to see; 0 for none."""

    def read_ahead(self, frames: Iterable[Image]) -> None:
        """Study the input's first frames. Optional; `apply` then still starts from frame 1."""

    def apply(self, frame: Image) -> Result:
        """Separate the next frame."""


@runtime_checkable
class Savable(Protocol):
    """What a method offers besides `Method` if it has a model that can be saved."""

    @property
    def config(self) -> "Config":
        """The settings that it runs and is saved with. It may have adjusted those that it was given."""

    def save(self, path: Path) -> None:
        """Write all that has been learnt to a file."""
