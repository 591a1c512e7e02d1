"""The picture to draw on, and a tint that shows where things move, from a few frames of the input."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from threading import Event, Timer
from typing import NamedTuple, cast

import cv2
import numpy as np

from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.methods.keyframe.empty_scene.opening import OpeningScene, opening_index, shrunk
from bgsep.video.files.sampling import Thinner
from bgsep.video.source import Recording, Source

LONGEST_SEARCH_S = 5.0
"""A live input is watched for so long. So is a file that must be decoded from its start."""
_MOST_FRAMES, _FEWEST_FRAMES = 60, 12
_FRAMES_BYTES = 400 * 2**20  # Larger frames are fewer, so that they fit in this.
_PICTURE_SIDE, _TINT_SIDE = 4096, 640
_FEWEST_MATCHED = 3  # With fewer, a median cannot tell the ground from a thing.
_STRAY_SHARE = 0.25

_LEAST_CHANGE, _USUAL_RANGE, _NOISE_FACTOR = 24.0, 200.0, 5.0
_TINT_BGR = (150, 30, 255)
_FAINTEST, _STRONGEST = 0.22, 0.58  # the tint's opacity where a thing was seen once, and most often


class Backdrop(NamedTuple):
    picture: Image
    """The first frame that shows the scene. Shapes belong to its view, if the camera moves."""
    tint: Image | None
    """BGRA. None if the frames are too few."""
    frames: int
    seconds: float
    """How many frames the tint comes from, and the time that they span."""
    has_other_views: bool


def find_backdrop(source: Source, stop: Event) -> Backdrop:
    """`stop` is set when the time is up. A live source must have been opened with it."""
    frames = _sample(source, stop)
    del frames[: opening_index([frame.image for frame in frames])]
    first = shrunk(frames[0].image, _TINT_SIDE)
    opening, matched, last_s = OpeningScene(first), [first], frames[0].time_s
    for frame in frames[1:]:
        if (image := opening.matched(shrunk(frame.image, _TINT_SIDE))) is not None:
            matched.append(image)
            last_s = frame.time_s
    return Backdrop(
        picture=shrunk(frames[0].image, _PICTURE_SIDE),
        tint=_tint(matched) if len(matched) >= _FEWEST_MATCHED else None,
        frames=len(matched),
        seconds=last_s - frames[0].time_s,
        has_other_views=len(matched) < (1 - _STRAY_SHARE) * len(frames),
    )


def _sample(source: Source, stop: Event) -> list[Frame]:
    count = min(max(_FRAMES_BYTES // (3 * math.prod(source.size)), _FEWEST_FRAMES), _MOST_FRAMES)
    if isinstance(source, Recording):
        with _time_limit(stop):
            return list(source.sample_frames(count, stop=stop))
    kept: Thinner[Frame] = Thinner(count - 1)
    with closing(source.frames()) as frames:
        first = next(frames)
        with _time_limit(stop):
            for frame in frames:
                if kept.wants_next():
                    kept.append(frame)
    return [first, *kept]


@contextmanager
def _time_limit(stop: Event) -> Iterator[None]:
    timer = Timer(LONGEST_SEARCH_S, stop.set)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _tint(images: list[Image]) -> Image:
    """It is the stronger, the more of the frames differ from their median there."""
    smooth = [cv2.blur(image, (3, 3)) for image in images]
    ground = np.sort(np.stack(smooth, axis=-1), kind="stable")[..., len(smooth) // 2].copy()
    dark, bright = np.quantile(ground, (0.005, 0.995))
    floor = _LEAST_CHANGE * min(max((bright - dark) / _USUAL_RANGE, 0.25), 1)
    counts = np.zeros(ground.shape[:2], np.float32)
    for image in smooth:
        change = np.maximum.reduce(cv2.split(cv2.absdiff(image, ground)))
        counts += change > max(floor, _NOISE_FACTOR * float(np.median(change[::4, ::4])))
    busy = max(float(np.quantile(counts[counts > 0], 0.95)) if counts.any() else 0, 2)
    opacity = np.interp(counts, (0, 1, busy), (0, _FAINTEST, _STRONGEST))
    tint = np.full((*counts.shape, 4), (*_TINT_BGR, 0), np.uint8)
    tint[..., 3] = np.rint(255 * cv2.GaussianBlur(opacity, (0, 0), 1))
    return cast(Image, tint)
