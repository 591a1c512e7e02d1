"""Replace the things in a frame by its background, so that the place cannot be told."""

import math
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image
from bgsep.outputs.patched.grain import BLOCK, Grain
from bgsep.outputs.patched.holes import Floats, Holes, disc, distance_to
from bgsep.outputs.patched.light import DARK, Light

_MOST_CELLS = 130_000
_FEATHER = 4  # cells
_CUT_SHARE = 0.02  # of the masked cells within the limit. With more on its edge, a thing is being cut.


class Patcher:
    """Patches the BGR frames of one shot, in order. It needs no later frame.

    Attributes:
        has_cut: whether a thing has lain across the edge of what may be patched.
    """

    def __init__(self, height: int, width: int) -> None:
        self._scale = scale = math.ceil(math.sqrt(height * width / _MOST_CELLS))
        self._hole = np.zeros((-(-height // scale), -(-width // scale)), np.uint8)
        self._holes, self._grain = Holes(self._hole.shape), Grain(height, width)
        self._shape, self._last_s, self.has_cut = (height, width), 0.0, False

    def is_idle(self, mask: Image) -> bool:
        """Whether the next frame has nothing to replace. It may then be left out."""
        return not (cv2.countNonZero(mask) or self._holes.is_holding)

    def last_hole(self) -> Image:
        """The mask of the pixels that the last patch had to replace."""
        return self._pixels(self._hole)

    def patch(
        self,
        frame: Image,
        background: Image,
        mask: Image,
        time_s: float,
        heeded: Image | None = None,
        allowed: Image | None = None,
    ) -> Image:
        """The patched frame, which is `frame` itself if there is nothing to replace.

        The background is known only within the mask `heeded`, and no pixel outside `allowed` changes. None
        stands for the whole frame.
        """
        step_s, self._last_s = time_s - self._last_s, time_s
        things = self._touched(mask)
        known = np.full_like(things, 255) if heeded is None else ~self._touched(~heeded)
        seen, empty = (_shrunk(picture, self._scale) + np.float32(DARK) for picture in (frame, background))
        light = Light(seen, empty, known & ~cast(Image, cv2.dilate(things, disc(_FEATHER))))
        difference = _difference(seen, empty * light.broad_gain(), known)
        hole = self._hole = self._holes.find(things, difference, known, step_s)
        if not hole.any():
            return frame
        cover = (1 - distance_to(hole) / _FEATHER).clip(0, 1)
        gain = light.gain_across(known & ~hole)
        if allowed is not None:
            cover *= self._within(allowed, things)
        is_free = self._by_block(hole | ~known) == 0
        return self._blended(frame, background, gain, cover * cover * (3 - 2 * cover), is_free, allowed)

    def _within(self, allowed: Image, things: Image) -> Floats:
        """How much of a patch each cell may take. It fades towards the edge, as nothing may change beyond."""
        depth = distance_to(self._touched(~allowed))
        depths = depth[(things > 0) & (depth > 0)]
        self.has_cut |= bool(np.count_nonzero(depths < 2) > max(_CUT_SHARE * len(depths), _FEATHER))
        return cast(Floats, depth.clip(0, _FEATHER // 2) / (_FEATHER // 2))

    def _blended(
        self,
        frame: Image,
        background: Image,
        gain: Floats,
        cover: Floats,
        is_free: NDArray[np.bool_],
        allowed: Image | None,
    ) -> Image:
        """Only the rows and columns that hold a patch are worked on at full size."""
        scale, patched = self._scale, frame.copy()
        touched = cast(Image, cv2.dilate((cover > 0) * np.uint8(255), np.ones((3, 3), np.uint8)))
        rows, columns = np.nonzero(self._by_block(touched))
        grain = np.zeros((len(is_free), BLOCK, is_free.shape[1], BLOCK, 3), np.float32)
        grain[rows, :, columns] = self._grain.borrow(frame, background, is_free, (rows, columns))
        grain = grain.reshape(len(is_free) * BLOCK, -1, 3)[: frame.shape[0], : frame.shape[1]]
        for outline in cv2.findContours(touched, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            left, top, across, down = cv2.boundingRect(outline)
            cells = np.s_[top : top + down, left : left + across]
            box = np.s_[top * scale : (top + down) * scale, left * scale : (left + across) * scale]
            height, width = frame[box].shape[:2]
            alpha, light = (
                cv2.resize(each[cells], None, fx=scale, fy=scale)[:height, :width] for each in (cover, gain)
            )
            fill = (background[box] + np.float32(DARK)) * light - DARK + grain[box]
            blend = cv2.blendLinear(fill, frame[box].astype(np.float32), alpha, 1 - alpha)
            where = alpha > 0 if allowed is None else (alpha > 0) & (allowed[box] > 0)
            cv2.copyTo(cv2.convertScaleAbs(np.maximum(blend, 0)), where.view(np.uint8), patched[box])
        return patched

    def _pixels(self, cells: Image) -> Image:
        pixels = cv2.resize(cells, None, fx=self._scale, fy=self._scale, interpolation=cv2.INTER_NEAREST)
        return cast(Image, pixels[: self._shape[0], : self._shape[1]])

    def _touched(self, mask: Image) -> Image:
        return _any_in(mask, self._scale)

    def _by_block(self, cells: Image) -> Image:
        """The blocks of grain that these cells touch."""
        return _any_in(self._pixels(cells), BLOCK)


def _shrunk(picture: Image, scale: int) -> Image:
    height, width = picture.shape[:2]
    padded = cv2.copyMakeBorder(picture, 0, -height % scale, 0, -width % scale, cv2.BORDER_REPLICATE)
    size = padded.shape[1] // scale, len(padded) // scale
    return cast(Image, cv2.resize(padded, size, interpolation=cv2.INTER_AREA))


def _any_in(mask: Image, scale: int) -> Image:
    """The mask of the squares of this size in which any pixel is set."""
    rows = cv2.dilate(mask, np.ones((scale, 1), np.uint8), anchor=(0, 0))[::scale]
    spread = cv2.dilate(rows, np.ones((1, scale), np.uint8), anchor=(0, 0))
    return cast(Image, np.ascontiguousarray(spread[:, ::scale]))


def _difference(seen: Floats, empty: Floats, known: Image) -> Floats:
    """The largest among the channels, once the noise is smoothed away."""
    blue, green, red = cv2.split(np.abs(cv2.GaussianBlur(seen - empty, (0, 0), 1)))
    return cast(Floats, cv2.max(cv2.max(blue, green), red) * (known > 0))
