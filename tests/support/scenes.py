"""Made-up scenes whose true masks are known."""

from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import cv2
import numpy as np

import bgsep

CELL = 1


def ground(height=120, width=160, seed=0, grain=22):
    """A textured, coloured surface, as floats."""
    generator = np.random.default_rng(seed)
    broad = cv2.resize(generator.uniform(90, 160, (4, 5, 3)), (width, height), interpolation=cv2.INTER_CUBIC)
    fine = cv2.GaussianBlur(generator.normal(0, grain, (height, width)), (0, 0), 1)
    return broad + fine[..., None]


def draw_box(picture, x, y, width=16, height=30, colour=(40, 50, 200), stripes=0.3):
    """Paint a striped box on the picture, and return its mask."""
    mask = np.zeros(picture.shape[:2], bool)
    mask[max(y, 0) : max(y + height, 0), max(x, 0) : max(x + width, 0)] = True
    rows = np.nonzero(mask)[0]
    picture[mask] = np.array(colour) * (1 - stripes * ((rows - y) // 4 % 2))[:, None]
    return mask


def expose(picture, index, noise=2.0):
    """The picture as a camera gives it, with its own noise for each frame index."""
    if CELL > 1:  # So much fresh noise would take longer than the test.
        levels = picture.round().clip(0, 255).astype(np.uint8)
        larger = cv2.resize(levels, None, fx=CELL, fy=CELL, interpolation=cv2.INTER_NEAREST)
        grain = _grain(noise)[np.random.default_rng(index).integers(2**21) :][: larger.size]
        return cv2.add(larger, grain.reshape(larger.shape), dtype=cv2.CV_8U)
    grain = np.random.default_rng(1000 + index).standard_normal(picture.shape, np.float32) * noise
    return (picture + grain).round().clip(0, 255).astype(np.uint8)


def walker(enters=10, top=40, **looks):
    """Draws a box that walks in from the left."""
    return lambda picture, index: draw_box(picture, 3 * (index - enters) - 16, top, **looks)


def film(count, draw, plate=None, light=lambda picture, index: picture, noise=2.0):
    """Frames and true masks. `draw` paints frame i's objects; `plate` is a picture, or gives one for i."""
    plate, frames, masks = ground() if plate is None else plate, [], []
    for index in range(count):
        picture = (plate(index) if callable(plate) else plate).copy()
        masks.append(draw(picture, index))
        frames.append(expose(light(picture, index), index, noise))
    return frames, masks


def crossing(count=50, height=120, width=160, enters=10):
    return film(count, walker(enters, height // 3), ground(height, width))


def separate(frames, *, fps=25, kernels="auto", config="default", **settings):
    separator = bgsep.Separator(bgsep.load_config(config, **settings), fps=fps, kernels=kernels, device="cpu")
    separator.read_ahead(frames)
    results = [separator.apply(frame) for frame in frames]
    return results if CELL == 1 else list(map(_shrunk, results))


@contextmanager
def enlarged(cell):
    """Frames are exposed so large that a cell is `cell` pixels to a side. Masks keep the scene's size."""
    with patch("scenes.CELL", cell), patch("bgsep.methods.grid._MOST_CELLS", 120 * 160):
        yield


@cache
def _grain(noise):
    return (np.random.default_rng(7).standard_normal(2**22, np.float32) * noise).round().astype(np.int16)


def _shrunk(result):
    mask = cv2.resize(result.mask, None, fx=1 / CELL, fy=1 / CELL, interpolation=cv2.INTER_AREA) > 127
    return bgsep.Result(None, mask * np.uint8(255), lambda: result.background)


def f_measure(results, masks):
    found, truth = np.stack([result.mask for result in results]) > 0, np.stack(masks)
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


def assert_same_separation(found, expected):
    """For two back ends. The share of equal pixels would pass a mask that lacks most of a small object."""
    ours, theirs = (np.stack([result.mask for result in results]) > 0 for results in (found, expected))
    both, either = (ours & theirs).sum((1, 2)), (ours | theirs).sum((1, 2))
    assert both.sum() > 0.99 * either.sum()
    assert np.all(both >= 0.95 * either - 2)
    for one, other in zip(found, expected, strict=True):
        assert cv2.absdiff(one.background, other.background).max() <= 4
