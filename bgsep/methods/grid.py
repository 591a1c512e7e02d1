"""The three forms of a picture: the caller's frame, its 4:2:0 planes, and the grid of cells."""

import math
from typing import Any, TypeAlias, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.frames import split_planes
from bgsep.images import Image, to_luma

Gridded: TypeAlias = NDArray[np.float32]
"""Y, Cb and Cr of each cell, 3 x h x w; or one of those planes."""


_MOST_CELLS = 105_000  # takes CIF video whole; the default method's lengths were chosen on such frames


def dilate(mask: Image, radius: int) -> Image:
    return cast(Image, cv2.dilate(mask, np.ones((2 * radius + 1,) * 2, np.uint8)))


class Grid:
    """The sizes of all three forms, for frames of one shape.

    The window keeps every pixel. Objects are found on the grid, so that one set of lengths suits any frame.

    Attributes:
        scale: the side of a cell, in pixels.
        padded_size: the height and width of the planes, which hold whole cells.
        shape: the rows and columns of cells.
        is_smoothed: whether gridded pictures are blurred a little, as a cell of one pixel averages no noise.
        samples: the length of the planes. Each sample is a row of the window.
    """

    def __init__(self, shape: tuple[int, ...], scale: int | None = None) -> None:
        """A canvas gives the `scale` of its frames. Otherwise that follows from the shape."""
        self.frame_shape = shape
        self.scale = scale or math.ceil(math.sqrt(shape[0] * shape[1] / _MOST_CELLS))
        unit = math.lcm(2, self.scale)  # whole cells and whole chroma samples
        self.height, self.width = (-(-side // unit) * unit for side in shape[:2])
        self.padded_size = (self.height, self.width)
        self.shape = (self.height // self.scale, self.width // self.scale)
        self.is_smoothed = self.scale == 1
        self.cells = self.shape[0] * self.shape[1]
        self.luma_size = self.height * self.width
        self.samples = self.luma_size * 3 // 2

    def to_frame(self, planes: Image) -> Image:
        """From planes to a picture of the frames' own shape."""
        frame = cast(Image, cv2.cvtColor(planes.reshape(-1, self.width), cv2.COLOR_YUV2BGR_I420))
        height, width, *channels = self.frame_shape
        return np.ascontiguousarray((frame if channels else to_luma(frame))[:height, :width])

    def to_even_planes(self, planes: Image) -> Image:
        """Crop planes to the frames' size rounded up to even, and lay them out as OpenCV's I420."""
        height, width = (side + side % 2 for side in self.frame_shape[:2])
        if (height, width) != (self.height, self.width):
            planes = np.concatenate(self.split(planes), axis=None)
        return planes.reshape(-1, width)

    def split(self, planes: Image) -> list[Image]:
        """Views of Y, Cb and Cr, cropped to the frames' size rounded up to even."""
        height, width = ((side + 1) // 2 for side in self.frame_shape[:2])
        luma, *chroma = split_planes(planes.reshape(-1, self.width))
        return [luma[: 2 * height, : 2 * width], *(plane[:height, :width] for plane in chroma)]

    def touched_cells(self, pixels: Image) -> Image:
        """255 for each cell that holds a set pixel."""
        padded = np.pad(pixels, ((0, self.height - len(pixels)), (0, self.width - pixels.shape[1])), "edge")
        cells = padded.reshape(self.shape[0], self.scale, -1, self.scale)
        return cast(Image, cells.any((1, 3)) * np.uint8(255))

    def pixels_of(self, cells: NDArray[Any]) -> NDArray[Any]:
        """A picture of the frames' size, in which each pixel has its cell's value."""
        pixels = cv2.resize(cells, (self.width, self.height), interpolation=cv2.INTER_NEAREST)
        return pixels[: self.frame_shape[0], : self.frame_shape[1]]

    def samples_of(self, cells: Image) -> NDArray[np.int64]:
        """3 x n, for the samples of the set cells: each one's place, the place of its luma, and its plane."""
        offsets = np.arange(self.scale)
        cell_y, cell_x = np.divmod(np.flatnonzero(cells.ravel() > 0), self.shape[1])
        y = cell_y[:, None, None] * self.scale + offsets[:, None]
        x = cell_x[:, None, None] * self.scale + offsets
        luma, is_corner = y * self.width + x, (y % 2 == 0) & (x % 2 == 0)
        blue, corners = self.luma_size + (y // 2 * (self.width // 2) + x // 2)[is_corner], luma[is_corner]
        places = np.concatenate([luma, blue, blue + self.luma_size // 4], axis=None)
        planes = np.repeat([0, 1, 2], [luma.size, len(blue), len(blue)])
        return np.stack([places, np.concatenate([luma, corners, corners], axis=None), planes], dtype=np.int64)
