"""The forms that a frame takes on its way to a method.

Video stores a plane of luma, and two of chroma at half the width and height (4:2:0). Turning those into
BGR and back takes longer than finding the mask, so a run does it only when it must.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image


class Colours(NamedTuple):
    """What the samples of a frame mean."""

    red_weight: float
    blue_weight: float
    """The shares of red and of blue in the luma."""
    is_full_range: bool

    def to_bgr(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The Y, Cb and Cr of black; and what a step in each of those adds to B, G and R, a row for each."""
        red, blue, is_full = self
        luma, chroma = (1, 1) if is_full else (255 / 219, 255 / 224)
        to_blue, to_red, green = 2 * (1 - blue) * chroma, 2 * (1 - red) * chroma, 1 - red - blue
        steps = [[luma] * 3, [to_blue, -to_blue * blue / green, 0], [0, -to_red * red / green, to_red]]
        return np.array([0 if is_full else 16, 128, 128], np.float32), np.array(steps, np.float32)


class Decoder(Protocol):
    """Turns planes into BGR. FFmpeg's way is a level darker than OpenCV's, so all layers must take one."""

    def to_bgr(self) -> Image:
        """A new picture of the frame."""

    def planes_to_bgr(self, planes: Image) -> Image:
        """A picture of other planes: I420, in BT.601's limited range."""


class PlanarFrame:
    """A decoded 8-bit frame with even sides. Nothing may write to it.

    Attributes:
        planes: Y, Cb and Cr. Each is contiguous, with rows that may run on beyond the picture.
        shape: that of its BGR picture.
    """

    def __init__(
        self, planes: list[Image], height: int, width: int, colours: Colours, decoder: Decoder
    ) -> None:
        self.planes, self.shape, self.colours, self.decoder = planes, (height, width, 3), colours, decoder

    @cached_property
    def image(self) -> Image:
        return self.decoder.to_bgr()

    @property
    def luma(self) -> Image:
        return self.planes[0][:, : self.shape[1]]

    def copy(self) -> Self:
        """It never changes, so it is its own copy."""
        return self


class LazyFrame(Protocol):
    """Any other frame whose picture costs time, such as one that is on a GPU."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def image(self) -> Image: ...

    def copy(self) -> Self: ...


AnyFrame: TypeAlias = Image | PlanarFrame | LazyFrame


def as_image(frame: AnyFrame) -> Image:
    return frame if isinstance(frame, np.ndarray) else frame.image


@dataclass(frozen=True)
class Frame:
    """One picture of a source, and its time."""

    picture: AnyFrame
    """In BGR, unless the source was asked for planes. The source does not reuse its memory."""
    time_s: float
    """0 for the first frame, and later for each that follows."""

    @property
    def image(self) -> Image:
        """The picture in BGR."""
        return as_image(self.picture)


def split_planes(planes: Image) -> list[Image]:
    """Views of Y, Cb and Cr, from one array in which they lie below each other as OpenCV's I420."""
    height, width = len(planes) * 2 // 3, planes.shape[1]
    return [planes[:height], *planes[height:].reshape(2, height // 2, width // 2)]
