"""Tell the frames that need not be judged, as they show just what the last judged frame did.

Each is compared with that frame and not with the one before it, so a slow thing adds up until it shows. Some
are judged all the same, so that the model goes on taking key frames, and follows slow light.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.frames import AnyFrame, PlanarFrame
from bgsep.images import Image
from bgsep.kernels.masks.stirring import BLOCK, TILE, count_changed_tiles
from bgsep.kernels.records import FIRED
from bgsep.methods.keyframe import tuning


class _Plane(NamedTuple):
    """The sums of one plane's blocks, in the last judged frame and in the latest; and each tile's noise."""

    judged: NDArray[np.int16]
    latest: NDArray[np.int16]
    noise: NDArray[np.float32]

    @classmethod
    def of(cls, height: int, width: int) -> "_Plane":
        blocks = -(-height // BLOCK), -(-width // BLOCK)
        noise = np.zeros([-(-side // TILE) for side in blocks], np.float32)
        return cls(np.zeros(blocks, np.int16), np.zeros(blocks, np.int16), noise)


class IdleWatch:
    """Call `is_idle` for each frame, and then `judged` if it was not.

    Args:
        fps: turns seconds into frames.
        scale: the side of the model's cells. Small cells see things that a block dilutes.
        sensitivity: the setting.

    Attributes:
        skipped: the time since the last judged frame, in frames of the usual length.
    """

    def __init__(self, fps: float, scale: int, sensitivity: float) -> None:
        self._fps, self._share = fps, min(scale / tuning.IDLE_SCALE, 1) / sensitivity
        self._planes: list[_Plane] = []
        self.start()

    def start(self) -> None:
        """Judge every frame until the scene has been calm again."""
        self.skipped = self._calm_frames = self._allowed = self._pause = 0.0
        self._has_reference = self._has_changed = False

    def is_idle(self, frame: AnyFrame, elapsed: float, unit: float) -> bool:
        """`unit` is the footage's contrast. A frame that is on a GPU already is never idle."""
        self._pause -= elapsed
        if self._pause > 0 or not (planes := _planes_of(frame)):
            self._has_reference = self._has_changed = False
            return False
        if [len(each.judged) for each in self._planes] != [-(-len(plane) // BLOCK) for plane, _ in planes]:
            self._planes, self._has_reference = (
                [_Plane.of(len(plane), width) for plane, width in planes],
                False,
            )
        least, most = (level * self._share * unit for level in tuning.IDLE_LEVELS)
        changed = sum(
            count_changed_tiles(
                plane,
                width,
                own.judged,
                least,
                most,
                own.noise if self._has_reference else own.noise.copy(),
                own.latest,
            )
            for (plane, width), own in zip(planes, self._planes, strict=True)
        )
        self._has_changed = self._has_reference and changed > 0
        self._calm_frames += elapsed
        if self._has_reference and not changed and self.skipped + elapsed < self._allowed:
            self.skipped += elapsed
            return True
        self._planes = [own._replace(judged=own.latest, latest=own.judged) for own in self._planes]
        self._has_reference = True
        return False

    def judged(self, cover: Image, flags: Image) -> None:
        """Take what the model found in the frame, by which the next may go unjudged for longer."""
        has_things = cv2.countNonZero(cover) > 0
        is_clear = not has_things and cv2.countNonZero(flags & FIRED) <= tuning.IDLE_CLEAR_SHARE * flags.size
        if has_things and self._has_changed:  # While things move, the test would only cost time.
            self._calm_frames, self._pause = 0, tuning.IDLE_PAUSE_SECONDS * self._fps
        longest_s = tuning.IDLE_SECONDS if is_clear else tuning.CHECK_SECONDS
        calm = self._calm_frames - tuning.IDLE_CALM_SECONDS * self._fps
        self.skipped, self._allowed = 0, min(tuning.IDLE_SHARE * calm, longest_s * self._fps)


def _planes_of(frame: Any) -> list[tuple[Image, int]]:
    """Each as rows of bytes, with how many of a row's are the picture."""
    if isinstance(frame, PlanarFrame):
        return list(zip(frame.planes, (frame.shape[1], *[frame.shape[1] // 2] * 2), strict=True))
    if isinstance(frame, np.ndarray):
        rows = np.require(frame, np.uint8, ["C", "W"]).reshape(len(frame), -1)
        return [(rows, rows.shape[1])]
    return []
