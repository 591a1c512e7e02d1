"""Find the patches of a mask, and tell which have changed in a way that light and focus do not explain.

The work is done on a small copy of the frame, whose pixels are *cells*. A patch is compared with how it
looked when it last changed, not with the frame before, so a slow thing or a repeated picture is no obstacle.
"""

import math
from typing import NamedTuple, cast

import cv2
import numpy as np

from bgsep.frames import AnyFrame, PlanarFrame, as_image
from bgsep.images import Image, count_set, to_bgr
from bgsep.kernels.ahead import compile_ahead
from bgsep.kernels.masks import patches as loops
from bgsep.kernels.masks.bits import Labels, Runs
from bgsep.sharpness import Detail, Sharpness, is_blurred
from bgsep.tracking.geometry import CameraMotion, Warp, joined
from bgsep.tracking.records import Flags, Floats

REACH = 2
"""Pieces of the mask that are up to twice so many cells apart are one patch."""
_MOST_CELLS = 80_000

# A change counts from so many levels in footage of the usual contrast, or from what the unmasked cells do.
_LEAST_CHANGE, _MOST_CHANGE, _USUAL_RANGE, _LEAST_UNIT = 8.0, 24.0, 120.0, 0.25
_NOISE_QUANTILE, _NOISE_FACTOR = 0.99, 1.5
_FEWEST_CHANGED, _CHANGED_SHARE = 2, 0.2  # cells, and of the root of the patch's area

_ONE_WAY, _UNEXPLAINED = (
    0.85,
    0.15,
)  # Light changes most cells one way, and its local gain explains nearly all.
_FLOOD_SHARE = 0.08  # of the frame; only light changes so much of it one way from one frame to the next
_SAME_EDGES, _RESCALED = 0.5, 0.6  # correlations: of the detail then and now, and of its change with it
_SHARPNESS_S, _SHARPNESS_MEMORY_S = 1.0, 4.0
_MOVING_REFERENCE_S = 0.3


class Patches(NamedTuple):
    """The connected parts of a mask of cells, together with the last frame's."""

    cells: Image
    """How much of each cell is masked, from 0 to 255."""
    runs: Runs
    labels: Labels
    has_changed: Flags
    is_flooded: bool = False
    """Whether light has changed much of the picture."""
    is_blurred: bool = False

    def within(self, zone: Image) -> Floats:
        """n x 5: the box and the area of each patch's part within a mask of cells."""
        return loops.measure_within(self.runs, self.labels, len(self.has_changed), self.cells, zone)


class ChangeWatch:
    """Holds how each cell last looked.

    Attributes:
        scale: the side of a cell, in pixels.
        shape: the rows and columns of cells.
        everywhere: the mask of them all.
    """

    def __init__(self, frame_shape: tuple[int, ...]) -> None:
        self.scale = math.ceil(math.sqrt(frame_shape[0] * frame_shape[1] / _MOST_CELLS))
        self.shape = -(-frame_shape[0] // self.scale), -(-frame_shape[1] // self.scale)
        self.everywhere: Image = np.full(self.shape, 255, np.uint8)
        self._idle_frame: AnyFrame | None = None  # It is shrunk only if the next mask is not empty.
        self._reference: Image | None = None
        self._cells_before: Image | None = None
        self._reference_s, self._drift = -math.inf, CameraMotion()
        self._sharpness: Sharpness | None = None
        self._sharpness_s = -math.inf

    @staticmethod
    def prepare() -> None:
        compile_ahead("events")

    def shrunk(self, picture: Image, is_chroma: bool = False) -> Image:
        """Sixteen pixels of each cell cost far less than its mean, and do nearly as well."""
        height, width = self.shape
        if is_chroma or picture.shape[1] <= 2 * width:  # Four samples of chroma are as many pixels.
            return cast(Image, cv2.resize(picture, (width, height), interpolation=cv2.INTER_LINEAR))
        twice = cv2.resize(picture, (2 * width, 2 * height), interpolation=cv2.INTER_LINEAR)
        return cast(Image, cv2.resize(twice, (width, height), interpolation=cv2.INTER_AREA))

    def in_cells(self, camera: CameraMotion) -> CameraMotion:
        return camera._replace(x=camera.x / self.scale, y=camera.y / self.scale)

    def update(self, frame: AnyFrame, mask: Image, time_s: float, camera: CameraMotion) -> Patches | None:
        """None if this mask and the last are empty. The frame must not change afterwards."""
        is_empty, before = not count_set(mask), self._cells_before
        if is_empty and before is None:
            self._idle_frame, self._reference_s, self._drift = frame, time_s, CameraMotion()
            if time_s - self._sharpness_s >= _SHARPNESS_S:
                self._is_blurred(self._picture(frame), time_s)
            return None
        now, self._drift = self._picture(frame), joined(self._drift, self.in_cells(camera))
        if self._idle_frame is not None:
            self._reference, self._idle_frame = self._picture(self._idle_frame), None
        then, warp = now if self._reference is None else self._reference, Warp.of(self._drift, self.shape)
        cells = self.shrunk(mask)
        self._cells_before, both = None if is_empty else cells, cells if before is None else cells | before
        patches, is_resting = self._compare(cells, both, now, warp.picture(then, now) if warp else then)
        if patches.has_changed.any() or time_s - self._sharpness_s >= _SHARPNESS_S:
            patches = patches._replace(is_blurred=self._is_blurred(now, time_s))
        if not warp:
            loops.copy_patches(patches.runs, patches.labels, is_resting.view(np.uint8), then, now)
        # Each warp blurs, so a moving camera's reference is a whole frame, which is warped only once.
        if not warp or time_s - self._reference_s >= _MOVING_REFERENCE_S:
            self._reference, self._reference_s, self._drift = now, time_s, CameraMotion()
        return patches

    def _picture(self, frame: AnyFrame) -> Image:
        """Luma and two chromas."""
        if isinstance(frame, PlanarFrame):
            chromas = (
                self.shrunk(plane[:, : frame.shape[1] // 2], is_chroma=True) for plane in frame.planes[1:]
            )
            picture = cv2.merge([self.shrunk(frame.luma), *chromas])
        else:
            picture = cv2.cvtColor(to_bgr(self.shrunk(as_image(frame))), cv2.COLOR_BGR2YUV)
        # A cell of one pixel averages no noise.
        return cast(Image, cv2.blur(picture, (2, 2)) if self.scale == 1 else picture)

    def _compare(self, cells: Image, both: Image, now: Image, then: Image) -> tuple[Patches, Flags]:
        """The patches, and which of them have changed too little to tell why."""
        runs, labels, count = loops.find_patches(both, REACH)
        areas = loops.measure_within(runs, labels, count, both, self.everywhere)[:, 4]
        least = _least_change(*loops.count_levels(runs, now, then))
        changed, unexplained, brighter, new, old, shared = loops.sum_changes(
            runs, labels, count, now, then, least
        )
        needed = np.maximum(_FEWEST_CHANGED, _CHANGED_SHARE * np.sqrt(areas))
        is_one_way = np.maximum(brighter, changed - brighter) > _ONE_WAY * changed
        is_light = is_one_way & (unexplained < _UNEXPLAINED * changed)
        # Under a change of focus, and of most light, the same edges only grow stronger or weaker.
        is_rescaled = (new - old) ** 2 > _RESCALED**2 * ((new + old) ** 2 - 4 * shared**2)
        is_explained = is_light | (is_rescaled & (shared > _SAME_EDGES * np.sqrt(new * old)))
        has_changed = (changed >= needed) & (unexplained >= needed / 2) & ~is_explained
        is_flooded = bool(changed[is_one_way].sum() > _FLOOD_SHARE * cells.size)
        is_resting = ~(has_changed | (is_explained & (changed >= needed)) | is_flooded)
        return Patches(cells, runs, labels, has_changed, is_flooded), is_resting

    def _is_blurred(self, picture: Image, time_s: float) -> bool:
        sharpness = Detail.of(picture[..., 0]).sharpness()
        usual = sharpness if self._sharpness is None else self._sharpness
        rate = -math.expm1(min(time_s - self._sharpness_s, _SHARPNESS_S) / -_SHARPNESS_MEMORY_S)
        self._sharpness, self._sharpness_s = usual + rate * (sharpness - usual), time_s
        return is_blurred(sharpness, usual)


def _least_change(lumas: Floats, calm_changes: Floats) -> float:
    """From two histograms. It rises with noise, tremor and a codec's pulse, which show outside the mask."""
    below, calm = lumas.cumsum(), calm_changes.cumsum()
    dark, bright = np.searchsorted(below, below[-1] * np.array([0.005, 0.995]))
    floor = _LEAST_CHANGE * min(max((bright - dark) / _USUAL_RANGE, _LEAST_UNIT), 1)
    return float(
        min(max(floor, _NOISE_FACTOR * np.searchsorted(calm, _NOISE_QUANTILE * calm[-1])), _MOST_CHANGE)
    )
