"""Find a first background in frames read ahead."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar, cast

import cv2
import numpy as np
import torch
from torch import Tensor

from bgsep.images import Image
from bgsep.kernels.planes import offsets_like
from bgsep.separation.backend import Backend
from bgsep.separation.keyframe import tuning
from bgsep.separation.keyframe.layout import Layout
from bgsep.separation.keyframe.masks import close, grow
from bgsep.separation.keyframe.outlines import Picture, outlines

Item = TypeVar("Item")

FEWEST_FRAMES = 3  # for a median


@dataclass(frozen=True)
class Study:
    key_frames: list[Tensor]
    """The frames as planes, with the background in place of their objects."""
    noise: Picture


def spread_over(items: Iterable[Item], count: int) -> list[Item]:
    """At most `count` items, evenly spaced over a stream of unknown length, holding at most twice that."""
    kept: list[Item] = []
    stride = 1
    for index, item in enumerate(items):
        if index % stride == 0:
            kept.append(item)
            if len(kept) == 2 * count:
                kept, stride = kept[::2], 2 * stride
    return kept if len(kept) <= count else [kept[round(i)] for i in np.linspace(0, len(kept) - 1, count)]


def study(frames: list[Image], layout: Layout, backend: Backend) -> Study:
    planes = [backend.upload(layout.to_planes(frame)) for frame in frames]
    gridded = backend.zeros(len(frames), 3, *layout.grid)
    for picture, out in zip(planes, gridded, strict=True):
        backend.kernels.coarsen(picture, layout.scale, out)
    pictures = gridded.cpu().numpy()
    gains = [_gain(picture, pictures[0]) for picture in pictures]
    pictures /= np.array(gains, np.float32)[:, None, None, None]

    noise = _noise(pictures)
    estimate = _estimate(pictures, noise)
    covers = [_objects(picture, estimate, noise) for picture in pictures]
    np.copyto(estimate, pictures[0], where=covers[0] == 0)  # clouds and shadows as they are at the start

    # At full size, the background is the mean of the frames that show what the estimate does.
    distances = np.stack([cv2.blur(_gap(picture, estimate), (3, 3)) for picture in pictures])
    agreeing = (distances <= distances.min(0) + 2 * noise[0] + tuning.START_AGREE).view(np.uint8)
    total, count = backend.zeros(2, len(planes[0]))
    offsets = offsets_like(total, layout.luma_size)
    for picture, agrees, gain in zip(planes, agreeing, gains, strict=True):
        weight = backend.upload(layout.spread(agrees))
        total.addcmul_(picture - offsets, weight, value=1 / gain)
        count += weight
    plate = total / count
    for i, (cover, gain) in enumerate(zip(covers, gains, strict=True)):
        lit = torch.add(offsets, plate, alpha=gain).round_().clamp_(0, 255).byte()
        planes[i] = torch.where(backend.upload(layout.spread(cover)) > 0, lit, planes[i])
    return Study(planes, np.concatenate([noise, noise[:1] / 2]))


def _gain(picture: Picture, reference: Picture) -> float:
    return float(np.median((picture[0, ::4, ::4].clip(0) + 4) / (reference[0, ::4, ::4].clip(0) + 4)))


def _noise(pictures: Picture) -> Picture:
    steps = np.sort(np.abs(np.diff(pictures, axis=0)), axis=0)
    return np.stack([cv2.blur(plane, (3, 3)) for plane in tuning.START_NOISE * steps[len(steps) // 4]])


def _estimate(pictures: Picture, noise: Picture) -> Picture:
    """The median, less whoever stands still for most of the time: their outline gives them away."""
    estimate: Picture = np.sort(pictures, axis=0)[len(pictures) // 2]
    for picture in [*pictures, *pictures[::-1]]:
        blobs = _differing(picture, estimate, noise)
        taken = np.zeros_like(blobs)
        for outline in outlines(blobs, blobs, tuning.START_OUTLINE):
            if outline.contrast(estimate) > tuning.START_RATIO * outline.contrast(picture):
                outline.fill(taken)
        np.copyto(estimate, picture, where=grow(taken, 2) > 0)
    return estimate


def _objects(picture: Picture, estimate: Picture, noise: Picture) -> Image:
    blobs = _differing(picture, estimate, noise)
    objects = blobs.copy()
    for outline in outlines(blobs, blobs, tuning.START_OUTLINE):
        if outline.contrast(picture) < outline.contrast(estimate) + tuning.START_SOFT:
            outline.fill(objects, 0)
    return grow(objects, tuning.KEY_MARGIN)


def _gap(picture: Picture, estimate: Picture) -> Picture:
    luma, blue, red = np.abs(picture - estimate)
    return cast(Picture, np.maximum(luma, 2 * np.maximum(blue, red)))


def _differing(picture: Picture, estimate: Picture, noise: Picture) -> Image:
    differs = (_gap(picture, estimate) > tuning.START_GAP + 2 * noise[0]) * np.uint8(255)
    return close(cast(Image, cv2.medianBlur(differs, 5)))
