"""Notice that a camera which has stood still begins to move.

A few patches of a reference view are looked up in each frame, in microseconds. Only when too few are in
their places does the tracker run. The camera has moved if one pose then explains corners all over the
picture, and hardly any have stayed behind.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.frames import AnyFrame, PlanarFrame, as_image
from bgsep.images import Image, to_luma
from bgsep.kernels.masks.changes import PATCH, count_in_place, sample_patches
from bgsep.methods.camera.tracker import FEWEST_CORNERS, Fix, Landmarks, is_enclosed, shrink
from bgsep.methods.camera.view import Box, Points, Pose
from bgsep.methods.device_frame import DeviceFrame, Sampler

MOVED = 0.4  # cells; the masks do not suffer from less
_PATCHES, _FEWEST_OUTER = 32, 6
_MIDDLE = 0.27  # of the width and the height, to each side of the centre
_IN_PLACE_SHARE = 1 / 4  # a roll or a zoom leaves some in their places
_SMALLEST_SIDE = 32  # in cells; a smaller picture has no room for corners
_BLACK_LEVEL, _BLACK_SHARE = 12, 0.02  # a black line or picture has less than this share above that level
_ALIKE_LEVELS = 4

_MISS_SHARE, _LARGEST_MISS = 0.3, 3  # of its move, and in cells; parallax misses by less, and a crowd by more
_AGREEING_SHARE = 0.6  # of the corners that were found
_MOVED_FOR_EACH_STAYED = 5  # a clock or a logo has few corners; the ground beside a lorry has more
_SPREAD = 0.12  # the share of the picture that they must span

_PATIENCE_SECONDS = 3.0  # a lorry fills the view for less; after this a lost reference is given up
_CANDIDATE_FRAMES = 3
# Each false alarm makes the pause after the next one longer, and is forgiven after so many frames. However
# restless the scene, the tracker then runs about once in that time, which is a few percent of the work.
_PAUSE_GROWTH, _FORGIVING_FRAMES = 4.0, 200


def _lit(picture: Image, step: int) -> NDArray[np.bool_]:
    return to_luma(np.ascontiguousarray(picture[::step, ::step])) > _BLACK_LEVEL


def without_bars(picture: Image, scale: int) -> Box:
    """The picture less any black bars. Those come in pairs, which tells them from a night sky."""
    is_lit = _lit(picture, scale)
    insets = []
    for lines in (is_lit.mean(0) > _BLACK_SHARE, is_lit.mean(1) > _BLACK_SHARE):
        bars = int(lines.argmax()), int(lines[::-1].argmax())
        is_pair = min(bars) > 1 and max(bars) - min(bars) <= 2 + 0.1 * max(bars)
        insets.append(max(bars) * scale if is_pair else 0)
    box = Box(insets[0], insets[1], picture.shape[1] - insets[0], len(picture) - insets[1])
    return box if min(box.shape) >= _SMALLEST_SIDE * scale else Box.of(picture.shape)


class ReferenceView:
    """A picture of the scene from where the camera stands, its corners, and the patches that stand for it.

    Attributes:
        unusable: the mask of the cells that do not show the scene, if any.
        places: where the patches lie, as `sample_patches` takes them.
    """

    def __init__(self, picture: Image, scale: int, unusable: Image | None = None) -> None:
        self.box, self.picture, self._scale = without_bars(picture, scale), picture.copy(), scale
        self.unusable, self._is_black = unusable, _lit(picture, 4 * scale).mean() < _BLACK_SHARE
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
        self.places = (chosen.astype(np.int64) - PATCH // 2) * self._scale + self._scale // 2
        self.patches = sample_patches(frame.reshape(*frame.shape[:2], -1), self.places, self._scale)
        self._sampler: Sampler | None = None
        self._outer_patches: NDArray[np.intp] | None = None

    def is_in_place(self, frame: AnyFrame) -> bool:
        """For a frame on a GPU, it is the answer for the frame before."""
        places, step, enough = self.places, self._scale, max(int(len(self.places) * _IN_PLACE_SHARE), 2)
        if len(places) < enough:
            return False
        if isinstance(frame, DeviceFrame):
            (levels, places), step = self._surroundings(frame), 1
        else:  # Luma is like enough to the green of which the patches are made.
            levels = frame.planes[0] if isinstance(frame, PlanarFrame) else as_image(frame)
        levels = levels.reshape(*levels.shape[:2], -1)
        if count_in_place(levels, places, self.patches, step, enough) < enough:
            return False
        # A subject that the camera follows keeps those in the middle in their places.
        outer = self._outer()
        enough = max(int(len(outer) * _IN_PLACE_SHARE), 2)
        return (
            len(outer) < _FEWEST_OUTER
            or count_in_place(levels, places[outer], self.patches[outer], step, enough) == enough
        )

    def _outer(self) -> NDArray[np.intp]:
        if self._outer_patches is None:
            centres = (self.places + PATCH // 2 * self._scale) / self.picture.shape[1::-1]
            self._outer_patches = np.flatnonzero(np.abs(centres - 0.5).max(axis=1) > _MIDDLE)
        return self._outer_patches

    def _surroundings(self, frame: DeviceFrame) -> tuple[Image, NDArray[np.int64]]:
        """A picture of the patches one below another, each with a rim of one sample; and their places."""
        side, count = PATCH + 2, len(self.places)
        if self._sampler is None:
            steps, channels = (np.arange(side) - 1) * self._scale, math.prod(frame.shape[2:])
            x, y = self.places.T[..., None, None]
            pixels = np.ravel_multi_index((y + steps[:, None], x + steps), frame.shape[:2], mode="clip")
            self._sampler = Sampler(pixels.reshape(-1, side) * channels + channels // 2)
        places = np.ones((count, 2), np.int64)
        places[:, 1] += side * np.arange(count)
        return self._sampler.of_last_frame(frame), places

    def has_faded_in(self, frame: AnyFrame) -> bool:
        """Whether the reference is black, and most of the frame is not."""
        return bool(self._is_black and _lit(as_image(frame), 4 * self._scale).mean() > 0.5)

    def is_mostly_alike(self, frame: Image) -> bool:
        """Whether most of the frame looks like this view, but for its brightness. Plain ground counts too."""
        now, then = (shrink(picture[self.box.slices], self._scale) for picture in (frame, self.picture))
        gaps = cv2.blur(now.astype(np.float32) - then, (5, 5))
        return bool(np.median(np.abs(gaps - np.median(gaps))) < _ALIKE_LEVELS)

    def locate(self, frame: Image) -> Fix | None:
        return self.landmarks.locate(frame, self.box, np.eye(3))

    def shows_move(self, fix: Fix) -> bool:
        moves = _moves(fix)
        is_explained = fix.misses < np.minimum(_MISS_SHARE * moves, _LARGEST_MISS)
        agreeing = fix.corners[(moves > MOVED) & is_explained]
        if len(agreeing) < FEWEST_CORNERS:
            return False
        # What stays put while the scene moves all around it is a subject that the camera follows.
        followed = np.count_nonzero(is_enclosed(stayed := _stayed(fix), agreeing))
        needed = max(
            _AGREEING_SHARE * (len(moves) - followed), _MOVED_FOR_EACH_STAYED * (len(stayed) - followed)
        )
        if len(agreeing) < needed:
            return False
        area = cv2.contourArea(cv2.convexHull(agreeing.astype(np.float32))) * self._scale**2
        return area > _SPREAD * self.box.shape[0] * self.box.shape[1]


def _moves(fix: Fix) -> NDArray[np.float64]:
    return np.asarray(np.linalg.norm(fix.seen - fix.corners, axis=1))


def _stayed(fix: Fix) -> Points:
    return fix.corners[_moves(fix) < MOVED / 2]


@dataclass
class Doubts:
    """How the watch has fared lately."""

    frames: int = 0
    """Since the reference was last in its place."""
    pause: float = 0.0
    """Frames until the tracker may run again."""
    false_alarms: float = 0.0


class CameraWatch:
    """Says when the camera has left the place from which its reference was taken.

    Attributes:
        reference: the picture that frames are compared with.
        candidate: a later picture, taken when the reference was not found.
        knows_scene: false if the last move was seen only against such a picture.
    """

    def __init__(
        self, reference: ReferenceView, fps: float, is_eager: bool, keeps_reference: bool = False
    ) -> None:
        """If it `is_eager`, every frame that can be located is a move, and a lost reference is given up.

        It `keeps_reference` for a frozen model, which will know no other scene.
        """
        self.reference, self.knows_scene, self._fps, self._is_eager = reference, True, fps, is_eager
        self.candidate: ReferenceView | None = None
        self.doubts, self._keeps_reference = Doubts(), keeps_reference

    def look(self, frame: AnyFrame) -> Pose | None:
        """The frame's pose if the camera has moved, else None."""
        if self._is_eager and (fix := self.reference.locate(as_image(frame))):
            return fix.pose
        doubts = self.doubts
        doubts.pause -= 1
        doubts.false_alarms = 0 if self._is_eager else max(doubts.false_alarms - 1 / _FORGIVING_FRAMES, 0)
        if self.reference.is_in_place(frame):
            doubts.frames, self.candidate = 0, None
            return None
        if not self._keeps_reference and self.reference.has_faded_in(frame):
            self.reference = ReferenceView(as_image(frame), self.reference.landmarks.scale)
            self.candidate, self.doubts = None, Doubts()
            return None
        doubts.frames += 1
        if doubts.pause > 0:
            return None
        doubts.pause, frame = _PAUSE_GROWTH**doubts.false_alarms, as_image(frame)
        if candidate := self.candidate:
            self.candidate = None
            return self._try_candidate(candidate, frame)
        doubts.false_alarms += 1
        if (fix := self.reference.locate(frame)) is None:
            if not self._keeps_reference:
                self.candidate = ReferenceView(frame, self.reference.landmarks.scale)
                doubts.pause = min(doubts.pause, _CANDIDATE_FRAMES)
        elif self.reference.shows_move(fix):
            return fix.pose
        elif len(stayed := _stayed(fix)) >= max(FEWEST_CORNERS, fix.agreeing / 2):
            self.reference.watch(stayed, frame)
        return None

    def _try_candidate(self, candidate: ReferenceView, frame: Image) -> Pose | None:
        """A later picture replaces a lost reference if the camera has stood still since it was taken."""
        if (fix := candidate.locate(frame)) is None:
            return None
        if candidate.shows_move(fix):
            return fix.pose if self._gives_up_reference(frame) else None
        if len(stayed := _stayed(fix)) >= max(FEWEST_CORNERS, len(fix.corners) / 2):
            self.reference = candidate
            self.reference.watch(stayed, frame)
        return None

    def _gives_up_reference(self, frame: Image) -> bool:
        """Whether a move that the reference does not show is the camera's, and not a near thing's."""
        if not self._is_eager:
            if self.reference.is_mostly_alike(frame):  # on plain ground, a thing has all the corners
                return False
            patience = 0 if self.reference.is_blank else _PATIENCE_SECONDS * self._fps - self.doubts.frames
            if patience > 0:
                self.doubts.pause = min(self.doubts.pause, patience)
                return False
        self.knows_scene = False
        return True
