"""The three forms of a picture: the caller's frame, its 4:2:0 planes, and the grid of cells."""

import math
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image, to_bgr, to_luma
from bgsep.separation.keyframe import tuning


class Layout:
    """The window keeps every pixel. Objects are found on a grid, so that one set of sizes suits any frame."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self.scale = max(1, round(math.sqrt(shape[0] * shape[1] / tuning.GRID_CELLS)))
        unit = math.lcm(2, self.scale)  # whole cells and whole chroma samples
        self.height, self.width = (-(-side // unit) * unit for side in shape[:2])
        self.grid = (self.height // self.scale, self.width // self.scale)
        self.luma_size = self.height * self.width

    def to_planes(self, frame: Image) -> Image:
        below, right = self.height - frame.shape[0], self.width - frame.shape[1]
        if below or right:
            frame = cast(Image, cv2.copyMakeBorder(frame, 0, below, 0, right, cv2.BORDER_REPLICATE))
        return cast(Image, cv2.cvtColor(to_bgr(frame), cv2.COLOR_BGR2YUV_I420)).reshape(-1)

    def to_frame(self, planes: Image) -> Image:
        frame = cast(Image, cv2.cvtColor(planes.reshape(-1, self.width), cv2.COLOR_YUV2BGR_I420))
        return self.crop(frame if len(self._shape) == 3 else to_luma(frame))

    def crop(self, padded: Image) -> Image:
        return np.ascontiguousarray(padded[: self._shape[0], : self._shape[1]])

    def spread(self, cells: Image) -> Image:
        """A value for each cell, repeated for each of its samples in the planes."""
        luma, chroma = (
            cv2.resize(cells, (self.width // n, self.height // n), interpolation=cv2.INTER_NEAREST).reshape(
                -1
            )
            for n in (1, 2)
        )
        return np.concatenate([luma, chroma, chroma])
