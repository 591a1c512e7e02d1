"""Keep the layers to the region of interest. Outside it the frame is its own background."""

from collections.abc import Callable
from functools import cache
from typing import cast

import cv2
import numpy as np

from bgsep.frames import PlanarFrame, as_image, split_planes
from bgsep.images import Image
from bgsep.methods.checks import checked_roi, fitted_roi
from bgsep.result import Planes, on_scene, pictures_of, with_mask
from bgsep.stages.stage import Separated, Stage


class Confine(Stage):
    _roi: Image | None = None

    def process(self, item: Separated) -> None:
        frame, result = item.frame.picture.copy(), item.result
        if self._roi is None:
            self._roi = fitted_roi(checked_roi(self._setup.roi), frame.shape)
        inside, (_, background, reconstruction, planes) = on_scene(result, self._roi), pictures_of(result)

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
