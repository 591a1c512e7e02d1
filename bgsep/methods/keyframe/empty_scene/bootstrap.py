"""Find a first background in frames read ahead."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.frames import split_planes
from bgsep.images import Image
from bgsep.kernels.backend import Backend
from bgsep.kernels.buffers import Array, Buffer, to_host
from bgsep.kernels.masks.blobs import close_and_fill
from bgsep.kernels.records import CHROMA_OFFSET, DARK, LIGHT_BLOCK, LUMA_OFFSET, TEXTURE_GAINS
from bgsep.methods.grid import Grid, Gridded, dilate
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.contrast import Contrast
from bgsep.methods.keyframe.outlines import outlines
from bgsep.methods.keyframe.watch import is_other_scene
from bgsep.sharpness import Detail, is_blurred

FEWEST_FRAMES = 3  # for a median


class Shot(NamedTuple):
    """A frame that was read ahead, on the canvas."""

    planes: Buffer
    gridded: Gridded
    hidden: Image
    """The mask of the cells that it does not show."""


@dataclass(frozen=True)
class Start:
    """What the model starts from."""

    key_frames: list[Buffer]
    """The frames as planes, with the background in place of their objects."""
    noise: Gridded
    contrast: Contrast
    unknown: Image
    """The mask of the cells that no frame shows."""


def bootstrap(shots: list[Shot], grid: Grid, outside: Image, backend: Backend) -> Start | None:
    """Estimate the empty scene. None if too few of the shots show the opening scene."""
    shots = _opening_scene(_sharp(shots, outside), outside)
    if len(shots) < FEWEST_FRAMES:
        return None
    planes = [shot.planes for shot in shots]
    pictures = np.stack([shot.gridded for shot in shots])
    shown = np.stack([shot.hidden == 0 for shot in shots])
    gains = _gains(pictures, shown & (outside == 0))
    pictures /= gains[:, None, None, None]
    contrast = Contrast.of(pictures[0], outside | shots[0].hidden)
    for picture, shot in zip(pictures, shots, strict=True):
        contrast.follow(Contrast.of(picture, outside | shot.hidden), 0)
    unit = contrast.unit
    noise, median = _noise(pictures, shown), _quantile(pictures, shown, 0.5)
    least_gaps = 2 * noise[0] + tuning.CHANGE * unit
    np.copyto(pictures, median, where=~shown[:, None])
    estimate = _without_idlers(median, pictures, shown, least_gaps)
    np.copyto(pictures, estimate, where=~shown[:, None])

    key_masks = [_cover(picture, estimate, least_gaps, unit) for picture in pictures]
    tolerances = 2 * noise[0] + tuning.RULES.floor * unit
    plate = backend.upload(_full_size(planes, pictures, gains, shown, estimate, tolerances, grid))
    for shot, picture, key_mask, gain in zip(shots, pictures, key_masks, gains, strict=True):
        key_mask |= dilate(shot.hidden, 1)
        shifts = backend.upload(_local_light(picture - estimate, key_mask) * gain)
        backend.kernels.inpaint(
            planes=shot.planes,
            background=plate * float(gain),
            shifts=shifts,
            cells=backend.upload(key_mask),
            scale=grid.scale,
        )
    return Start(planes, noise, contrast, cast(Image, ~shown.any(0) * np.uint8(255)))


def paint_out(planes: Buffer, gridded: Gridded, cells: Image, grid: Grid, backend: Backend) -> None:
    """Fill these cells of a frame's planes from around them, for want of any picture of their ground."""
    filled = np.stack([cv2.inpaint(plane + 256, cells, 2, cv2.INPAINT_NS) - 256 for plane in gridded])
    backend.kernels.inpaint(
        planes=planes,
        background=backend.zeros(grid.samples),
        shifts=backend.upload(filled),
        cells=backend.upload(cells),
        scale=grid.scale,
    )


def _sharp(shots: list[Shot], outside: Image) -> list[Shot]:
    """Leave out those that a hunting focus or a quick turn has blurred."""
    sharpness = np.array([Detail.of(shot.gridded[0], outside | shot.hidden).sharpness() for shot in shots])
    usual = np.quantile(sharpness, 0.75, axis=0)
    return [shot for shot, own in zip(shots, sharpness, strict=True) if not is_blurred(own, usual)]


def _opening_scene(shots: list[Shot], outside: Image) -> list[Shot]:
    """The shots up to the first cut, less any that are all but black."""
    levels = [float(np.median(shot.gridded[0][(outside | shot.hidden) == 0][::7])) + 2 for shot in shots]
    lit = [shot for shot, level in zip(shots, levels, strict=True) if level * tuning.FADE_GAIN > max(levels)]
    for place, (shot, following) in enumerate(zip(lit, lit[1:] + lit[-1:], strict=True)):
        unshared = outside | shot.hidden | lit[0].hidden | following.hidden
        unit = Contrast.of(shot.gridded, unshared).unit
        if is_other_scene(shot.gridded[0], lit[0].gridded[0], following.gridded[0], unshared, unit):
            return lit[:place]
    return lit


def _gains(pictures: Gridded, usable: NDArray[np.bool_]) -> Gridded:
    """How bright each picture is against the others."""
    lumas = pictures[:, 0].clip(0) + 4
    ratios = [(luma / lumas[0])[cells & usable[0]][::5] for luma, cells in zip(lumas, usable, strict=True)]
    gains = np.array([np.median(ratio) if len(ratio) else 1 for ratio in ratios], np.float32)
    return cast(Gridded, gains / np.median(gains))


def _quantile(pictures: Gridded, shown: NDArray[np.bool_], share: float) -> Gridded:
    """In each cell, of the pictures that show it. A cell that none shows gets the median of the others."""
    counts = shown.sum(0)
    ranked = np.sort(np.where(shown[:, None], pictures, np.float32(np.inf)), axis=0)
    values: Gridded = np.take_along_axis(ranked, (counts * share).astype(np.intp)[None, None], axis=0)[0]
    if not counts.all():
        values[:, counts == 0] = (
            np.median(values[:, counts > 0], axis=1, keepdims=True) if counts.any() else 0
        )
    return values


def _full_size(
    planes: list[Buffer],
    pictures: Gridded,
    gains: Gridded,
    shown: NDArray[np.bool_],
    estimate: Gridded,
    tolerances: Gridded,
    grid: Grid,
) -> Gridded:
    """The background as float planes: the mean of the frames that show what the estimate does."""
    distances = np.stack([cv2.blur(_gap(picture, estimate), (3, 3)) for picture in pictures])
    distances[~shown] = np.inf
    agreeing = shown & (distances <= distances.min(0) + tolerances)
    total = np.zeros((grid.height * 3 // 2, grid.width), np.float32)
    sums = split_planes(cast(Image, total))
    for picture, agrees, gain in zip(planes, agreeing.view(np.uint8), gains, strict=True):
        sources = split_planes(to_host(picture).reshape(total.shape))
        for source, where, out in zip(sources, _enlarged([agrees] * 3, grid), sums, strict=True):
            cv2.addWeighted(out, 1, cv2.copyTo(source, where), 1 / float(gain), 0, out, cv2.CV_32F)
    offsets = np.array([LUMA_OFFSET, CHROMA_OFFSET, CHROMA_OFFSET], np.float32)[:, None, None]
    # A cell that no frame shows takes the estimate.
    shifts = estimate * ~shown.any(0) - offsets * (agreeing / gains[:, None, None]).sum(0)
    counts = np.maximum(agreeing.sum(0, dtype=np.float32), 1)
    for out, shift, count in zip(sums, _enlarged(shifts, grid), _enlarged([counts] * 3, grid), strict=True):
        out[:] = (out + shift) / count
    return total.reshape(-1)


def _enlarged(cells: Iterable[Array], grid: Grid) -> Iterator[Array]:
    """Y, Cb and Cr with each cell's value repeated for its samples."""
    for step, plane in zip((1, 2, 2), cells, strict=True):
        yield plane.repeat(grid.scale, 1)[:, ::step].take(np.arange(0, grid.height, step) // grid.scale, 0)


def _local_light(gaps: Gridded, key_mask: Image) -> Gridded:
    """The smooth part of the gaps, carried in under the mask from around it."""
    seen = (key_mask == 0).astype(np.float32)
    side = 3 * LIGHT_BLOCK + 1  # as smooth as the local light of later frames
    weight, *sums = (cv2.blur(x, (side, side)) for x in (seen, *(gaps * seen)))
    return cast(Gridded, np.stack(sums) / (weight + np.float32(0.02)))


def _noise(pictures: Gridded, shown: NDArray[np.bool_]) -> Gridded:
    """From the lower quartile of each cell's changes, which passing objects do not reach."""
    steps = _quantile(np.abs(np.diff(pictures, axis=0)), shown[1:] & shown[:-1], 0.25)
    return np.stack([cv2.blur(plane, (3, 3)) for plane in tuning.START_NOISE * steps])


def _without_idlers(
    estimate: Gridded, pictures: Gridded, shown: NDArray[np.bool_], least_gaps: Gridded
) -> Gridded:
    """Take out of a median whoever stands still for most of the time: their outline gives them away.

    The rarer the view without them, the plainer that outline must be. Otherwise whoever passes in front of
    something that stands out would be taken for the empty scene.
    """
    for picture in [*pictures, *pictures[::-1]]:
        blobs = _differing(picture, estimate, least_gaps)
        taken = np.zeros_like(blobs)
        for outline in outlines(blobs, blobs, picture, estimate, tuning.SHORTEST_OUTLINE):
            if not outline.is_ghost(1):
                continue
            y, x = outline.cells()
            lumas = np.where(shown[:, y, x], pictures[:, 0, y, x], np.inf)
            with_idler, without = (
                int((np.abs(lumas - look[0, y, x]) < least_gaps[y, x]).sum()) for look in (estimate, picture)
            )
            if outline.is_ghost(with_idler / max(without, 1)):
                outline.fill(taken)
        np.copyto(estimate, picture, where=dilate(taken, tuning.FRINGE) > 0)
    return estimate


def _cover(picture: Gridded, estimate: Gridded, least_gaps: Gridded, unit: float) -> Image:
    """The cells that differ, less those that are only lit otherwise.

    Those make a blob with hardly any outline. So does a car in its own glare, but its lamps give it away.
    """
    blobs = _differing(picture, estimate, least_gaps)
    cover, (least, most) = blobs.copy(), TEXTURE_GAINS
    for outline in outlines(blobs, blobs, picture, estimate, tuning.SHORTEST_OUTLINE):
        if outline.is_faint(unit):
            cells = outline.cells()
            gains = (picture[0][cells].clip(0) + DARK * unit) / (estimate[0][cells].clip(0) + DARK * unit)
            if least < gains.min() and gains.max() < most:
                cover[cells] = 0
    return dilate(cover, tuning.FRINGE)


def _gap(picture: Gridded, estimate: Gridded) -> Gridded:
    luma, blue, red = np.abs(picture - estimate)
    return cast(Gridded, np.maximum(luma, 2 * np.maximum(blue, red)))


def _differing(picture: Gridded, estimate: Gridded, least_gaps: Gridded) -> Image:
    differs = (_gap(picture, estimate) > least_gaps) * np.uint8(255)
    return close_and_fill(cast(Image, cv2.medianBlur(differs, 5)), tuning.CLOSING)
