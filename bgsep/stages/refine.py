"""`--refine`: a small network corrects the mask near the things in it."""

import math
import time
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, cast

import cv2
import numpy as np
import safetensors.numpy

from bgsep.frames import AnyFrame, as_image
from bgsep.images import Image
from bgsep.kernels.ahead import compile_ahead
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Array, Buffer, converted, namespace
from bgsep.kernels.device import choose_backend
from bgsep.kernels.network import UNKNOWN_FLICKER
from bgsep.kernels.records import CHROMA_OFFSET, LIGHT_COLUMNS, LUMA_OFFSET
from bgsep.methods.camera.view import to_planes
from bgsep.methods.sight import Sight
from bgsep.result import Result, pictures_of, with_mask
from bgsep.stages.crops import Sheet, crops_around
from bgsep.stages.stage import Separated, Setup, Stage

WEIGHTS = Path(__file__).with_name("refiner.safetensors")
_LEVEL_SAMPLES = 2000
_UNCHANGED_SHARE, _MOST_REPEATS = 0.01, 5
"""A crop keeps its verdicts while no more than this share of its mask has changed, for so many frames."""
_LARGEST_NOISE = 12


class Judged(NamedTuple):
    mask: Image
    verdicts: Image
    repeats: int = 0

    def stands_for(self, mask: Image) -> bool:
        change = cv2.norm(mask, self.mask, cv2.NORM_L1)
        return self.repeats < _MOST_REPEATS and change <= _UNCHANGED_SHARE * cv2.norm(mask, cv2.NORM_L1)


class Refiner:
    """Corrects the masks of one model, in order. One that `has_region` sees only black outside that."""

    def __init__(self, backend: Backend, has_region: bool = False) -> None:
        self.backend, self._has_region = backend, has_region
        self._kernels = import_module(
            f"bgsep.kernels.{'cpu' if backend.name == 'numba' else 'reference'}.refiner"
        )
        weights = {
            name: each.astype(np.float32) for name, each in safetensors.numpy.load_file(WEIGHTS).items()
        }
        self._weights = self._kernels.prepared(weights, backend.upload)
        self._judged: dict[tuple[object, ...], Judged] = {}

    def corrected(self, sight: Sight) -> Image:
        crops = {crop.key: crop for crop in crops_around(sight.mask)}
        masks, judged = {key: crop.shrunk(sight.mask) for key, crop in crops.items()}, {}
        for key, mask in masks.items():
            if (earlier := self._judged.get(key)) and earlier.stands_for(mask):
                judged[key] = earlier._replace(repeats=earlier.repeats + 1)
        if changed := [key for key in crops if key not in judged]:
            sheet = Sheet([crops[key] for key in changed], [masks[key] for key in changed])
            with self.backend.at_work():
                verdicts = self._verdicts(sight, sheet)
            for key, box in zip(changed, sheet.boxes, strict=True):
                judged[key] = Judged(masks[key], verdicts[box].copy())
        self._judged, mask = judged, sight.mask.copy()
        for key, crop in crops.items():
            crop.correct(judged[key].verdicts, sight.mask, mask)
        return mask

    def _verdicts(self, sight: Sight, sheet: Sheet) -> Image:
        """One small upload and one small download. The frame is on the device already."""
        places, mask = self.backend.upload_all([sheet.places, sheet.mask])
        step = _sparse_step(sight.height, sight.width)
        luma = sight.planes[: sight.height * sight.width].reshape(-1, sight.width)[::step, ::step]
        levels = _levels(converted(luma, "float32"), has_blanks=self._has_region or sight.view is not None)
        given: dict[str, Any] = sight._asdict() | {"places": places, "mask": mask, "levels": levels}
        del given["backend"], given["view"]
        features = self._kernels.describe_tiles(**given)
        verdicts = self._kernels.judge_tiles(features=features, weights=self._weights, places=places)
        return np.asarray(self.backend.start_download([verdicts])()[0])


def _levels(luma: Buffer, has_blanks: bool) -> Buffer:
    """The scene's brightness and contrast. The blank part of a canvas, or around a region, is no scene."""
    if has_blanks:
        mean = _mean_of_scene(luma, luma)
        spread = _mean_of_scene((luma - mean) ** 2, luma) ** 0.5
    else:
        mean, spread = luma.mean(), luma.std()
    return namespace(luma).stack([mean - LUMA_OFFSET, spread + 8])


def _mean_of_scene(values: Buffer, luma: Buffer) -> Buffer:
    """Where the luma is not black, or else everywhere. To pick those out would make a GPU wait."""
    weights = converted(luma > LUMA_OFFSET, "float32") + 1e-6
    return (values * weights).sum() / weights.sum()


def _sparse_step(height: int, width: int) -> int:
    return max(math.isqrt(height * width // _LEVEL_SAMPLES), 1)


def sight_from_pictures(
    frame: Image, background: Image, mask: Image, backend: Backend, has_region: bool = False
) -> Sight:
    """For a method that shows only its pictures. One noise stands for the whole frame."""
    planes, model = to_planes(frame), to_planes(background)
    height, width = len(planes) * 2 // 3, planes.shape[1]
    sparse = np.s_[: height : (step := _sparse_step(height, width)), ::step]
    gaps = cv2.absdiff(planes[sparse], model[sparse]).clip(max=_LARGEST_NOISE)
    noise = np.full((1, 1), _mean_of_scene(gaps, planes[sparse]) if has_region else gaps.mean(), np.float32)
    coefficients = np.array([1] + [0] * LIGHT_COLUMNS, np.float32)
    with backend.at_work():
        arrays: list[Array] = [
            planes.ravel(),
            model.reshape(1, -1),
            coefficients,
            noise,
            np.full_like(noise, UNKNOWN_FLICKER),
        ]
        planes, model, coefficients, noise, flicker = backend.upload_all(arrays)
        basis = converted(model, "float32")
        basis[0, : height * width] -= LUMA_OFFSET
        basis[0, height * width :] -= CHROMA_OFFSET
    return Sight(backend, mask, None, planes, basis, coefficients, height, width, noise, noise, flicker)


class _Follower:
    """Follows one model, and gives its results their new masks."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._refiner: Refiner | None = None
        self._latest: tuple[Sight, Image] | None = None

    def refined(self, result: Result, sight: Sight | None, frame: AnyFrame) -> Result:
        if not cv2.countNonZero(result.mask):
            return result
        has_region = self._setup.roi is not None
        self._refiner = self._refiner or Refiner(sight.backend if sight else self._own_backend(), has_region)
        refiner = self._refiner
        if sight is None:
            # The background is of the frame as the method was shown it, which a region has screened.
            shown, background = cast(AnyFrame, pictures_of(result).frame), pictures_of(result).background()
            sight = sight_from_pictures(as_image(shown), background, result.mask, refiner.backend, has_region)
            return with_mask(result, refiner.corrected(sight), frame)
        if self._latest is None or sight is not self._latest[0]:
            mask = _without_specks(refiner.corrected(sight), self._setup.config.min_area)
            self._latest = sight, sight.view.mask_in_frame(mask, frame.shape) if sight.view else mask
            self._latest[1].flags.writeable = False  # Idle frames share it.
        return with_mask(result, self._latest[1], frame)

    def _own_backend(self) -> Backend:
        return choose_backend(device := self._setup.device, "numba" if device == "cpu" else "torch")


def _without_specks(mask: Image, least_area: int) -> Image:
    if least_area <= 1:
        return mask
    _, labels, blobs, _ = cv2.connectedComponentsWithStats(mask)
    return np.asarray(mask * (blobs[:, cv2.CC_STAT_AREA] >= least_area)[np.asarray(labels, np.int32)])


class Refine(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.device == "cpu":
            compile_ahead("refiner")
        self._own, self._lookouts = _Follower(setup), _Follower(setup._replace(roi=None))

    def process(self, item: Separated) -> None:
        start, frame = time.perf_counter(), item.frame.picture.copy()
        item.result = self._own.refined(item.result, item.sight, frame)
        item.whole = item.whole and self._lookouts.refined(item.whole, item.whole_sight, frame)
        item.separate_ms += (time.perf_counter() - start) * 1000
