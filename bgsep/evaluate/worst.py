"""A sequence's worst frames, with their false and missed pixels in colour."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bgsep.evaluate.counts import Counts
from bgsep.evaluate.labels import MOVING, SHADOW
from bgsep.images import Image
from bgsep.video.source import Size, scaled_to

_FRAMES_SHOWN = 3
_APART = 0.1  # of the scored frames; otherwise one bad moment would fill every place
_WIDEST = 480

# Red, green and blue. The two kinds of error stay apart for colour-blind readers.
COLOURS = {
    "found": (255, 255, 255),
    "false": (240, 110, 20),
    "missed": (50, 160, 255),
    "background": (0, 0, 0),
    "not scored": (85, 85, 85),
}


class WorstFrame(NamedTuple):
    number: int
    counts: Counts
    picture: Image
    errors: Image


def worst_numbers(counts: Mapping[int, Counts]) -> list[int]:
    """The frames with the most wrong pixels, the worst first."""
    gap = _APART * (max(counts) - min(counts))
    chosen: list[int] = []
    for number in sorted(counts, key=lambda number: -counts[number].wrong):
        if len(chosen) == _FRAMES_SHOWN or not counts[number].wrong:
            break
        if all(abs(number - other) >= gap for other in chosen):
            chosen.append(number)
    return chosen


def draw_errors(mask: Image, labels: Image) -> Image:
    found, moving, still = mask > 0, labels == MOVING, labels <= SHADOW
    areas = {
        "found": found & moving,
        "false": found & still,
        "missed": ~found & moving,
        "background": ~found & still,
        "not scored": ~moving & ~still,
    }
    picture = np.empty((*mask.shape, 3), np.uint8)
    for kind, area in areas.items():
        picture[area] = COLOURS[kind][::-1]
    return picture


def thumbnail(picture: Image) -> Image:
    width, height = Size.of(picture)
    scale = min(1, _WIDEST / width)
    return scaled_to(Size(round(width * scale), max(1, round(height * scale))), picture)
