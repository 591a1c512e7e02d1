"""The scene's polygons as masks of the first frame, and the checks of its ignored areas."""

from typing import cast

import cv2
import numpy as np

from bgsep.errors import ConfigError
from bgsep.images import Image
from bgsep.methods.checks import checked_roi, fitted_roi, size_of
from bgsep.notices import Notice, coded
from bgsep.result import Result, on_scene
from bgsep.scene import Scene, Zone

_FRACTION_BITS = 4
_FARTHEST = 1e7  # With its fraction, a point must fit in 32 bits.


def drawn(zone: Zone, shape: tuple[int, ...]) -> tuple[Image, float]:
    """The mask of the pixels within it, and its area with any part that is off the picture."""
    points, mask = np.array(zone.points, np.float32), np.zeros(shape[:2], np.uint8)
    points = points.clip(-_FARTHEST, _FARTHEST)
    hull = cv2.contourArea(cv2.convexHull(points))
    if hull:
        # OpenCV counts from a pixel's centre, and takes in all the pixels that an edge touches.
        low, high = points.min(axis=0), points.max(axis=0)
        inner = low + (points - low) * np.maximum(high - low - 1, 0) / (high - low)
        cv2.fillPoly(mask, [np.rint(inner * 2**_FRACTION_BITS).astype(np.int32)], 255, shift=_FRACTION_BITS)
    return mask, hull and (cv2.contourArea(points) or 1.0)


def ignored_mask(scene: Scene, shape: tuple[int, ...]) -> Image | None:
    """255 in any ignored area, or None if there is none.

    Carry this mask with the camera, and not its inverse: ground that comes into view is not ignored.
    """
    mask = np.zeros(shape[:2], np.uint8)
    for area in scene.ignore:
        mask |= drawn(area, shape)[0]
    return mask if mask.any() else None


class Heeded:
    """What is looked at: the region of interest, less the ignored areas."""

    def __init__(self, roi: Image | None, scene: Scene, shape: tuple[int, ...]) -> None:
        self._roi = None if roi is None else fitted_roi(checked_roi(roi), shape)
        self._ignored = ignored_mask(scene, shape)

    def in_frame_of(self, result: Result) -> Image | None:
        """Its mask, or None for all of the frame."""
        region = None if self._roi is None else on_scene(result, self._roi)
        if self._ignored is None:
            return region
        heeded = ~on_scene(result, self._ignored)
        return heeded if region is None else heeded & region


def check_something_is_left(scene: Scene, roi: Image | None, shape: tuple[int, ...]) -> None:
    """Raise `ConfigError` if all is ignored, but for any rim of a pixel that the points have missed."""
    if (ignored := ignored_mask(scene, shape)) is None:
        return
    left = cast(Image, cv2.erode(~ignored, np.ones((3, 3), np.uint8)))
    whole = f"the whole {size_of(shape)} picture"
    if roi is not None and left.any():
        left, whole = left & fitted_roi(checked_roi(roi), shape), "the whole region of --roi"
    if not left.any():
        raise ConfigError(f"The scene's ignored areas cover {whole}, which leaves nothing to look at.")


def useless_shapes(scene: Scene, shape: tuple[int, ...]) -> list[Notice]:
    """Warn of ignored areas that hide nothing, and of the zones and lines that they hide wholly."""
    texts = [
        f"The ignored area {area.name!r} covers nothing of the {size_of(shape)} picture; check its points."
        for area in scene.ignore
        if not drawn(area, shape)[0].any()
    ]
    if (ignored := ignored_mask(scene, shape)) is None:
        return coded("scene", texts)

    def note(title: str, mask: Image) -> None:
        if mask.any() and not (mask & ~ignored).any():
            texts.append(f"The {title} lies wholly in an ignored area, where nothing is seen.")

    for zone in scene.zones:
        note(f"zone {zone.name!r}", drawn(zone, shape)[0])
    for line in scene.lines:
        ends, mask = np.clip(line.points, -_FARTHEST, _FARTHEST).astype(np.int32), np.zeros_like(ignored)
        cv2.polylines(mask, [ends], False, 255)
        note(f"line {line.name!r}", mask)
    return coded("scene", texts)
