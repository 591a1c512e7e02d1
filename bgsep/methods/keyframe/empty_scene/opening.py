"""Bring frames from all over a recording to the view and the light of its opening, or refuse them."""

import math
from collections.abc import Sequence
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image, to_luma

Floats = NDArray[np.floating]

_TRACKED_SIDE, _COMPARED_SIDE = 640, 160  # of the small copies in which corners and light are followed
_SMALLEST_SIDE, _MOST_NOISE = 40, 5.0  # Noise never matches, so noisy frames are compared smaller.
_BLANK_LEVELS = 6  # A frame whose levels all lie this close together shows no scene.
_FADE_IN_FRAMES = 3

_FEWEST_CORNERS = 12
_CORNER_SPREAD = 0.15  # Corners that move as one over less of the frame than this are on a thing.
_STILL_PIXELS = 0.4
_FARTHEST_SHIFT = 0.04  # of the longer side. Beyond it, parallax and the missing rim would spoil the plate.

_DARK = 8.0  # is added to levels before their ratio is taken, as near black a ratio is all noise
_CLIPPED = 250
_FITTED_STRIDE = 7  # The light is fitted to one pixel in so many.
_MOST_GAIN = 3.0  # A frame that needs more has lost the scene in its noise.
_OTHER_LEVELS, _OTHER_SHARE = 20, 0.6
_DETAIL_LEVELS, _DETAIL_SHARE = 2.0, 0.05
_SHORTEST_STRUCTURE = 16  # pixels of the small copy
_BLOCKS, _LEAST_LIKENESS, _ALIKE_SHARE = (8, 8), 0.6, 0.2


def opening_index(frames: Sequence[Image]) -> int:
    """Which frame first shows the scene, after any blank leader and fade-in."""
    greys = [to_luma(shrunk(frame, _TRACKED_SIDE)) for frame in frames]
    shown = [index for index, grey in enumerate(greys) if np.ptp(cv2.blur(grey, (3, 3))) > _BLANK_LEVELS]
    levels = {index: float(greys[index].mean()) for index in shown[:_FADE_IN_FRAMES]}
    return next((index for index, level in levels.items() if 2 * level >= max(levels.values())), 0)


class OpeningScene:
    """The view and the light of one BGR frame, to which others are matched.

    Attributes:
        sightings: for each pixel, how many of the frames so far had it in view. The others repeat this one.
    """

    def __init__(self, frame: Image) -> None:
        self._frame, self.sightings = frame, np.ones(frame.shape[:2], np.uint16)
        self._grey = to_luma(shrunk(frame, _TRACKED_SIDE))
        self._corners = cv2.goodFeaturesToTrack(self._grey, 400, 0.01, max(self._grey.shape) / 50)
        self._side = _COMPARED_SIDE
        while self._side > _SMALLEST_SIDE and _noise(shrunk(frame, self._side)) > _MOST_NOISE:
            self._side //= 2
        self._small = shrunk(frame, self._side).astype(np.float32)
        height, width = self._small.shape[:2]
        y, x = (axis.ravel() for axis in np.mgrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j])
        self._terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])

    def matched(self, frame: Image) -> Image | None:
        """The frame in this view and light, or None if it shows another view or is too dark to tell."""
        height, width = frame.shape[:2]
        if (motion := self._motion(frame)) is not None:
            corners = np.array([[0, 0, 1], [width, 0, 1], [0, height, 1], [width, height, 1]])
            shift = np.linalg.norm(corners @ motion.T - corners[:, :2], axis=1).max()
            if shift > _FARTHEST_SHIFT * max(height, width):
                return None
            if shift > _STILL_PIXELS * max(1, width / self._grey.shape[1]):
                flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
                warped = cv2.warpAffine(frame, motion, (width, height), None, flags, cv2.BORDER_REPLICATE)
                seen = cv2.warpAffine(
                    np.full((height, width), 255, np.uint8), motion, (width, height), None, flags
                )
                return self._relit(cast(Image, warped), unseen=cast(Image, cv2.inRange(seen, 0, 127)))
        return self._relit(frame)

    def _relit(self, frame: Image, unseen: Image | None = None) -> Image | None:
        small = shrunk(frame, self._side).astype(np.float32)
        gain = self._gain(small)
        if np.median(gain) > _MOST_GAIN or not _is_same_scene((small + _DARK) * gain - _DARK, self._small):
            return None
        gain = cast(Floats, cv2.resize(gain, frame.shape[1::-1], interpolation=cv2.INTER_LINEAR))
        lit = cv2.multiply(frame + np.float32(_DARK), gain)
        relit = cast(Image, cv2.addWeighted(lit, 1, lit, 0, -_DARK, dtype=cv2.CV_8U))
        # How bright a clipped pixel truly is cannot be told, so it stays as it is.
        np.copyto(relit, frame, where=(frame >= _CLIPPED) & (self._frame >= _CLIPPED))
        self.sightings += np.uint16(1) if unseen is None else unseen == 0
        return relit if unseen is None else cast(Image, cv2.copyTo(self._frame, unseen, relit))

    def _motion(self, frame: Image) -> NDArray[np.float64] | None:
        """The affine map from the opening to the frame, if corners all over the view agree on one."""
        if self._corners is None or len(self._corners) < _FEWEST_CORNERS:
            return None
        grey = to_luma(shrunk(frame, _TRACKED_SIDE))
        grey = cast(Image, cv2.convertScaleAbs(grey, alpha=(self._grey.mean() + 1) / (grey.mean() + 1)))
        moved, found, _ = cv2.calcOpticalFlowPyrLK(self._grey, grey, self._corners, self._corners.copy())
        before, after = self._corners[found > 0], moved[found > 0]
        if len(before) < _FEWEST_CORNERS:
            return None
        motion, agrees = cv2.estimateAffine2D(before, after, ransacReprojThreshold=0.7)
        if motion is None or agrees.sum() < max(_FEWEST_CORNERS, len(self._corners) / 4):
            return None
        if cv2.contourArea(cv2.convexHull(before[agrees[:, 0] > 0])) < _CORNER_SPREAD * grey.size:
            return None
        # Pixels' centres do not scale about the origin.
        scale = np.divide(frame.shape[1::-1], grey.shape[::-1])
        enlarge = np.vstack([np.column_stack([np.diag(scale), (scale - 1) / 2]), (0, 0, 1)])
        return cast(
            NDArray[np.float64], (enlarge @ np.vstack([motion, (0, 0, 1)]) @ np.linalg.inv(enlarge))[:2]
        )

    def _gain(self, small: Floats) -> Floats:
        """The gain of each channel, as a quadratic over the frame: too stiff to follow a thing."""
        some = slice(None, None, _FITTED_STRIDE)
        ratios = np.log((self._small + _DARK) / (small + _DARK)).reshape(-1, 3)[some]
        level = np.median(ratios, axis=0)
        terms, ratios, weights = self._terms[some], ratios - level, np.zeros((self._terms.shape[1], 3))
        for _ in range(5):
            misfit = np.abs(ratios - terms @ weights).mean(1)
            # Tukey's biweight. Its scale comes from the best third, as things may cover half of the frame.
            trust = np.maximum(1 - (misfit / (6 * np.quantile(misfit, 1 / 3) + 0.01)) ** 2, 0) ** 2
            trusted = terms.T * trust
            weights = np.linalg.solve(trusted @ terms + 0.1 * np.eye(len(trusted)), trusted @ ratios)
        return cast(Floats, np.exp(level + self._terms @ weights).reshape(small.shape).astype(np.float32))


def _is_same_scene(one: Floats, other: Floats) -> bool:
    """Whether most of two small pictures agree in colour, and in their detail if they have any."""
    if (np.abs(one - other).max(2) > _OTHER_LEVELS).mean() > _OTHER_SHARE:
        return False
    # Detail is clipped, so that the strong edges of a few things count for no more than their area.
    ours, theirs = (np.clip(_detail(picture) / _DETAIL_LEVELS, -1, 1) for picture in (one, other))
    is_rich = np.maximum(*(_by_block(_structure(detail)) for detail in (ours, theirs))) > _DETAIL_SHARE
    if is_rich.mean() < _ALIKE_SHARE:
        return True
    # Water and leaves never match, so a part of the view is enough.
    is_alike = _by_block(ours * theirs) > _LEAST_LIKENESS * np.sqrt(_by_block(ours**2) * _by_block(theirs**2))
    return bool(is_alike[is_rich].mean() >= _ALIKE_SHARE)


def _structure(detail: Floats) -> NDArray[np.bool_]:
    """The lines and textures in the detail. Specks are left out, as they may be a swarm on plain ground."""
    _, labels, boxes, _ = cv2.connectedComponentsWithStats((np.abs(detail) == 1).view(np.uint8))
    is_long = boxes[:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max(1) >= _SHORTEST_STRUCTURE
    is_long[0] = False
    return cast(NDArray[np.bool_], is_long[np.asarray(labels, np.intp)])


def _by_block(values: NDArray[np.generic]) -> Floats:
    return cast(Floats, cv2.resize(values.astype(np.float32), _BLOCKS, interpolation=cv2.INTER_AREA))


def _detail(picture: Floats) -> Floats:
    """What a median takes away. Unlike a blur, it leaves no halo around a thing on plain ground."""
    grey = cv2.GaussianBlur(picture.mean(2), (3, 3), 0)
    return cast(Floats, grey - cv2.medianBlur(grey, 5))


def _noise(picture: Image) -> float:
    """The standard deviation of the noise, from a filter that straight edges do not pass."""
    second_difference = np.array([1.0, -2.0, 1.0])
    filtered = cv2.sepFilter2D(to_luma(picture), cv2.CV_32F, second_difference, second_difference)
    return float(np.median(np.abs(filtered))) / 4


def shrunk(frame: Image, side: int) -> Image:
    height, width = frame.shape[:2]
    factor = math.ceil(max(height, width) / side)
    size = max(1, width // factor), max(1, height // factor)
    return cast(Image, cv2.resize(frame, size, interpolation=cv2.INTER_AREA))
