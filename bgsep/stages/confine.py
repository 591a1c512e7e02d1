"""Keep the layers to the region of interest, less the ignored areas. The rest is its own background."""

from collections.abc import Callable
from functools import cache
from typing import cast

import cv2
import numpy as np

from bgsep.frames import PlanarFrame, as_image, split_planes
from bgsep.images import Image
from bgsep.methods.checks import checked_roi, fitted_roi
from bgsep.notices import Notice
from bgsep.result import Planes, Result, on_scene, pictures_of, with_mask
from bgsep.stages.areas import ignored_mask, useless_shapes
from bgsep.stages.stage import Separated, Stage


class Confine(Stage):
    _roi: Image | None = None
    _ignored: Image | None = None
    _notices: list[Notice] | None = None  # until the first frame

    @property
    def notices(self) -> list[Notice]:
        return self._notices or []

    def process(self, item: Separated) -> None:
        if self._notices is None:
            self._lay_out(item.frame.picture.shape)
        if (inside := self._inside(result := item.result)) is None:
            return
        frame, (_, background, reconstruction, planes) = item.frame.picture.copy(), pictures_of(result)

        def over_frame(draw: Callable[[], Image]) -> Callable[[], Image]:
            return lambda: cast(Image, cv2.copyTo(draw(), inside, as_image(frame).copy()))

        item.result = with_mask(
            result,
            result.mask & inside,
            frame,
            background=over_frame(background),
            reconstruction=reconstruction and over_frame(reconstruction),
            planes=_confined(planes, frame, inside) if planes and isinstance(frame, PlanarFrame) else None,
        )

    def replay(self, item: Separated) -> None:
        if self._notices is None:
            self._lay_out(item.frame.picture.shape)

    def _lay_out(self, shape: tuple[int, ...]) -> None:
        roi, scene = self._setup.roi, self._setup.scene
        self._roi = None if roi is None else fitted_roi(checked_roi(roi), shape)
        self._ignored, self._notices = ignored_mask(scene, shape), useless_shapes(scene, shape)

    def _inside(self, result: Result) -> Image | None:
        """What is looked at in this frame, or None for all of it."""
        region = None if self._roi is None else on_scene(result, self._roi)
        if self._ignored is None:
            return region
        heeded = ~on_scene(result, self._ignored)
        return heeded if region is None else heeded & region


def _confined(inner: Planes, frame: PlanarFrame, inside: Image) -> Planes:
    from bgsep.kernels.planar import model_planes  # A baseline never has planes, or needs Numba.

    height, width = inside.shape
    whole = cache(lambda: model_planes(frame, height, width).reshape(-1, width))

    def draw() -> Image:
        planes, half = whole().copy(), np.ascontiguousarray(inside[::2, ::2])
        parts = split_planes(inner.background), (inside, half, half), split_planes(planes)
        for source, where, target in zip(*parts, strict=True):
            cv2.copyTo(source, where, target)
        return planes

    return Planes(draw, lambda: split_planes(whole()))
