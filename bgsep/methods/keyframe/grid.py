"""The three forms of a picture: the caller's frame, its 4:2:0 planes, and the grid of cells."""

import math
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_luma
from bgsep.methods.keyframe import tuning


class Layout:
    """The window keeps every pixel. Objects are found on a grid, so that one set of sizes suits any frame."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.scale = math.ceil(math.sqrt(shape[0] * shape[1] / tuning.MOST_CELLS))
        unit = math.lcm(2, self.scale)  # whole cells and whole chroma samples
        self.height, self.width = (-(-side // unit) * unit for side in shape[:2])
        self.size = (self.height, self.width)
        self.grid = (self.height // self.scale, self.width // self.scale)
        self.cells = self.grid[0] * self.grid[1]
        self.luma_size = self.height * self.width
        self.rows = self.luma_size * 3 // 2

    def to_frame(self, planes: Image) -> Image:
        frame = cast(Image, cv2.cvtColor(planes.reshape(-1, self.width), cv2.COLOR_YUV2BGR_I420))
        return np.ascontiguousarray(
            (frame if len(self.shape) == 3 else to_luma(frame))[: self.shape[0], : self.shape[1]]
        )

    def to_even_planes(self, planes: Image) -> Image:
        height, width = (side + side % 2 for side in self.shape[:2])
        if (height, width) != (self.height, self.width):
            luma, chroma = (
                planes[: self.luma_size].reshape(-1, self.width),
                planes[self.luma_size :].reshape(2, -1, self.width // 2),
            )
            planes = np.concatenate(
                [luma[:height, :width], chroma[:, : height // 2, : width // 2]], axis=None
            )
        return planes.reshape(-1, width)

    def touched_cells(self, pixels: Image) -> Image:
        """255 for each cell that holds a set pixel."""
        padded = np.pad(pixels, ((0, self.height - len(pixels)), (0, self.width - pixels.shape[1])), "edge")
        return cast(
            Image, padded.reshape(self.grid[0], self.scale, -1, self.scale).any((1, 3)) * np.uint8(255)
        )

    def rows_of(self, cells: Image) -> NDArray[np.int64]:
        """For each sample of the set cells: its place in the planes, that of its luma, and its plane."""
        offsets = np.arange(self.scale)
        cell_y, cell_x = np.divmod(np.flatnonzero(cells.ravel() > 0), self.grid[1])
        y, x = (
            cell_y[:, None, None] * self.scale + offsets[:, None],
            cell_x[:, None, None] * self.scale + offsets,
        )
        luma, is_corner = y * self.width + x, (y % 2 == 0) & (x % 2 == 0)
        blue, corners = self.luma_size + (y // 2 * (self.width // 2) + x // 2)[is_corner], luma[is_corner]
        places = np.concatenate([luma, blue, blue + self.luma_size // 4], axis=None)
        planes = np.repeat([0, 1, 2], [luma.size, len(blue), len(blue)])
        return np.stack([places, np.concatenate([luma, corners, corners], axis=None), planes], dtype=np.int64)
