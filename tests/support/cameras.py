"""Made-up footage from a camera that moves, with its true masks, backgrounds and poses."""

import functools
import math
from typing import NamedTuple

import cv2
import numpy as np
from scenes import draw_box, expose

import bgsep
from bgsep.methods.table import METHODS, MethodArguments, MethodName

FPS = 10  # so that the rules that count seconds need few frames
SIZE = (120, 160)
ORIGIN = 200  # a camera that has not moved has this pixel of the land, in x and y, at its top left


class Aim(NamedTuple):
    """Where a camera points: pixels to the right and down, degrees clockwise, and its magnification."""

    x: float = 0
    y: float = 0
    roll: float = 0
    zoom: float = 1


class Footage(NamedTuple):
    frames: list
    masks: list
    backgrounds: list


@functools.cache
def land(height=560, width=900, seed=0):
    """Coloured ground with detail of several sizes, as floats. It is shared, so it cannot be changed."""
    generator = np.random.default_rng(seed)
    broad = generator.uniform(100, 150, (height // 40, width // 40, 3)).astype(np.float32)
    picture = cv2.resize(broad, (width, height), interpolation=cv2.INTER_CUBIC)
    for blur, level in ((1.2, 60), (4, 330)):
        grain = generator.standard_normal((height, width), np.float32) * level
        picture += cv2.GaussianBlur(grain, (0, 0), blur)[..., None]
    picture.flags.writeable = False
    return picture


def seen(picture, aim, size=SIZE, blend=cv2.INTER_CUBIC):
    """A picture of the land as the camera shows it. Beyond its edges the land repeats."""
    cos, sin = math.cos(math.radians(aim.roll)), math.sin(math.radians(aim.roll))
    axes, middle = np.array([[cos, -sin], [sin, cos]]) / aim.zoom, (np.array(size[::-1]) - 1) / 2
    to_land = np.column_stack([axes, ORIGIN + middle + aim[:2] - axes @ middle])
    flags = blend | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(picture, to_land, size[::-1], flags=flags, borderMode=cv2.BORDER_WRAP)


def turning(degrees, size=SIZE):
    """The land as a ring around a camera that has turned this far to the right, in true perspective."""
    focal = land().shape[1] / math.tau
    y, x = np.indices(size) - (np.array(size)[:, None, None] - 1) / 2
    across = focal * ((np.arctan(x / focal) + math.radians(degrees)) % math.tau)
    places = np.dstack([across, ORIGIN + focal * y / np.hypot(x, focal)]).astype(np.float32)
    return cv2.remap(land(), places, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_WRAP)


def still(index):
    return Aim()


def shake(index):
    return Aim(*np.random.default_rng(index).uniform(-3, 3, 2)) if index else Aim()


def drift(index):
    return Aim(0.3 * index, -0.2 * index)


def roll(index):
    return Aim(roll=0.4 * index)


def pan(index):
    return Aim(2.3 * index, 0.2 * index)


def zoom_in(index):
    return Aim(zoom=1.008**index)


def zoom_out(index):
    return Aim(zoom=0.992**index)


def hand_held(index):
    return Aim(6 * math.sin(index / 5), 4 * math.sin(index / 3.3), 1.5 * math.sin(index / 7))


def between(first, last, path):
    """A camera that follows the path only between two frames, and stands still before and after."""
    return lambda index: path(min(max(index, first), last) - first)


def nothing(picture, index):
    return np.zeros(picture.shape[:2], bool)


def pacer(picture, index):
    """A box that paces the frame from frame 6 on, too fast to keep step with any of these cameras."""
    if index < 6:
        return nothing(picture, index)
    span = picture.shape[1] - 56
    return draw_box(picture, 20 + abs(6 * index % (2 * span) - span), len(picture) // 3)


def placed(x, y, when=lambda index: True):
    """A `scene` in which a box stands at this pixel of an unmoved camera's frame, and the box's mask."""
    furnished = land().copy()
    mask = draw_box(furnished, ORIGIN + x, ORIGIN + y, 24, 30)
    return (lambda index: furnished if when(index) else land()), mask


def seen_mask(mask, aim):
    return seen(mask.astype(np.uint8), aim, blend=cv2.INTER_NEAREST) > 0


def shoot(count, path, draw=pacer, scene=None, size=SIZE):
    """`draw` paints on frame i and returns its mask. `scene` gives the land for i, if that changes."""
    footage = Footage([], [], [])
    for index in range(count):
        picture = seen(land() if scene is None else scene(index), path(index), size)
        footage.backgrounds.append(expose(picture, index, noise=0))
        footage.masks.append(draw(picture, index))
        footage.frames.append(expose(picture, index))
    return footage


def separator(config="default", *, plate=None, roi=None, kernels="auto", **settings):
    settings = bgsep.load_config(config, **settings)
    return bgsep.Separator(settings, fps=FPS, device="cpu", kernels=kernels, plate=plate, roi=roi)


def baseline(name, **settings):
    arguments = MethodArguments(config=bgsep.load_config(**settings), fps=FPS, device="cpu")
    return METHODS[MethodName(name)].make(arguments)


def apply(method, frames):
    method.read_ahead(frames)
    return [method.apply(frame) for frame in frames]


def follow(frames, config="default", **arguments):
    return apply(separator(config, **arguments), frames)


def aligned(results):
    return np.array([result.camera.aligned for result in results])


def losses(results):
    return [index for index, result in enumerate(results) if result.camera.lost]


def false_shares(results, masks):
    """For each frame, the share of it that is wrongly foreground."""
    return np.array([((result.mask > 0) & ~mask).mean() for result, mask in zip(results, masks, strict=True)])
