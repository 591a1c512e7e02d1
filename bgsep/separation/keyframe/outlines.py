"""Tell which of two pictures holds a thing: the one in which its outline shows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image
from bgsep.separation.keyframe import tuning

Picture: TypeAlias = NDArray[np.float32]
"""Y, Cb and Cr on the grid: 3 x h x w."""


@dataclass(frozen=True)
class Outline:
    contour: NDArray[np.int32]
    open_share: float
    """How much of it faces cells on which the two pictures agree, and so can be judged."""
    _inside: NDArray[np.intp]
    _outside: NDArray[np.intp]

    def contrast(self, picture: Picture) -> float:
        """The typical step in colour across the outline. Roots keep a few strong edges from deciding."""
        flat = picture.reshape(3, -1)
        steps = np.abs(flat[:, self._inside] - flat[:, self._outside]).sum(0)
        return float(np.sqrt(steps).mean() ** 2)

    def fill(self, canvas: Image, value: int = 255) -> None:
        cv2.drawContours(canvas, [self.contour], 0, value, cv2.FILLED)


def outlines(blobs: Image, differing: Image, shortest: int) -> Iterator[Outline]:
    """The outline of each blob, judged only where it faces no `differing` cell."""
    height, width = blobs.shape
    for contour in cv2.findContours(blobs, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]:
        if len(contour) < shortest:
            continue
        points = contour[:, 0]
        along = np.roll(points, -2, 0) - np.roll(points, 2, 0)
        outward = along[:, ::-1] * (-1, 1) / np.maximum(np.hypot(*along.T), 1)[:, None]
        inside, outside = (np.rint(points + n * outward).astype(np.intp) for n in tuning.OUTLINE_REACH)
        in_frame = (
            (np.hstack([inside, outside]) >= 0) & (np.hstack([inside, outside]) < (width, height) * 2)
        ).all(1)
        inner, outer = inside[in_frame] @ (1, width), outside[in_frame] @ (1, width)
        is_open = differing.ravel()[outer] == 0
        if np.count_nonzero(is_open) >= shortest:
            yield Outline(
                np.asarray(contour, np.int32), float(is_open.mean()), inner[is_open], outer[is_open]
            )
