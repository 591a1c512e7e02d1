"""Turn and stretch a stored picture as a player would."""

from dataclasses import dataclass
from typing import Self, cast

import av
import cv2
import numpy as np

from bgsep.images import Image
from bgsep.video.source import Size, scaled_to

_WIDEST_PIXEL = 8  # beyond this, the tag is broken
_FLIP_CODES = {(True, False): 1, (False, True): 0, (True, True): -1}


@dataclass(frozen=True)
class Geometry:
    stretched: Size
    """With square pixels, before it is turned."""
    transposes: bool
    flip_code: int | None

    @classmethod
    def of(cls, frame: av.VideoFrame, pixel_aspect: float) -> Self:
        if not 1 / _WIDEST_PIXEL <= pixel_aspect <= _WIDEST_PIXEL:
            pixel_aspect = 1
        stretched = Size(max(1, round(frame.width * pixel_aspect)), frame.height)
        # The matrix takes (x, y) to (a·x + c·y, b·x + d·y). Unlike an angle, it also tells of a mirror.
        matrix = frame.side_data.get("DISPLAYMATRIX")
        a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist() if matrix else (1, 0, 0, 0, 1)
        transposes = abs(b) > abs(a)
        return cls(stretched, transposes, _FLIP_CODES.get((c < 0, b < 0) if transposes else (a < 0, d < 0)))

    @property
    def size(self) -> Size:
        return Size(self.stretched.height, self.stretched.width) if self.transposes else self.stretched

    def shown(self, stored: Image) -> Image:
        image = scaled_to(self.stretched, stored)
        if self.transposes:
            image = cast(Image, cv2.transpose(image))
        return image if self.flip_code is None else cast(Image, cv2.flip(image, self.flip_code))
