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
from bgsep.kernels.masks.blobs import close_and_fill
from bgsep.kernels.reference.convert import cells_to_planes, offsets_like
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.grid import Grid, Gridded, dilate
from bgsep.methods.keyframe.outlines import outlines
from bgsep.methods.keyframe.watch import is_other_scene

Item = TypeVar("Item")

FEWEST_FRAMES = 3  # for a median


@dataclass(frozen=True)
class Start:
    """What the model starts from."""

    key_frames: list[Tensor]
    """The frames as planes, with the background in place of their objects."""
    noise: Gridded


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


def bootstrap(frames: Iterable[Image], grid: Grid, outside: Image, backend: Backend) -> Start | None:
    """Estimate the empty scene from some of the frames. None if too few show the opening scene."""

    def convert(frame: Image) -> tuple[Tensor, Gridded]:
        planes, gridded = backend.zeros(grid.samples, dtype=torch.uint8), backend.zeros(3, *grid.shape)
        backend.kernels.convert_frame(
            frame=backend.upload(to_bgr(frame)), scale=grid.scale, planes=planes, gridded=gridded
        )
        return planes, gridded.cpu().numpy()

    planes, pictures = map(list, zip(*spread_over(frames, tuning.START_FRAMES, convert), strict=True))
    opening = _opening_scene(pictures, outside)
    if len(opening) < FEWEST_FRAMES:
        return None
    return _from_pictures(
        [planes[i] for i in opening], np.stack([pictures[i] for i in opening]), grid, outside, backend
    )


def _opening_scene(pictures: list[Gridded], outside: Image) -> list[int]:
    """The pictures up to the first cut, less any that are all but black."""
    levels = [float(np.median(picture[0][outside == 0][::7])) + 2 for picture in pictures]
    lit = [i for i, level in enumerate(levels) if level * tuning.FADE_GAIN > max(levels)]
    for place, (i, following) in enumerate(zip(lit, lit[1:] + lit[-1:], strict=True)):
        if is_other_scene(pictures[i][0], pictures[lit[0]][0], pictures[following][0], outside):
            return lit[:place]
    return lit


def _from_pictures(
    planes: list[Tensor], pictures: Gridded, grid: Grid, outside: Image, backend: Backend
) -> Start:
    """Even out the pictures' light, estimate their background, and paint their objects out of the planes."""
    lumas = pictures[:, 0, outside == 0].clip(0) + 4
    gains = np.median(lumas[:, ::5] / lumas[0, ::5], axis=1)
    gains /= np.median(gains)
    pictures /= gains[:, None, None, None]

    noise = _noise(pictures)
    estimate = _estimate(pictures, noise)
    key_masks = [_objects(picture, estimate, noise) for picture in pictures]
    key_masks[0] = _objects(pictures[0], estimate, noise, later=pictures[2])

    # At full size, the background is the mean of the frames that show what the estimate does.
    distances = np.stack([cv2.blur(_gap(picture, estimate), (3, 3)) for picture in pictures])
    agreeing = (distances <= distances.min(0) + 2 * noise[0] + tuning.START_AGREE).view(np.uint8)
    total, count = backend.zeros(2, len(planes[0]))
    offsets = offsets_like(total, grid.luma_size)
    for picture, agrees, gain in zip(planes, agreeing, gains, strict=True):
        weight = cells_to_planes(backend.upload(agrees), grid.scale)
        total.addcmul_(picture - offsets, weight, value=1 / float(gain))
        count += weight
    plate = total / count
    for i, (key_mask, gain) in enumerate(zip(key_masks, gains, strict=True)):
        shifts = torch.from_numpy(_local_light(pictures[i] - estimate, key_mask) * gain).to(backend.device)
        backend.kernels.inpaint(
            planes=planes[i],
            background=plate * float(gain),
            shifts=shifts,
            cells=backend.upload(key_mask),
            scale=grid.scale,
        )
    return Start(planes, noise)


def _local_light(gaps: Gridded, key_mask: Image) -> Gridded:
    """The smooth part of the gaps, carried in under the mask from around it."""
    seen = (key_mask == 0).astype(np.float32)
    weight, *sums = (cv2.blur(x, (tuning.START_LIGHT_SIZE,) * 2) for x in (seen, *(gaps * seen)))
    return cast(Gridded, np.stack(sums) / (weight + np.float32(0.02)))


def _noise(pictures: Gridded) -> Gridded:
    """From the lower quartile of each cell's changes, which passing objects do not reach."""
    steps = np.sort(np.abs(np.diff(pictures, axis=0)), axis=0)
    return np.stack([cv2.blur(plane, (3, 3)) for plane in tuning.START_NOISE * steps[len(steps) // 4]])


def _estimate(pictures: Gridded, noise: Gridded) -> Gridded:
    """The median, less whoever stands still for most of the time: their outline gives them away."""
    estimate: Gridded = np.sort(pictures, axis=0)[len(pictures) // 2]
    for picture in [*pictures, *pictures[::-1]]:
        blobs = _differing(picture, estimate, noise)
        taken = np.zeros_like(blobs)
        for outline in outlines(blobs, blobs, picture, estimate, tuning.SHORTEST_OUTLINE):
            if outline.is_ghost(tuning.START_RATIO):
                outline.fill(taken)
        np.copyto(estimate, picture, where=dilate(taken, 2) > 0)
    return estimate


def _objects(picture: Gridded, estimate: Gridded, noise: Gridded, later: Gridded | None = None) -> Image:
    """The cells that differ and show an outline. What has not moved by a `later` picture must show more."""
    blobs = _differing(picture, estimate, noise)
    objects = blobs.copy()
    moved = blobs if later is None else _differing(picture, later, noise) & blobs
    for outline in outlines(blobs, blobs, picture, estimate, tuning.SHORTEST_OUTLINE):
        ratio = tuning.START_STILL_RATIO if outline.mean_of(moved) < 255 * tuning.START_MOVED else 1
        if outline.is_faint(ratio):
            outline.fill(objects, 0)
    return dilate(objects, tuning.KEY_MARGIN)


def _gap(picture: Gridded, estimate: Gridded) -> Gridded:
    luma, blue, red = np.abs(picture - estimate)
    return cast(Gridded, np.maximum(luma, 2 * np.maximum(blue, red)))


def _differing(picture: Gridded, estimate: Gridded, noise: Gridded) -> Image:
    differs = (_gap(picture, estimate) > tuning.START_GAP + 2 * noise[0]) * np.uint8(255)
    return close_and_fill(cast(Image, cv2.medianBlur(differs, 5)), tuning.CLOSING)
