"""Random colours, materials and empty scenes. Pictures are float32 BGR, from 0 to 255."""

import math
from typing import Any, TypeAlias, cast

import cv2
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]


def floats(*values: object) -> Floats:
    return np.array(values, np.float32)


class Chance:
    """One seeded source of all that is random in a clip."""

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.generator.random()

    def scale(self, low: float, high: float) -> float:
        """Each octave is as likely as another."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def happens(self, share: float) -> bool:
        return self.generator.random() < share

    def sign(self) -> int:
        return 1 if self.happens(0.5) else -1

    def normal(self, *shape: int) -> Floats:
        return self.generator.standard_normal(shape, np.float32)

    def field(self, shape: tuple[int, ...], grain: float, stretch: float = 1.0) -> Floats:
        """Smooth noise whose lumps are `grain` pixels high, and `stretch` times as wide."""
        coarse = self.normal(int(shape[0] / grain) + 2, int(shape[1] / (grain * stretch)) + 2)
        return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)

    def colour(self, vividness: float, darkest: float = 25, brightest: float = 245) -> Floats:
        """Real colours differ more from warm to cool than from green to purple."""
        hue = self.normal(2) @ floats([-1.1, 0, 1.1], [-0.25, 0.3, -0.25])
        return np.asarray(np.clip(self.between(darkest, brightest) * np.exp(vividness * hue), 3, 270))


def blurred(picture: Floats, sigma: float, down: float = 0) -> Floats:
    return cv2.GaussianBlur(picture, (0, 0), sigma, sigmaY=down)


def coloured(plane: Floats, colour: Floats | None = None) -> Floats:
    if colour is None:
        return cv2.cvtColor(plane, cv2.COLOR_GRAY2BGR)
    return np.asarray(cv2.merge([plane * level for level in colour.tolist()]))


def fixed(points: object) -> Floats:
    """Points as OpenCV's drawing takes them, with `shift=4`."""
    return np.asarray(np.rint(np.asarray(points) * 16), np.int32)


def _pattern(chance: Chance, shape: tuple[int, ...]) -> Floats:
    """Grain, blotches, stripes or tiles, with a deviation of about 1."""
    if chance.happens(0.6):
        roughness, stretch = chance.between(-0.4, 0.7), chance.scale(0.7, 3)
        return cast(
            Floats,
            sum(chance.field(shape, 3.0**i, stretch) * 3 ** (roughness * (i - 1)) for i in range(3)) / 2,
        )
    if chance.happens(0.45):
        return np.asarray(np.tanh(3 * chance.field(shape, chance.scale(1.5, 12)) + chance.between(-2, 2)))
    y, x = np.ogrid[: shape[0], : shape[1]]
    turn = chance.between(0, math.pi) if chance.happens(0.5) else chance.between(-0.1, 0.1)
    turns = [turn, turn + chance.between(1, 2)][: 1 + chance.happens(0.6)]
    waves = [np.sin((x * math.cos(a) + y * math.sin(a)) * chance.scale(0.15, 1.5)) for a in turns]
    return cast(Floats, np.tanh(4 * (np.max(waves, 0) - chance.between(0, 0.9))).astype(np.float32))


def material(chance: Chance, shape: tuple[int, ...], colour: Floats, roughest: float = 0.35) -> Floats:
    """A patterned surface in uneven light."""
    light = _pattern(chance, shape) * chance.scale(0.008, roughest)
    light += chance.field(shape, chance.scale(12, 80)) * chance.between(0.02, 0.15)
    tint = coloured(
        chance.field(shape, chance.scale(3, 40)), colour * chance.normal(3) * chance.scale(0.003, 0.04)
    )
    return coloured(np.exp(light), colour) + tint


def foliage(chance: Chance, shape: tuple[int, ...]) -> Floats:
    """Leaves, with gaps through which a sky or deep shade shows."""
    leaf = chance.colour(0.15, 25, 130) * floats(chance.between(0.5, 1), 1, chance.between(0.7, 1))
    grain = chance.scale(1.3, 4)
    light = chance.field(shape, grain) * chance.between(0.15, 0.5) + chance.field(shape, 4 * grain) * 0.3
    leaves = coloured(np.exp(light), leaf)
    gaps = chance.field(shape, grain) + chance.field(shape, 6 * grain) - chance.between(0.3, 2.5)
    behind = chance.colour(0.08, 170, 270) if chance.happens(0.5) else leaf * 0.2
    return np.asarray(leaves + coloured(np.clip(2 * gaps, 0, 1)) * (behind - leaves))


def _outline(chance: Chance, shape: tuple[int, ...], size: float) -> Floats:
    """A rectangle or a rounder shape, anywhere in the picture."""
    centre = chance.between(0, shape[1]), chance.between(0, shape[0])
    sides = size * chance.scale(0.4, 2.5), size * chance.scale(0.4, 2.5)
    turn = chance.between(0, 180) if chance.happens(0.4) else chance.between(-3, 3)
    if chance.happens(0.7):
        return cv2.boxPoints((centre, sides, turn)) + chance.normal(4, 2) * size * chance.between(0, 0.1)
    angles = np.linspace(0, 2 * math.pi, 12, endpoint=False)
    ring = np.stack([np.cos(angles), np.sin(angles)], 1) * (1 + 0.15 * chance.normal(12, 1))
    return cast(Floats, centre + ring * sides / 2)


def scatter(chance: Chance, picture: Floats, count: int, largest: float, colours: list[Floats]) -> None:
    """Lay shapes and lines of all sizes over each other, which gives the edges of a real picture."""
    for size in sorted((chance.scale(1.5, largest) for _ in range(count)), reverse=True):
        colour = (colours[int(chance.between(0, len(colours)))] * chance.scale(0.6, 1.4)).tolist()
        points = _outline(chance, picture.shape, size)
        if chance.happens(0.3):
            along = (points[1] - points[0]) if chance.happens(0.5) else (points[2] - points[1])
            ends = fixed([points[0], points[0] + along * chance.scale(1, 8)])
            cv2.polylines(picture, [ends], False, colour, int(chance.scale(1, 4)), shift=4)
        else:
            cv2.fillPoly(picture, [fixed(points)], colour, shift=4)


def empty_scene(chance: Chance, shape: tuple[int, ...]) -> Floats:
    """Open ground, walls, plants and clutter."""
    vividness = chance.scale(0.02, 0.3)
    picture = material(chance, shape, chance.colour(vividness, 55, 200), 0.25)
    for _ in range(int(chance.between(0, 6))):
        where = np.zeros(shape, np.uint8)
        cv2.fillPoly(where, [fixed(_outline(chance, shape, chance.scale(25, 160)))], 1, shift=4)
        if chance.happens(0.2):
            other = foliage(chance, shape)
        else:
            other = material(chance, shape, chance.colour(vividness * 1.3, 12))
        if chance.happens(0.4):
            colours = [chance.colour(vividness * 1.5, 5, 260) for _ in range(5)]
            scatter(chance, other, int(chance.scale(20, 200)), 25, colours)
        cv2.copyTo(other, where, picture)
    colours = [chance.colour(vividness * 1.5, 5, 260) for _ in range(6)]
    scatter(chance, picture, int(chance.scale(1, 60)), 35, colours)
    light = chance.field(shape, 70) * chance.between(0.03, 0.25) + chance.field(shape, 2) * chance.scale(
        0.004, 0.04
    )
    return picture * coloured(np.exp(light))
