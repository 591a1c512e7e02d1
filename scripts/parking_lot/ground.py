"""The flat part of the scene: asphalt, painted bays, kerb, pavement and grass."""

import cv2
import numpy as np

from parking_lot.camera import HEIGHT, PROJECTION, WIDTH
from parking_lot.sprites import Colour, Layer

BAY_WIDTH, BAY_DEPTH = 2.7, 5.0
FAR_ROW_Y, NEAR_ROW_Y = 7.0, -4.5  # the middles of the bays
KERB_Y, PAVEMENT_Y, GRASS_Y = 9.7, 10.0, 12.0

# The ground is painted from above, on a plan that covers the camera's view.
_LEFT, _RIGHT, _NEAR, _FAR = -20.0, 34.0, -10.0, 34.0
_TEXELS_PER_METRE = 25
_PLAN_SIZE = (round((_RIGHT - _LEFT) * _TEXELS_PER_METRE), round((_FAR - _NEAR) * _TEXELS_PER_METRE))
_BAYS = range(-8, 13)
_SUPERSAMPLING = 3


def draw_ground(random: np.random.Generator) -> Layer:
    """The ground as the camera sees it."""
    plan = _asphalt(random)
    _paint_markings(plan, random)
    _lay_verge(plan, random)
    metre = 1 / _TEXELS_PER_METRE
    plan_to_world = np.array([[metre, 0, _LEFT], [0, metre, _NEAR], [0, 0, 0], [0, 0, 1]])
    plan_to_view = np.diag([_SUPERSAMPLING, _SUPERSAMPLING, 1]) @ PROJECTION @ plan_to_world
    size = (WIDTH * _SUPERSAMPLING, HEIGHT * _SUPERSAMPLING)
    view = cv2.warpPerspective(plan, plan_to_view, size, borderMode=cv2.BORDER_REFLECT)
    return np.asarray(cv2.resize(view, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA), np.float32)


def _asphalt(random: np.random.Generator) -> Layer:
    wear = _texture(random, {5.0: 3.5, 1.2: 2.0, 0.3: 2.0, 0.07: 6.5})
    stains = np.zeros(wear.shape, np.float32)
    for bay in _BAYS:
        for row_y in (FAR_ROW_Y, NEAR_ROW_Y):
            x, y = random.normal((bay * BAY_WIDTH, row_y), (0.2, 0.8))
            cv2.circle(stains, _texel(x, y), int(random.integers(3, 11)), (random.uniform(10, 30),), -1)
    wear -= cv2.GaussianBlur(stains, (0, 0), 4)
    for _ in range(26):
        start = random.uniform((_LEFT, _NEAR), (_RIGHT, KERB_Y))
        crack = start + random.normal(random.normal(0, 0.1, 2), 0.1, (22, 2)).cumsum(axis=0)
        cv2.polylines(wear, [np.array([_texel(x, y) for x, y in crack], np.int32)], False, (-22,))
    return wear[..., None] + np.array([112, 109, 108], np.float32)


def _paint_markings(plan: Layer, random: np.random.Generator) -> None:
    paint = np.zeros(plan.shape[:2], np.float32)
    for bay in _BAYS:
        x = (bay + 0.5) * BAY_WIDTH
        for row_y in (FAR_ROW_Y, NEAR_ROW_Y):
            cv2.line(paint, _texel(x, row_y - BAY_DEPTH / 2), _texel(x, row_y + BAY_DEPTH / 2), (1,), 2)
    arrow = [(-1.3, 0.1), (0.3, 0.1), (0.3, 0.45), (1.4, 0), (0.3, -0.45), (0.3, -0.1), (-1.3, -0.1)]
    for middle in (-6.0, 6.0):
        cv2.fillPoly(paint, [np.array([_texel(middle + x, 1.25 + y) for x, y in arrow], np.int32)], (1,))
    paint *= np.clip(0.8 + _texture(random, {1.0: 0.08, 0.1: 0.13}), 0, 1)
    plan += paint[..., None] * (np.array([226, 232, 234], np.float32) - plan)


def _lay_verge(plan: Layer, random: np.random.Generator) -> None:
    grain = _texture(random, {3.0: 0.04, 0.6: 0.03, 0.12: 0.06})[..., None]

    def lay(near: float, far: float, colour: Colour, roughness: float) -> None:
        rows = slice(_texel(0, near)[1], _texel(0, far)[1])
        plan[rows] = np.array(colour) * (1 + roughness * grain[rows])

    lay(KERB_Y - 0.15, KERB_Y, (72, 74, 76), 1.0)
    lay(KERB_Y, PAVEMENT_Y, (196, 200, 202), 0.5)
    lay(PAVEMENT_Y, GRASS_Y, (152, 166, 176), 0.5)
    lay(GRASS_Y, _FAR, (62, 128, 96), 1.7)
    for x in np.arange(_LEFT, _RIGHT, 1.2):
        cv2.line(plan, _texel(x, KERB_Y), _texel(x, GRASS_Y), (118, 128, 136))


def _texture(random: np.random.Generator, strength_by_metres: dict[float, float]) -> Layer:
    """Smooth random blotches of several sizes, added up."""
    total = np.zeros(_PLAN_SIZE[::-1], np.float32)
    for metres, strength in strength_by_metres.items():
        cells = (round((_FAR - _NEAR) / metres), round((_RIGHT - _LEFT) / metres))
        blotches = strength * random.standard_normal(cells, np.float32)
        total += cv2.resize(blotches, _PLAN_SIZE, interpolation=cv2.INTER_CUBIC)
    return total


def _texel(x: float, y: float) -> tuple[int, int]:
    return round((x - _LEFT) * _TEXELS_PER_METRE), round((y - _NEAR) * _TEXELS_PER_METRE)
