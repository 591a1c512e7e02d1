"""Made-up scenes whose true masks are known."""

import cv2
import numpy as np

import bgsep


def ground(height=120, width=160, seed=0):
    """A textured, coloured surface, as floats."""
    generator = np.random.default_rng(seed)
    broad = cv2.resize(generator.uniform(90, 160, (4, 5, 3)), (width, height), interpolation=cv2.INTER_CUBIC)
    grain = cv2.GaussianBlur(generator.normal(0, 22, (height, width)), (0, 0), 1)
    return broad + grain[..., None]


def draw_box(picture, x, y, width=16, height=30, colour=(40, 50, 200)):
    """Paint a striped box on the picture, and return its mask."""
    mask = np.zeros(picture.shape[:2], bool)
    mask[max(y, 0) : max(y + height, 0), max(x, 0) : max(x + width, 0)] = True
    rows = np.nonzero(mask)[0]
    picture[mask] = np.array(colour) * (1 - 0.3 * ((rows - y) // 4 % 2))[:, None]
    return mask


def expose(picture, index, noise=2.0):
    """The picture as a camera gives it, with its own noise for each frame index."""
    grain = np.random.default_rng(1000 + index).standard_normal(picture.shape, np.float32) * noise
    return (picture + grain).round().clip(0, 255).astype(np.uint8)


def crossing(count=50, height=120, width=160, enters=10):
    """Frames and true masks of a box that walks in from the left."""
    plate, frames, masks = ground(height, width), [], []
    for index in range(count):
        picture = plate.copy()
        masks.append(draw_box(picture, 3 * (index - enters) - 16, height // 3))
        frames.append(expose(picture, index))
    return frames, masks


def separate(frames, *, fps=25, kernels="auto", config="default", **settings):
    separator = bgsep.Separator(bgsep.load_config(config, **settings), fps=fps, kernels=kernels, device="cpu")
    separator.read_ahead(frames)
    return [separator.apply(frame) for frame in frames]


def f_measure(results, masks):
    found, truth = np.stack([result.mask for result in results]) > 0, np.stack(masks)
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())
