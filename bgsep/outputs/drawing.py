"""Draw on a picture: the mask, the objects, and the zones and lines with their names."""

import colorsys
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.result import Bearing
from bgsep.scene import Line, Point, Scene, Zone
from bgsep.tracking.measures.following import Projection
from bgsep.tracking.records import Objects

_HIGHLIGHT_BGR = (255, 0, 255)  # magenta, which few scenes hold
_TINT_OPACITY = 0.35
_TINT = np.column_stack([np.eye(3) * (1 - _TINT_OPACITY), np.multiply(_HIGHLIGHT_BGR, _TINT_OPACITY)])
_ZONE_BGR, _LINE_BGR, _BLACK = (255, 255, 255), (0, 230, 255), (0, 0, 0)
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_LONGEST_NAME = 32
_PIECES = 16  # of each side of a shape, so that only its part beyond the horizon is lost
_FARTHEST = 2**20  # OpenCV's coordinates would overflow.


class Pen(NamedTuple):
    """A size of text and a weight of line."""

    scale: float
    weight: int

    @classmethod
    def suiting(cls, picture: Image) -> "Pen":
        scale = max(0.4, max(picture.shape) / 1800)
        return cls(scale, max(1, round(1.5 * scale)))

    def size_of(self, text: str) -> tuple[int, int]:
        (width, height), _ = cv2.getTextSize(text, _FONT, self.scale, self.weight)
        return width, height

    def write(self, picture: Image, text: str, left: int, baseline: int) -> None:
        cv2.putText(picture, text, (left, baseline), _FONT, self.scale, _BLACK, self.weight, cv2.LINE_AA)


class _Label(NamedTuple):
    text: str
    point: tuple[int, int]
    colour: tuple[int, ...]


def overlay(frame: Image, mask: Image) -> Image:
    """The BGR frame with the mask tinted and outlined."""
    picture = cv2.copyTo(cv2.transform(frame, _TINT), mask, frame.copy())
    outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return cast(Image, cv2.drawContours(picture, outlines, -1, _HIGHLIGHT_BGR))


def draw_objects(picture: Image, objects: Objects) -> None:
    """Draw each object's box and number, in its track's colour."""
    _, weight = pen = Pen.suiting(picture)
    for track, box in zip(objects.track.tolist(), objects.xyxy.astype(int).tolist(), strict=True):
        (left, top, right, bottom), colour, text = box, track_colour(track), str(track)
        cv2.rectangle(
            picture, (left - weight, top - weight), (right - 1 + weight, bottom - 1 + weight), colour, weight
        )
        width, height = (side + 2 for side in pen.size_of(text))
        x = max(0, min(left - weight, picture.shape[1] - width - 1))
        y = top - weight - height if top - weight >= height else min(bottom, picture.shape[0] - height - 1)
        cv2.rectangle(picture, (x, y), (x + width, y + height), colour, cv2.FILLED)
        pen.write(picture, text, x + 1, y + height - 1)


def track_colour(track: int) -> tuple[int, ...]:
    """A light BGR colour, far in hue from those of the numbers next to it, and never magenta."""
    red, green, blue = colorsys.hsv_to_rgb(0.65 * (track * 0.618034 % 1), 0.7, 1)
    return tuple(round(255 * level) for level in (blue, green, red))


def draw_shapes(
    picture: Image,
    scene: Scene,
    bearing: Bearing | None = None,
    notes: Mapping[tuple[type, str], str] | None = None,
) -> None:
    """Draw the zones and lines where the frame shows them. `notes` follow their names, by class and name."""
    if bearing and bearing.homography is None:
        return
    to_frame = Projection(bearing.homography) if bearing and bearing.homography is not None else None
    pen, labels = Pen.suiting(picture), list[_Label]()
    shapes: list[Zone | Line] = [*scene.zones, *scene.lines]
    for shape in shapes:
        colour = _LINE_BGR if isinstance(shape, Line) else _ZONE_BGR
        if strokes := _strokes(shape, to_frame, picture.shape):
            lines = list(np.array(strokes, np.int32))
            cv2.polylines(picture, lines, False, _BLACK, pen.weight + 1)
            cv2.polylines(picture, lines, False, colour, pen.weight)
            note = (notes or {}).get((type(shape), shape.name))
            corner = min((point for stroke in strokes for point in stroke), key=sum)
            labels.append(_Label(_drawable(shape.name) + (f": {note}" if note else ""), corner, colour))
    _draw_labels(picture, labels, pen)


def _strokes(
    shape: Zone | Line, to_frame: Projection | None, size: tuple[int, ...]
) -> list[list[tuple[int, int]]]:
    """The parts of its outline that are in the picture, in whole pixels."""
    corners = [*shape.points, shape.points[0]] if isinstance(shape, Zone) else shape.points
    points: list[Point | None] = list(corners)
    if to_frame:
        sides = (np.linspace(start, end, _PIECES + 1).tolist() for start, end in pairwise(corners))
        points = [carried and carried[0] for side in sides for carried in map(to_frame, side)]
    strokes = []
    for start, end in pairwise(points):
        if start and end:
            first, last = ([int(min(max(v, -_FARTHEST), _FARTHEST)) for v in point] for point in (start, end))
            is_shown, *ends = cv2.clipLine((0, 0, size[1] + 1, size[0] + 1), first, last)
            if is_shown:
                strokes.append([(min(x, size[1] - 1), min(y, size[0] - 1)) for x, y in ends])
    return strokes


def _draw_labels(picture: Image, labels: list[_Label], pen: Pen) -> None:
    """Each goes just above its point, and gives way downwards to the earlier ones."""
    taken: list[tuple[int, int, int]] = []
    pad = 2 * pen.weight
    height = pen.size_of("A")[1] + 3 * pad
    for text, (x, y), colour in labels:
        width = pen.size_of(text)[0] + 2 * pad
        left, top = max(min(x, picture.shape[1] - width), 0), max(y - height - 1, 0)
        for other_top, other_left, other_right in sorted(taken):
            if abs(top - other_top) <= height and left < other_right and other_left < left + width:
                top = other_top + height + 1
        taken.append((top, left, left + width))
        cv2.rectangle(picture, (left, top), (left + width, top + height), colour, cv2.FILLED)
        pen.write(picture, text, left + pad, top + height - 2 * pad)


def _drawable(name: str) -> str:
    """OpenCV crashes on a name that is not valid UTF-8, and would end one at a control character."""
    text = "".join(character if character.isprintable() else "?" for character in name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."
