"""Find a first background in frames read ahead."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar, cast

import cv2
import numpy as np
import torch
from torch import Tensor

from bgsep.images import Image, to_bgr
from bgsep.kernels.device import Backend
from bgsep.kernels.host.blobs import closed
from bgsep.kernels.planes import offsets_like, spread
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.grid import Layout
from bgsep.methods.keyframe.masks import grow
from bgsep.methods.keyframe.outlines import Picture, outlines
from bgsep.methods.keyframe.scene import is_other_scene

Item = TypeVar("Item")

FEWEST_FRAMES = 3  # for a median


@dataclass(frozen=True)
class Study:
    key_frames: list[Tensor]
    """The frames as planes, with the background in place of their objects."""
    noise: Picture


def spread_over(frames: Iterable[Image], count: int, convert: Callable[[Image], Item]) -> list[Item]:
    """At most `count` converted frames, evenly spaced over a stream of unknown length."""
    kept: list[Item] = []
    stride = 1
    for index, frame in enumerate(frames):
        if index % stride == 0:
            kept.append(convert(frame))
            if len(kept) == 2 * count:
                kept, stride = kept[::2], 2 * stride
    return kept if len(kept) <= count else [kept[round(i)] for i in np.linspace(0, len(kept) - 1, count)]


def study(frames: Iterable[Image], layout: Layout, outside: Image, backend: Backend) -> Study | None:
    """Study some of the frames, if there are enough of the opening scene to go by."""

    def convert(frame: Image) -> tuple[Tensor, Picture]:
        planes, gridded = backend.zeros(layout.rows, dtype=torch.uint8), backend.zeros(3, *layout.grid)
        backend.kernels.take_frame(backend.upload(to_bgr(frame)), layout.scale, planes, gridded)
        return planes, gridded.cpu().numpy()

    planes, pictures = map(list, zip(*spread_over(frames, tuning.START_FRAMES, convert), strict=True))
    opening = _opening_scene(pictures, outside)
    if len(opening) < FEWEST_FRAMES:
        return None
    return _study(
        [planes[i] for i in opening], np.stack([pictures[i] for i in opening]), layout, outside, backend
    )


def _opening_scene(pictures: list[Picture], outside: Image) -> list[int]:
    """The pictures up to the first cut, less any that are all but black."""
    levels = [float(np.median(picture[0][outside == 0][::7])) + 2 for picture in pictures]
    lit = [i for i, level in enumerate(levels) if level * tuning.FADE_GAIN > max(levels)]
    for place, (i, following) in enumerate(zip(lit, lit[1:] + lit[-1:], strict=True)):
        if is_other_scene(pictures[i][0], pictures[lit[0]][0], pictures[following][0], outside):
            return lit[:place]
    return lit


def _study(
    planes: list[Tensor], pictures: Picture, layout: Layout, outside: Image, backend: Backend
) -> Study:
    lumas = pictures[:, 0, outside == 0].clip(0) + 4
    gains = np.median(lumas[:, ::5] / lumas[0, ::5], axis=1)
    gains /= np.median(gains)
    pictures /= gains[:, None, None, None]

    noise = _noise(pictures)
    estimate = _estimate(pictures, noise)
    covers = [_objects(picture, estimate, noise) for picture in pictures]
    covers[0] = _objects(pictures[0], estimate, noise, later=pictures[2])

    # At full size, the background is the mean of the frames that show what the estimate does.
    distances = np.stack([cv2.blur(_gap(picture, estimate), (3, 3)) for picture in pictures])
    agreeing = (distances <= distances.min(0) + 2 * noise[0] + tuning.START_AGREE).view(np.uint8)
    total, count = backend.zeros(2, len(planes[0]))
    offsets = offsets_like(total, layout.luma_size)
    for picture, agrees, gain in zip(planes, agreeing, gains, strict=True):
        weight = spread(backend.upload(agrees), layout.scale)
        total.addcmul_(picture - offsets, weight, value=1 / float(gain))
        count += weight
    plate = total / count
    for i, (cover, gain) in enumerate(zip(covers, gains, strict=True)):
        shifts = torch.from_numpy(_local_light(pictures[i] - estimate, cover) * gain).to(backend.device)
        backend.kernels.conceal(planes[i], plate * float(gain), shifts, backend.upload(cover), layout.scale)
    return Study(planes, noise)


def _local_light(gaps: Picture, cover: Image) -> Picture:
    """The smooth part of the gaps, carried in under the cover from around it."""
    seen = (cover == 0).astype(np.float32)
    weight, *sums = (cv2.blur(x, (tuning.START_LIGHT_SIZE,) * 2) for x in (seen, *(gaps * seen)))
    return cast(Picture, np.stack(sums) / (weight + np.float32(0.02)))


def _noise(pictures: Picture) -> Picture:
    steps = np.sort(np.abs(np.diff(pictures, axis=0)), axis=0)
    return np.stack([cv2.blur(plane, (3, 3)) for plane in tuning.START_NOISE * steps[len(steps) // 4]])


def _estimate(pictures: Picture, noise: Picture) -> Picture:
    """The median, less whoever stands still for most of the time: their outline gives them away."""
    estimate: Picture = np.sort(pictures, axis=0)[len(pictures) // 2]
    for picture in [*pictures, *pictures[::-1]]:
        blobs = _differing(picture, estimate, noise)
        taken = np.zeros_like(blobs)
        for outline in outlines(blobs, blobs, picture, estimate, tuning.SHORTEST_OUTLINE):
            if outline.is_ghost(tuning.START_RATIO):
                outline.fill(taken)
        np.copyto(estimate, picture, where=grow(taken, 2) > 0)
    return estimate


def _objects(picture: Picture, estimate: Picture, noise: Picture, later: Picture | None = None) -> Image:
    blobs = _differing(picture, estimate, noise)
    objects = blobs.copy()
    moved = blobs if later is None else _differing(picture, later, noise) & blobs
    for outline in outlines(blobs, blobs, picture, estimate, tuning.SHORTEST_OUTLINE):
        ratio = tuning.START_STILL_RATIO if outline.mean_of(moved) < 255 * tuning.START_MOVED else 1
        if outline.is_faint(ratio):
            outline.fill(objects, 0)
    return grow(objects, tuning.KEY_MARGIN)


def _gap(picture: Picture, estimate: Picture) -> Picture:
    luma, blue, red = np.abs(picture - estimate)
    return cast(Picture, np.maximum(luma, 2 * np.maximum(blue, red)))


def _differing(picture: Picture, estimate: Picture, noise: Picture) -> Image:
    differs = (_gap(picture, estimate) > tuning.START_GAP + 2 * noise[0]) * np.uint8(255)
    return closed(cast(Image, cv2.medianBlur(differs, 5)), tuning.CLOSING)
