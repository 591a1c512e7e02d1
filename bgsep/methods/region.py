"""A region of interest. While the camera has not moved, models never see what lies outside it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import cv2
import numpy as np

from bgsep.frames import AnyFrame, PlanarFrame, as_image
from bgsep.images import Image
from bgsep.methods.camera.canvas import Ground
from bgsep.methods.camera.view import View
from bgsep.methods.grid import Grid
from bgsep.result import Result

_APRON_CELLS = 7  # as far as any rule looks


class _Screen:
    """Hides the outside of a mask in one plane, or in a picture of the mask's size."""

    def __init__(self, mask: Image, apron_pixels: float) -> None:
        self._mask = mask
        # Around the region its nearest pixel is repeated, as a border with black would pass for texture.
        distance, labels = cv2.distanceTransformWithLabels(
            ~mask, cv2.DIST_C, 3, labelType=cv2.DIST_LABEL_PIXEL
        )
        inside, nearest = np.flatnonzero(mask), np.asarray(labels, np.intp)
        place_of_label = np.zeros(int(nearest.max()) + 1, np.intp)
        place_of_label[nearest.ravel()[inside]] = inside
        self._apron = np.flatnonzero((mask == 0) & (distance <= apron_pixels))
        self._sources = place_of_label[nearest.ravel()[self._apron]]

    def apply(self, picture: Image, black: int = 0) -> Image:
        picture = picture[:, : self._mask.shape[1]]  # A decoder's rows may run on.
        screened = cast(Image, cv2.copyTo(picture, self._mask, np.full(picture.shape, black, np.uint8)))
        pixels = screened.reshape(self._mask.size, -1)
        pixels[self._apron] = pixels.take(self._sources, axis=0)
        return screened


class Region:
    """Hides the outside of a region from a model."""

    def __init__(self, mask: Image) -> None:
        """`mask` has the frame's size, and is 255 inside."""
        self.mask, self._apron_pixels = mask, _APRON_CELLS * Grid(mask.shape).scale
        self._screen = _Screen(mask, self._apron_pixels)

    def isolate(self, frame: AnyFrame) -> Image | PlanarFrame:
        """The frame as the model sees it: black outside the region, but for an apron around it."""
        if not isinstance(frame, PlanarFrame):
            return self._screen.apply(as_image(frame))
        screens, blacks = (self._screen, self._chroma_screen, self._chroma_screen), frame.colours.to_bgr()[0]
        planes = [
            screen.apply(plane, black)
            for screen, plane, black in zip(screens, frame.planes, blacks, strict=True)
        ]
        return PlanarFrame(planes, frame.shape[0], frame.shape[1], frame.colours, frame.decoder)

    @cached_property
    def _chroma_screen(self) -> _Screen:
        return _Screen(Grid(self.mask.shape, scale=2).touched_cells(self.mask), self._apron_pixels / 2)


class Isolated:
    """A model that sees only a region of the frames that are not aligned. Its successors see all."""

    def __init__(self, model: Any, region: Region) -> None:
        self._model, self._region = model, region

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Copying asks for such names before there is a model.
            raise AttributeError(name)
        return getattr(self._model, name)

    def apply(self, frame: AnyFrame, view: View | None = None, elapsed: float = 1.0) -> Result:
        return cast(Result, self._model.apply(frame if view else self._region.isolate(frame), view, elapsed))

    def start_from(self, plate: Image) -> None:
        self._model.start_from(self._region.isolate(plate))

    def read_ahead(self, frames: Iterable[tuple[AnyFrame, View | None]]) -> None:
        self._model.read_ahead(
            (frame if view else self._region.isolate(frame), view) for frame, view in frames
        )

    def ground(self) -> Ground:
        ground, mask = cast(Ground, self._model.ground()), self._region.mask
        return replace(ground, known=ground.known & ~Grid(mask.shape).touched_cells(~mask))


def isolated(model: Any, roi: Image | None) -> Any:
    return model if roi is None else Isolated(model, Region(roi))
