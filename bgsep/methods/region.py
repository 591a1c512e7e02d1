"""A region of interest. While the camera has not moved, models never see what lies outside it."""

from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.methods.grid import Grid
from bgsep.methods.result import Result

_APRON_CELLS = 7  # as far as any rule looks


class Region:
    """Hides the outside of a region from a model."""

    def __init__(self, mask: Image) -> None:
        """`mask` has the frame's size, and is 255 inside."""
        self.mask = mask
        # Around the region its nearest pixel is repeated, as a border with black would pass for texture.
        distance, labels = cv2.distanceTransformWithLabels(
            ~mask, cv2.DIST_C, 3, labelType=cv2.DIST_LABEL_PIXEL
        )
        inside, nearest = np.flatnonzero(mask), np.asarray(labels, np.intp)
        place_of_label = np.zeros(int(nearest.max()) + 1, np.intp)
        place_of_label[nearest.ravel()[inside]] = inside
        self._apron = np.flatnonzero((mask == 0) & (distance <= _APRON_CELLS * Grid(mask.shape).scale))
        self._sources = place_of_label[nearest.ravel()[self._apron]]

    def isolate(self, frame: Image) -> Image:
        """The frame as the model sees it: black outside the region, but for an apron around it."""
        isolated = cast(Image, cv2.copyTo(frame, self.mask))
        pixels = isolated.reshape(self.mask.size, -1)
        pixels[self._apron] = pixels.take(self._sources, axis=0)
        return isolated


def confine(frame: Image, inner: Result, inside: Image) -> Result:
    """The result within a mask. Outside nothing is foreground, so there the frame is its own background."""
    frame = frame.copy()

    def over_frame(layer: Image) -> Image:
        return cast(Image, cv2.copyTo(layer, inside, frame.copy()))

    return Result(
        frame,
        inner.mask & inside,
        lambda: over_frame(inner.background),
        lambda: over_frame(inner.reconstruction),
    )
