"""What stands where, what moves when, and how light and sensor turn that into frames."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from parking_lot.camera import HEIGHT, WIDTH
from parking_lot.cars import car
from parking_lot.ground import BAY_WIDTH, FAR_ROW_Y, GRASS_Y, NEAR_ROW_Y, draw_ground
from parking_lot.people import Walker
from parking_lot.scenery import bush, lamp_post, tree
from parking_lot.sprites import Layer, Part, Sprite, make_sprite

FPS = 25
FRAME_COUNT = 18 * FPS
PARKED_AT_SECONDS = 9.0

_SHADOW_DEPTH = 0.3
# In grey levels. At this bit rate H.264 wipes out most per-pixel noise, but keeps the coarse kind.
_FINE_NOISE, _COARSE_NOISE = 1.5, 1.5
_COARSE_NOISE_PIXELS = 6

# Bay (the arriving car takes bay 0 of the far row), row and paint.
_PARKED_CARS = [
    (-4, FAR_ROW_Y, (60, 84, 48)),
    (-3, FAR_ROW_Y, (232, 232, 230)),
    (-2, FAR_ROW_Y, (150, 84, 40)),
    (2, FAR_ROW_Y, (186, 182, 176)),
    (3, FAR_ROW_Y, (56, 52, 50)),
    (5, FAR_ROW_Y, (150, 186, 204)),
    (-2, NEAR_ROW_Y, (170, 166, 160)),
    (0, NEAR_ROW_Y, (110, 66, 40)),
    (1, NEAR_ROW_Y, (228, 232, 234)),
]
_WALKERS = [
    Walker((-2.5, -0.9), (1.3, 0.03), coat=(40, 190, 240), trousers=(84, 52, 36)),
    Walker((11.0, 11.2), (-1.3, 0.0), coat=(150, 60, 50), trousers=(44, 42, 42), skin=(70, 96, 140)),
    Walker((-17.0, 10.6), (1.45, 0.0), coat=(60, 50, 190), trousers=(70, 50, 40)),
    Walker((16.5, 2.7), (-1.15, -0.05), coat=(236, 236, 232), trousers=(110, 66, 40), hair=(70, 140, 185)),
    Walker((18.4, 3.5), (-1.15, -0.05), coat=(150, 140, 20), trousers=(40, 38, 38), skin=(90, 122, 170)),
    Walker((-21.0, -1.4), (1.4, 0.05), coat=(40, 120, 240), trousers=(52, 46, 44)),
]


class Shot(NamedTuple):
    """One frame and its truth, as uint8 arrays."""

    frame: NDArray[np.uint8]
    background: NDArray[np.uint8]  # under this frame's light, without noise
    mask: NDArray[np.uint8]  # 255 on the people and on the arriving car, even once parked; not on shadows


class ParkingLot:
    """The scene. A shot depends only on the seed and its index, so shots can be taken in any order."""

    def __init__(self, seed: int = 0) -> None:
        self._seed = seed
        random = np.random.default_rng(seed)
        self._ground = draw_ground(random)
        self._fixtures = _sprites(_fixtures(random))
        self._empty_scene, _ = self._compose(movers=[])

    def __iter__(self) -> Iterator[Shot]:
        return map(self.shot, range(FRAME_COUNT))

    def shot(self, index: int) -> Shot:
        """The shot at `index`, counted from 0."""
        seconds = index / FPS
        movers = _sprites(_movers(seconds))
        scene, coverage = self._compose(movers)
        light = _light(seconds)
        return Shot(
            frame=_to_bytes(scene * light + _sensor_noise(np.random.default_rng([self._seed, 1, index]))),
            background=_to_bytes(self._empty_scene * light),
            mask=_to_bytes(np.where(coverage[..., 0] >= 0.5, 255, 0)),
        )

    def _compose(self, movers: list[Sprite]) -> tuple[Layer, Layer]:
        """The picture, and how much of each pixel shows a mover."""
        sprites = [(sprite, False) for sprite in self._fixtures] + [(sprite, True) for sprite in movers]
        shadow, coverage = np.zeros((2, HEIGHT, WIDTH, 1), np.float32)
        for sprite, _ in sprites:
            shadow[sprite.region] = np.maximum(shadow[sprite.region], sprite.shadow)
        picture = self._ground * (1 - _SHADOW_DEPTH * shadow)
        for sprite, moves in sorted(sprites, key=lambda entry: -entry[0].distance):
            picture[sprite.region] = picture[sprite.region] * (1 - sprite.opacity) + sprite.colour
            coverage[sprite.region] += (moves - coverage[sprite.region]) * sprite.opacity
        return picture, coverage


def places_at(seconds: float) -> NDArray[np.float64]:
    """The centroid's x and y for the car and each walker, hidden parts included. NaN if it is out of view."""
    places = np.full((1 + len(_WALKERS), 2), np.nan)
    for place, sprite in zip(places, map(make_sprite, _movers(seconds)), strict=True):
        if sprite and len(pixels := np.argwhere(sprite.opacity[..., 0] >= 0.5)):
            place[::-1] = pixels.mean(axis=0) + np.array([side.start for side in sprite.region])
    return places


def _movers(seconds: float) -> list[list[Part]]:
    return [_arriving_car(seconds), *(walker.parts_at(seconds) for walker in _WALKERS)]


def _sprites(things: Iterable[list[Part]]) -> list[Sprite]:
    return [sprite for sprite in map(make_sprite, things) if sprite]


def _fixtures(random: np.random.Generator) -> Iterator[list[Part]]:
    for bay, row_y, paint in _PARKED_CARS:
        x, y = random.normal((bay * BAY_WIDTH, row_y), 0.1)
        yield car(x, y, random.choice([-1, 1]) * math.pi / 2 + random.normal(0, 0.025), paint)
    for x in (-10.0, -2.0, 7.5, 16.0, 23.0):
        yield tree(x, GRASS_Y + random.uniform(2.5, 4.0), random)
    for x in (-7.2, -6.1, -5.0, 1.6, 2.7, 3.8, 10.8, 11.9, 13.0):
        yield bush(x, GRASS_Y + random.uniform(1.4, 1.8), random)
    for x in (-8.5, 5.2, 18.9):
        yield lamp_post(x, GRASS_Y + 0.3)


def _arriving_car(seconds: float) -> list[Part]:
    """It comes along the aisle from the left, braking, and turns a quarter circle into its bay."""
    aisle_y, radius, route_metres = 1.0, 4.0, 32.0
    to_go = route_metres * max(0.0, 1 - seconds / PARKED_AT_SECONDS) ** 1.6
    last_straight = FAR_ROW_Y - aisle_y - radius
    in_bay = min(to_go, last_straight)
    turn_to_go = min((to_go - in_bay) / radius, math.pi / 2)
    in_aisle = to_go - in_bay - radius * turn_to_go
    x = -in_aisle - radius * (1 - math.cos(turn_to_go))
    y = FAR_ROW_Y - in_bay - radius * math.sin(turn_to_go)
    return car(x, y, math.pi / 2 - turn_to_go, paint=(38, 36, 205))


def _light(seconds: float) -> Layer:
    """The gain of each column: a slow swell of the whole sky, and thin cloud that drifts across."""
    across = np.linspace(0, 1, WIDTH, dtype=np.float32)[:, None]
    swell = 0.05 * math.sin(2 * math.pi * seconds / 22)
    return (1 + swell + 0.02 * np.sin(2 * math.pi * (across / 2 - seconds / 15))).astype(np.float32)


def _sensor_noise(random: np.random.Generator) -> Layer:
    cells = random.standard_normal(
        (HEIGHT // _COARSE_NOISE_PIXELS, WIDTH // _COARSE_NOISE_PIXELS), np.float32
    )
    coarse = cv2.resize(cells, (WIDTH, HEIGHT), interpolation=cv2.INTER_CUBIC)
    fine = random.standard_normal((HEIGHT, WIDTH), np.float32)
    return np.asarray(_FINE_NOISE * fine + _COARSE_NOISE * coarse, np.float32)[..., None]


def _to_bytes(picture: NDArray[np.floating]) -> NDArray[np.uint8]:
    return np.asarray(np.rint(picture).clip(0, 255), np.uint8)
