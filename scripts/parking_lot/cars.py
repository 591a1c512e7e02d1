"""A car: rounded outlines stacked from sill to roof, joined by lit facets, on four wheels."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from parking_lot.camera import POSITION, TO_SUN, Points, placed, unit
from parking_lot.sprites import Colour, Part, shaded

_GLASS, _TYRE, _HUB = (66, 54, 42), (26, 26, 26), (170, 168, 165)
_HEAD_LAMP, _TAIL_LAMP, _GRILLE, _PLATE = (250, 255, 255), (30, 25, 190), (40, 38, 38), (215, 225, 225)

# Rear x, front x, half width and height of each outline.
_OUTLINES = [
    (-2.05, 2.05, 0.84, 0.22),
    (-2.15, 2.15, 0.90, 0.40),
    (-2.15, 2.15, 0.90, 0.60),
    (-2.10, 2.08, 0.89, 0.78),
    (-2.00, 1.75, 0.85, 0.90),
    (-1.75, 1.10, 0.80, 0.98),
    (-1.20, 0.40, 0.66, 1.40),
    (-1.00, 0.20, 0.52, 1.46),
    (-0.41, -0.39, 0.01, 1.49),
]
_LAMP_BAND, _WINDOW_BAND = 2, 5
_FACETS_PER_BAND = 32
_ANGLES = np.linspace(0, 2 * np.pi, _FACETS_PER_BAND + 1)
_SQUARENESS = 0.4  # 1 would give an ellipse, 0 a rectangle


def car(x: float, y: float, heading: float, paint: Colour) -> list[Part]:
    """The car's visible parts, in painting order."""
    outlines = [placed(_outline(*shape), x, y, heading) for shape in _OUTLINES]
    camera_is_left = (POSITION[1] - y) * np.cos(heading) > (POSITION[0] - x) * np.sin(heading)
    near_side = 1 if camera_is_left else -1

    def wheels(side: int, radius: float, colour: Colour) -> list[Part]:
        return [Part(placed(_disc(axle, side, radius), x, y, heading), colour) for axle in (-1.3, 1.3)]

    underside = Part(outlines[0] * (1, 1, 0), _TYRE)
    # The facets that face away are left out, so this hull is what casts the whole shadow.
    hulls = [Part(np.concatenate(outlines[:_WINDOW_BAND]), paint)]
    hulls.append(Part(np.concatenate(outlines[_WINDOW_BAND:]), paint))
    return [
        underside,
        *wheels(-near_side, 0.34, _TYRE),
        *hulls,
        *_facets(outlines, paint),
        *wheels(near_side, 0.34, _TYRE),
        *wheels(near_side, 0.18, _HUB),
    ]


def _outline(rear: float, front: float, half_width: float, height: float) -> Points:
    circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    along, across = (np.sign(circle) * np.abs(circle) ** _SQUARENESS).T
    x = (front + rear) / 2 + along * (front - rear) / 2
    return np.column_stack([x, across * half_width, np.full_like(x, height)])


def _disc(axle: float, side: int, radius: float) -> Points:
    x, z = axle + radius * np.cos(_ANGLES), 0.34 + radius * np.sin(_ANGLES)
    return np.column_stack([x, np.full_like(x, 0.88 * side), z])


def _facets(outlines: list[Points], paint: Colour) -> Iterator[Part]:
    for band, (lower, upper) in enumerate(pairwise(outlines)):
        corners = np.stack([lower[:-1], lower[1:], upper[1:], upper[:-1]], axis=1)
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        to_camera = unit(POSITION - lower.mean(axis=0))
        brightness = 0.5 + 0.15 * normals[:, 2] + 0.45 * np.maximum(normals @ TO_SUN, 0)
        glare = 45 * np.maximum(normals @ unit(TO_SUN + to_camera), 0) ** 12
        for index in np.flatnonzero(normals @ to_camera > 0).tolist():
            colour = _trim(band, index) or paint
            yield Part(corners[index], shaded(colour, brightness[index], glare[index]))


def _trim(band: int, index: int) -> Colour | None:
    """The colour of a facet that is not painted."""
    from_nose = min(index, _FACETS_PER_BAND - 1 - index)  # 0 to 15, the same on both sides
    if band == _WINDOW_BAND:
        return None if from_nose in (3, 12) else _GLASS
    if band == _LAMP_BAND:
        lamps = {0: _GRILLE, 1: _HEAD_LAMP, 2: _HEAD_LAMP, 13: _TAIL_LAMP, 14: _TAIL_LAMP}
        return lamps.get(from_nose)
    return _PLATE if band == _LAMP_BAND - 1 and from_nose == 15 else None
