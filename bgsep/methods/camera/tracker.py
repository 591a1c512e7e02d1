"""Find a frame's pose: follow the corners of a reference picture into it, and fit a homography to them.

All this is done on the grid of cells. Both pictures are reduced to their local contrast first, so that
neither a change of light nor faint footage matters.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_luma
from bgsep.methods.camera.view import Box, Points, Pose, from_cells, inverse, project, shift, warp
from bgsep.methods.grid import Gridded, dilate

FEWEST_CORNERS = 10  # that must agree on a pose
WINDOW = 13  # cells on a side of the patch that is followed
_CORNERS = 160  # for each frame's worth of the reference
_LEVELS = 2  # of the pyramid above the first; they reach about 20 cells
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.02)
_CONTRAST_SIZE = 17
_FLAT = 128  # the level of no contrast
_LEAST_CONTRAST = 1.0  # in grey levels; rounding alone makes less
_MISMATCH = 0.75  # of a patch's own contrast; an unrelated patch differs by more than all of it
_TOLERANCE = 1.0  # cells that a corner may lie from the pose, and still agree with it
_SOFTNESS = 0.25  # and from which it counts half
# In corners: the pull of keystone and shear to the last pose's, and to 0. A zoom needs a strong one. A lens
# that turns changes its keystone, so the first weakens beyond a turn of this share of the longer side.
_STEADINESS, _SIMILARITY = 3.0, 0.05
_SLOW_TURN, _LEAST_STEADINESS = 0.003, 0.3
_ENCLOSED_SHARE = 0.75
_LARGEST_ZOOM = 1.25  # from one frame to the next


def shrink(frame: Image, scale: int) -> Image:
    """The frame's luma on the grid of cells."""
    height, width = len(frame) // scale, frame.shape[1] // scale
    picture: cv2.typing.MatLike = frame[: height * scale, : width * scale]
    if scale > 2:  # four samples of each cell cost far less than its mean, and do nearly as well
        picture = cv2.resize(picture, (2 * width, 2 * height), interpolation=cv2.INTER_LINEAR)
    luma = to_luma(cast(Image, picture))
    return cast(Image, cv2.resize(luma, (width, height), interpolation=cv2.INTER_AREA))


def local_contrast(luma: Image | Gridded) -> Image:
    """The picture less its local mean, over its local contrast, around `_FLAT`."""
    size = (_CONTRAST_SIZE, _CONTRAST_SIZE)
    smooth = cv2.GaussianBlur(luma.astype(np.float32), (3, 3), 0)
    detail = cv2.subtract(smooth, cv2.blur(smooth, size))
    contrast = cv2.blur(np.abs(detail), size)
    # The floor keeps the noise of plain ground from being raised to the level of texture.
    floor = np.float32(max(cv2.mean(contrast)[0], _LEAST_CONTRAST) / 2)
    return cast(Image, cv2.convertScaleAbs(cv2.divide(detail, contrast + floor), alpha=32, beta=_FLAT))


class Fix(NamedTuple):
    """A pose, with the evidence for it. Points are in cells."""

    pose: Pose
    """From the frame to the reference, in pixels."""
    asked: int
    """How many corners were in view."""
    corners: Points
    """Those that were found, in the reference,"""
    seen: Points
    """and in the frame."""
    misses: NDArray[np.float64]
    """How far each lies from where the pose puts it."""

    @property
    def agreeing(self) -> int:
        return int(np.count_nonzero(self.misses < _TOLERANCE))


@dataclass(frozen=True)
class Landmarks:
    """A reference picture, as `local_contrast` gives it, and its corners."""

    picture: Image
    corners: NDArray[np.float32]
    """n x 3: x and y in cells, and the mean contrast of the patch around it."""
    scale: int

    @classmethod
    def find(cls, luma: Image | Gridded, unusable: Image, scale: int, frame_shape: tuple[int, ...]) -> Self:
        """Take the best corner of each tile, so that no one textured thing can outvote the scene."""
        picture = local_contrast(luma)
        picture[unusable > 0] = _FLAT
        strength = cv2.cornerMinEigenVal(picture, 5)
        reach = WINDOW // 2
        strength[dilate(unusable, reach) > 0] = 0
        inner = strength[reach:-reach, reach:-reach]
        side = max(math.isqrt(frame_shape[0] * frame_shape[1] // (_CORNERS * scale**2)), 4)
        rows, columns = len(inner) // side, inner.shape[1] // side
        tiles = inner[: rows * side, : columns * side].reshape(rows, side, columns, side).swapaxes(1, 2)
        row, column = np.indices((rows, columns))
        down, across = np.divmod(tiles.reshape(rows, columns, side * side).argmax(2), side)
        y, x = (row * side + down + reach).ravel(), (column * side + across + reach).ravel()
        contrast = cv2.blur(cv2.absdiff(picture, np.full_like(picture, _FLAT)), (WINDOW, WINDOW))
        corners = np.column_stack([x, y, contrast[y, x]]).astype(np.float32)
        return cls(picture, corners[strength[y, x] > 2e-4], scale)

    def locate(self, frame: Image, box: Box, guess: Pose, covered: Image | None = None) -> Fix | None:
        """The frame's pose, or None if too few corners agree on one.

        Args:
            frame: the whole frame.
            box: the part of it that shows the scene.
            guess: the last pose.
            covered: the mask of the reference's cells that objects covered in the last frame.
        """
        if len(self.corners) < FEWEST_CORNERS:
            return None
        seen = local_contrast(shrink(frame[box.slices], self.scale))
        to_frame, to_reference = shift(box.left, box.top) @ from_cells(self.scale), from_cells(self.scale)
        start = inverse(to_reference) @ guess @ to_frame
        fix = self._follow(seen, start, covered)
        if fix is None or fix.agreeing < fix.asked / 3:  # it may have jumped further than the pyramid reaches
            x, y = self._jump(seen, start)
            other = (
                self._follow(seen, shift(x, y) @ start, covered) if math.hypot(x, y) > WINDOW / 2 else None
            )
            fix = other if other and (fix is None or other.agreeing > fix.agreeing) else fix
        if fix is None or not _is_plausible(inverse(start) @ fix.pose, Box.of(seen.shape)):
            return None
        pose = to_reference @ fix.pose @ inverse(to_frame)
        return fix._replace(pose=pose / pose[2, 2], seen=fix.seen + np.array(box[:2]) / self.scale)

    def _warped(self, seen: Image, pose: Pose) -> Image:
        return warp(seen, pose, self.picture.shape, cv2.INTER_LINEAR, _FLAT)

    def _jump(self, seen: Image, start: Pose) -> tuple[float, float]:
        warped, known = (x.astype(np.float32) - _FLAT for x in (self._warped(seen, start), self.picture))
        (x, y), _ = cv2.phaseCorrelate(warped, known)
        return (x, y) if math.isfinite(x + y) else (0, 0)

    def _follow(self, seen: Image, start: Pose, covered: Image | None) -> Fix | None:
        """Here the poses are between cells."""
        back, reach = inverse(start), WINDOW // 2
        expected = project(back, self.corners[:, :2].astype(np.float64))
        wanted = ((expected >= reach) & (expected < np.subtract(seen.shape[::-1], reach))).all(1)
        if covered is not None:
            x, y = self.corners[:, :2].astype(int).T
            is_free = wanted & (covered[y, x] == 0)
            # A bad pose masks every corner, and must not keep the tracker from mending it.
            wanted = is_free if np.count_nonzero(is_free) >= 3 * FEWEST_CORNERS else wanted
        asked = self.corners[wanted]
        if len(asked) < FEWEST_CORNERS:
            return None
        places = np.ascontiguousarray(asked[:, :2])
        followed, is_found, errors = cv2.calcOpticalFlowPyrLK(
            self.picture,
            self._warped(seen, start),
            places,
            places.copy(),
            winSize=(WINDOW, WINDOW),
            maxLevel=_LEVELS,
            criteria=_STOP,
        )
        is_match = (is_found.ravel() > 0) & (errors.ravel() < _MISMATCH * asked[:, 2])
        corners, moved = places[is_match].astype(np.float64), followed[is_match].astype(np.float64)
        if len(corners) < FEWEST_CORNERS:
            return None
        if (step := _step_of_the_scene(moved, corners)) is None:
            return None
        found = project(back, moved)
        pose = _refine(np.vstack([step, [0, 0, 1]]) @ start, start, found, corners, seen.shape)
        fix = Fix(pose, len(asked), corners, found, np.hypot(*(project(pose, found) - corners).T))
        return fix if fix.agreeing >= FEWEST_CORNERS else None


def is_enclosed(points: Points, by: Points) -> NDArray[np.bool_]:
    """Which of the points lie within the convex hull of the others."""
    hull = cv2.convexHull(by.astype(np.float32))
    return np.array([cv2.pointPolygonTest(hull, point, False) > 0 for point in points.tolist()], bool)


def _step_of_the_scene(moved: Points, corners: Points) -> NDArray[np.float64] | None:
    """The similarity that most corners agree on, unless others that agree lie all around them.

    A camera that follows its subject keeps it in the middle, and the subject may have most of the corners.
    """

    def consensus(among: NDArray[np.intp]) -> tuple[NDArray[np.float64], NDArray[np.intp]] | None:
        if len(among) < FEWEST_CORNERS:
            return None
        step, agrees = cv2.estimateAffinePartial2D(
            moved[among], corners[among], ransacReprojThreshold=_TOLERANCE, maxIters=200, refineIters=0
        )
        is_found = step is not None and np.count_nonzero(agrees) >= FEWEST_CORNERS
        return (np.asarray(step), among[agrees.ravel() > 0]) if is_found else None

    every = np.arange(len(corners))
    if not (most := consensus(every)):
        return None
    rest = consensus(np.delete(every, most[1]))
    surrounds = rest and is_enclosed(corners[most[1]], corners[rest[1]]).mean() > _ENCLOSED_SHARE
    return (rest if rest and surrounds else most)[0]


# The parts of a homography (a, b, c, d, e, f, g, h) that a similarity lacks: stretch, shear and keystone.
_UNLIKE = np.array([[1, 0, 0, 0, -1, 0, 0, 0], [0, 1, 0, 1, 0, 0, 0, 0], np.eye(8)[6], np.eye(8)[7]])
_PULL = _UNLIKE.T @ _UNLIKE


def _steadiness(step: Pose, box: Box) -> float:
    """How firmly the keystone is held. A turn moves every corner of the frame alike, and a zoom does not."""
    moves = project(step, box.corners()) - box.corners()
    shared = moves.mean(0)
    turn = float(math.hypot(*shared) - np.hypot(*(moves - shared).T).max()) / max(box.shape)
    return max(_STEADINESS * _SLOW_TURN / max(turn, _SLOW_TURN), _LEAST_STEADINESS)


def _refine(pose: Pose, last: Pose, seen: Points, corners: Points, shape: tuple[int, ...]) -> Pose:
    """The homography that fits the corners best, by reweighted least squares from `pose`.

    Corners along one band of the picture leave its keystone free, so that is held near the `last` pose's.
    """
    middle, unit = np.array(shape[::-1]) / 2, max(shape) / 2
    from_frame, from_reference = (
        np.diag([1 / unit, 1 / unit, 1]) @ shift(*-centre)
        for centre in (middle, project(pose, middle[None])[0])
    )
    steadiness = _steadiness(inverse(last) @ pose, Box.of(shape))
    first = from_reference @ pose @ inverse(from_frame)
    values = (first / first[2, 2]).ravel()[:8]
    source, target = project(from_frame, seen), project(from_reference, corners)
    rows = np.zeros((len(seen), 2, 8))
    rows[:, 0, :2] = rows[:, 1, 3:5] = source
    rows[:, 0, 2] = rows[:, 1, 5] = 1
    rows[:, :, 6:] = -target[:, :, None] * source[:, None]
    design, wanted, held = rows.reshape(-1, 8), target.ravel(), steadiness * _PULL @ values
    for softness in (_TOLERANCE, 2 * _SOFTNESS, _SOFTNESS):
        misses = np.square(design @ values - wanted).reshape(-1, 2).sum(1) * (unit / softness) ** 2
        weighted = design.T * np.repeat(1 / (1 + misses) ** 2, 2)
        normal = weighted @ design + (steadiness + _SIMILARITY) * _PULL + 1e-6 * np.eye(8)
        values = np.linalg.solve(normal, weighted @ wanted + held + 1e-6 * values)
    return cast(Pose, inverse(from_reference) @ np.append(values, 1).reshape(3, 3) @ from_frame)


def _is_plausible(step: Pose, box: Box) -> bool:
    """Whether the step from the last pose leaves the frame's sides about as long as they were."""
    before = box.corners()
    after = project(step, before)
    ratios = np.hypot(*(after - np.roll(after, 1, 0)).T) / np.hypot(*(before - np.roll(before, 1, 0)).T)
    return bool(((ratios < _LARGEST_ZOOM) & (ratios > 1 / _LARGEST_ZOOM)).all())
