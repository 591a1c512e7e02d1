"""Run bgsep on drawn clips, and keep some frames of each beside their truth."""

import cv2
import numpy as np

from bgsep.config import DefaultConfig, load_config
from bgsep.frames import split_planes
from bgsep.images import Image
from bgsep.kernels.device import choose_backend
from bgsep.methods.camera.view import to_planes
from bgsep.methods.grid import Grid
from bgsep.methods.keyframe.model import KeyFrameModel
from refiner.clips import EMPTY_FRAMES, SHAPE, Clip
from refiner.surfaces import Chance, Floats

KEPT_FRAMES = 15, 18, 21, 23, 25
NOISE, FLICKER, MASK, TRUTH = range(6, 10)
"""An example's channels: Y, Cb and Cr of the frame and of its background, and then these."""
NOISE_UNIT, FLICKER_UNIT = 40, 360
"""A byte holds the square root of the noise or of the flicker, times this."""


def _at_full_size(picture: Image) -> list[Floats]:
    return [
        cv2.resize(plane, SHAPE[::-1], interpolation=cv2.INTER_NEAREST)
        for plane in split_planes(to_planes(picture))
    ]


def examples_of(seed: int) -> list[Image]:
    """The examples of one clip, each uint8, with its channels last."""
    chance = Chance(seed)
    # A small thing in a large frame is soft, and its mask is made of cells of several pixels.
    cell = int(chance.between(2, 5)) if chance.happens(0.2) else 1
    clip = Clip(chance, chance.between(1, cell * 0.7 + 0.3))
    frames, truths = zip(*clip, strict=True)
    config = load_config(sensitivity=chance.scale(0.7, 1.5))
    assert isinstance(config, DefaultConfig)
    grid, backend = Grid(frames[0].shape, cell), choose_backend("cpu", "numba", None)
    model = KeyFrameModel(grid, None, config, chance.scale(4, 12), backend)
    examples = []
    with backend.at_work():
        if chance.happens(0.65):
            ahead = frames[:EMPTY_FRAMES] if clip.starts_empty and chance.happens(0.7) else frames[::2]
            model.read_ahead((frame, None) for frame in ahead)
        for number, (frame, truth) in enumerate(zip(frames, truths, strict=True)):
            result = model.apply(frame)
            if number in KEPT_FRAMES and result.mask.any():
                assert model.sight
                noise, unrest, flicker = model.sight[-3:]
                learnt = np.sqrt(np.maximum(noise, unrest)) * NOISE_UNIT, np.sqrt(flicker) * FLICKER_UNIT
                channels = [
                    *_at_full_size(frame),
                    *_at_full_size(result.background),
                    *map(grid.pixels_of, learnt),
                    result.mask,
                    truth * 255,
                ]
                examples.append(np.rint(np.dstack(channels)).clip(0, 255).astype(np.uint8))
    return examples
