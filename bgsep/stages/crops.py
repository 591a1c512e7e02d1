"""The parts of a frame that the refiner looks at, each at the scale of the thing in it, and their sheet."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image
from bgsep.kernels.masks.shapes import find_blobs, measure
from bgsep.kernels.network import LEVELS_PER_LOGIT, NEUTRAL, TILE
from bgsep.methods.grid import Grid

THING_SIDE = 40
"""A thing is shrunk until its area is about the square of this."""
_SMALL_SIDE = 14  # A large frame holds little detail within a cell, so there it is shrunk down to this.
_LEAST_SIDE = 4  # A thing beside a larger one shares that one's step only if it stays this large.
_MARGIN = 8  # pixels of the sheet, at least, around each thing
_TRUST = 1.0  # logits by which the old mask sways the verdict on each pixel
_SHEET_COLUMNS = 16


class Crop(NamedTuple):
    """Some tiles that touch. `top` and `left` are in pixels of the frame."""

    step: int
    top: int
    left: int
    tiles: NDArray[np.bool_]
    """Which of those in its box are used."""

    @property
    def key(self) -> tuple[object, ...]:
        return *self[:3], self.tiles.shape, self.tiles.tobytes()

    def part_of(self, mask: Image) -> Image:
        """A view, which ends where the frame does."""
        height, width = (count * TILE * self.step for count in self.tiles.shape)
        return mask[self.top : self.top + height, self.left : self.left + width]

    def shrunk(self, mask: Image) -> Image:
        part, (height, width) = self.part_of(mask), (count * TILE for count in self.tiles.shape)
        below, beside = height * self.step - part.shape[0], width * self.step - part.shape[1]
        if below or beside:
            part = np.asarray(cv2.copyMakeBorder(part, 0, below, 0, beside, cv2.BORDER_REPLICATE))
        return np.asarray(cv2.resize(part, (width, height)))

    def correct(self, verdicts: Image, old: Image, new: Image) -> None:
        """Write what the verdicts make of the old mask. A neutral one leaves a pixel as it is in the new."""
        part, target = self.part_of(old), self.part_of(new)
        is_judged = (
            None if self.tiles.all() else self._enlarged(self.tiles.view(np.uint8), cv2.INTER_NEAREST, TILE)
        )
        trust = _TRUST * LEVELS_PER_LOGIT
        size = np.s_[: part.shape[0], : part.shape[1]]
        levels = cv2.addWeighted(self._enlarged(verdicts)[size], 1, part, 2 * trust / 255, -trust)
        corrected = cv2.threshold(levels, NEUTRAL, 255, cv2.THRESH_BINARY)[1]
        if is_judged is None:
            target[:] = corrected
        else:
            cv2.copyTo(corrected, is_judged[size], target)

    def _enlarged(self, picture: Image, blend: int = cv2.INTER_LINEAR, times: int = 1) -> Image:
        times *= self.step
        return (
            picture
            if times == 1
            else np.asarray(cv2.resize(picture, None, fx=times, fy=times, interpolation=blend))
        )


def crops_around(mask: Image) -> list[Crop]:
    """The coarsest come first. What is too small to be met on the grid has none, and so stays as it is."""
    cell = Grid(mask.shape).scale
    cells = np.ascontiguousarray(mask[cell // 2 :: cell, cell // 2 :: cell])
    if not cells.size or not cv2.countNonZero(cells):
        return []
    areas, _, _, boxes = measure(*find_blobs(cells, 1))
    blobs = np.c_[boxes[:, :2], boxes[:, 2:] - boxes[:, :2], areas.astype(np.int64)]
    used: dict[int, Image] = {}
    for left, top, width, height, area in blobs[np.argsort(-blobs[:, 4], kind="stable")].tolist():
        side, (y, x) = cell * math.sqrt(area), (cell * (top + height // 2), cell * (left + width // 2))
        hosts = (
            s
            for s, tiles in used.items()
            if side >= _LEAST_SIDE * s and tiles[y // (TILE * s), x // (TILE * s)]
        )
        step = next(hosts, max(round(side / THING_SIDE), min(cell, int(side / _SMALL_SIDE)), 1))
        size, margin = TILE * step, _MARGIN * step
        if step not in used:
            used[step] = np.zeros([-(-length // size) for length in mask.shape], np.uint8)
        rows, columns = (
            slice(max(cell * a - margin, 0) // size, (cell * (a + b) + margin - 1) // size + 1)
            for a, b in ((top, height), (left, width))
        )
        used[step][rows, columns] = 1
    crops = []
    for step, tiles in sorted(used.items(), reverse=True):
        _, labels, groups, _ = cv2.connectedComponentsWithStats(tiles)
        for label, (left, top, width, height, _) in enumerate(groups[1:].tolist(), start=1):
            own = labels[top : top + height, left : left + width] == label
            crops.append(Crop(step, top * TILE * step, left * TILE * step, own))
    return crops


class Sheet:
    """Crops side by side, on shelves, with an empty tile between any two.

    Attributes:
        places, mask: as the network takes them.
        boxes: where each crop lies, as slices of pixels.
    """

    def __init__(self, crops: list[Crop], masks: list[Image]) -> None:
        columns = max(_SHEET_COLUMNS, *(crop.tiles.shape[1] + 2 for crop in crops))
        corners, row, column, bottom = {}, 1, 1, 1
        for i in sorted(range(len(crops)), key=lambda i: -len(crops[i].tiles)):
            height, width = crops[i].tiles.shape
            if column + width >= columns:
                row, column = bottom, 1
            corners[i], column, bottom = (row, column), column + width + 1, max(bottom, row + height + 1)
        # A convolution may read a little beyond a row's end, so one more row of tiles follows.
        self.places = np.zeros((bottom + 1, columns, 3), np.int32)
        self.mask = np.zeros((len(self.places) * TILE, columns * TILE), np.uint8)
        self.boxes: list[tuple[slice, slice]] = []
        for i, (crop, mask) in enumerate(zip(crops, masks, strict=True)):
            (row, column), (height, width), size = corners[i], crop.tiles.shape, TILE * crop.step
            places = self.places[row : row + height, column : column + width]
            places[..., 0] = np.arange(crop.top, crop.top + height * size, size)[:, None]
            places[..., 1] = np.arange(crop.left, crop.left + width * size, size)
            places[..., 2] = crop.tiles * crop.step
            self.boxes.append(
                np.s_[row * TILE : (row + height) * TILE, column * TILE : (column + width) * TILE]
            )
            self.mask[self.boxes[-1]] = mask
