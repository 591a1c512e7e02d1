"""Keep the layers to the region of interest, less the ignored areas. The rest is its own background."""

from collections.abc import Callable
from functools import cache
from typing import cast

import cv2
import numpy as np

from bgsep.frames import PlanarFrame, as_image, split_planes
from bgsep.images import Image
from bgsep.notices import Notice
from bgsep.result import Planes, pictures_of, with_mask
from bgsep.stages.areas import Heeded, useless_shapes
from bgsep.stages.stage import Separated, Stage


class Confine(Stage):
    _heeded: Heeded
    _notices: list[Notice] | None = None  # until the first frame

    @property
    def notices(self) -> list[Notice]:
        return self._notices or []

    def process(self, item: Separated) -> None:
        if self._notices is None:
            self._lay_out(item.frame.picture.shape)
        if (inside := self._heeded.in_frame_of(result := item.result)) is None:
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
        self._heeded, self._notices = Heeded(roi, scene, shape), useless_shapes(scene, shape)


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
