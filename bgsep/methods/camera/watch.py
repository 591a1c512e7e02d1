"""Notice that a camera which has stood still begins to move.

A few patches of a key picture are looked up in each frame, which takes microseconds. Only when too few are in
their places does the tracker run. The camera has moved if one pose then explains corners all over the
picture, and hardly any have stayed behind.
"""

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_luma
from bgsep.kernels.masks.patches import PATCH, count_in_place, sample_patches
from bgsep.methods.camera.tracker import FEWEST_CORNERS, Fix, Landmarks, shrink
from bgsep.methods.camera.view import Box, Points, Pose

MOVED = 0.4  # cells; the masks do not suffer from less
_PATCHES = 32
_IN_PLACE_SHARE = 1 / 4  # a roll or a zoom leaves some in their places
_SMALLEST_SIDE = 32  # in cells; a smaller picture has no room for corners
_BAR_LEVEL = 12

_MISS_SHARE, _LARGEST_MISS = 0.3, 3  # of its move, and in cells; parallax misses by less, and a crowd by more
_AGREEING_SHARE = 0.6  # of the corners that were found
_MOVED_FOR_EACH_STAYED = 5  # a clock or a logo has few corners; the ground beside a lorry has more
_SPREAD = 0.12  # the share of the picture that they must span

_PATIENCE_SECONDS = 3.0  # a lorry fills the view for less; after this a lost key is given up
_CANDIDATE_FRAMES = 3
# Each false alarm makes the pause after the next one longer, and is forgiven after so many frames. However
# restless the scene, the tracker then runs about once in that time, which is a few percent of the work.
_PAUSE_GROWTH, _FORGIVING_FRAMES = 4.0, 200


def without_bars(picture: Image, scale: int) -> Box:
    """The picture less any black bars. Those come in pairs, which tells them from a night sky."""
    is_lit = to_luma(np.ascontiguousarray(picture[::scale, ::scale])) > _BAR_LEVEL
    insets = []
    for lines in (is_lit.mean(0) > 0.02, is_lit.mean(1) > 0.02):
        bars = int(lines.argmax()), int(lines[::-1].argmax())
        is_pair = min(bars) > 1 and max(bars) - min(bars) <= 2 + 0.1 * max(bars)
        insets.append(max(bars) * scale if is_pair else 0)
    box = Box(insets[0], insets[1], picture.shape[1] - insets[0], len(picture) - insets[1])
    return box if min(box.shape) >= _SMALLEST_SIDE * scale else Box.of(picture.shape)


class Key:
    """A picture of the scene from where the camera stands, its corners, and the patches that stand for it."""

    def __init__(self, picture: Image, scale: int, unusable: Image | None = None) -> None:
        """`unusable` is a mask of the cells that do not show the scene."""
        self.box, self.picture, self._scale = without_bars(picture, scale), picture.copy(), scale
        self.landmarks = Landmarks(np.zeros((0, 0), np.uint8), np.zeros((0, 3), np.float32), scale)
        if min(picture.shape[:2]) >= _SMALLEST_SIDE * scale:
            luma = shrink(picture, scale)
            bars = np.full(luma.shape, 255, np.uint8)
            bars[Box(*(side // scale for side in self.box)).slices] = 0
            bars |= 0 if unusable is None else unusable[: len(luma), : luma.shape[1]]
            self.landmarks = Landmarks.find(luma, bars, scale, picture.shape)
        self.watch(self.landmarks.corners[:, :2].astype(np.float64), picture)

    @property
    def is_blank(self) -> bool:
        return len(self.landmarks.corners) < FEWEST_CORNERS

    def watch(self, corners: Points, frame: Image) -> None:
        """Take the patches from a frame in which these corners are in their places."""
        # They are shuffled, as the count stops early and must not look at one side alone.
        chosen = np.random.default_rng(0).permutation(corners)[:_PATCHES]
        self._places = (chosen.astype(np.int64) - PATCH // 2) * self._scale + self._scale // 2
        self._patches = sample_patches(frame.reshape(*frame.shape[:2], -1), self._places, self._scale)
        self._enough = max(int(len(chosen) * _IN_PLACE_SHARE), 2)

    def is_in_place(self, frame: Image) -> bool:
        frame = frame.reshape(*frame.shape[:2], -1)
        return count_in_place(frame, self._places, self._patches, self._scale, self._enough) == self._enough

    def locate(self, frame: Image) -> Fix | None:
        return self.landmarks.locate(frame, self.box, np.eye(3))

    def shows_move(self, fix: Fix) -> bool:
        moves = _moves(fix)
        agreeing = fix.corners[
            (moves > MOVED) & (fix.misses < np.minimum(_MISS_SHARE * moves, _LARGEST_MISS))
        ]
        needed = max(FEWEST_CORNERS, _AGREEING_SHARE * len(moves), _MOVED_FOR_EACH_STAYED * len(_stayed(fix)))
        if len(agreeing) < needed:
            return False
        area = cv2.contourArea(cv2.convexHull(agreeing.astype(np.float32))) * self._scale**2
        return area > _SPREAD * self.box.shape[0] * self.box.shape[1]


def _moves(fix: Fix) -> NDArray[np.float64]:
    return np.asarray(np.linalg.norm(fix.seen - fix.corners, axis=1))


def _stayed(fix: Fix) -> Points:
    return fix.corners[_moves(fix) < MOVED / 2]


class MotionWatch:
    """Says when the camera has left the place from which its key was taken.

    Attributes:
        key: the picture that frames are compared with.
        knows_scene: false if the last move was seen only against a picture taken after the key was lost.
    """

    def __init__(self, key: Key, fps: float, is_eager: bool) -> None:
        """If it `is_eager`, every frame that can be located counts as a move."""
        self.key, self.knows_scene, self._fps, self._is_eager = key, True, fps, is_eager
        self._candidate: Key | None = None
        self._doubtful_frames, self._pause, self._false_alarms = 0, 0.0, 0.0

    def look(self, frame: Image) -> Pose | None:
        """The frame's pose if the camera has moved, else None."""
        if self._is_eager and (fix := self.key.locate(frame)):
            return fix.pose
        self._pause, self._false_alarms = self._pause - 1, max(self._false_alarms - 1 / _FORGIVING_FRAMES, 0)
        if self.key.is_in_place(frame):
            self._doubtful_frames, self._candidate = 0, None
            return None
        self._doubtful_frames += 1
        if self._pause > 0:
            return None
        self._pause = _PAUSE_GROWTH**self._false_alarms
        if candidate := self._candidate:
            self._candidate = None
            return self._try_candidate(candidate, frame)
        self._false_alarms += 1
        if (fix := self.key.locate(frame)) is None:
            self._candidate = Key(frame, self.key.landmarks.scale)
            self._pause = min(self._pause, _CANDIDATE_FRAMES)
        elif self.key.shows_move(fix):
            self.knows_scene = True
            return fix.pose
        elif len(stayed := _stayed(fix)) >= max(FEWEST_CORNERS, fix.agreeing / 2):
            self.key.watch(stayed, frame)
        return None

    def _try_candidate(self, candidate: Key, frame: Image) -> Pose | None:
        """A later picture takes the place of a lost key if the camera has stood still since it was taken."""
        if (fix := candidate.locate(frame)) is None:
            return None
        if candidate.shows_move(fix):
            self.knows_scene = False
            is_given_up = self.key.is_blank or self._doubtful_frames > _PATIENCE_SECONDS * self._fps
            return fix.pose if is_given_up else None
        if len(stayed := _stayed(fix)) >= max(FEWEST_CORNERS, len(fix.corners) / 2):
            self.key = candidate
            self.key.watch(stayed, frame)
        return None
