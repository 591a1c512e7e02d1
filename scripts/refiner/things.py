"""Random walkers, vehicles, boats, animals and specks.

A thing is a list of parts, in units of its own size, with y downward and its feet at the origin.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from refiner.surfaces import Chance, Floats, blurred, coloured, fixed, floats, material, scatter

_COATS = 5
_SKIN = floats(0.62, 0.75, 1)


class Part(NamedTuple):
    """A stroke of some width through the points; or, with none, the polygon that they enclose."""

    coat: int
    points: Floats
    width: float = 0.0
    light: float = 1.0


Poses = Callable[[float], list[Part]]
"""The parts at each phase of a stride."""


def _toward(angle: float, length: float) -> Floats:
    return np.array([length * math.sin(angle), length * math.cos(angle)])


def walker(chance: Chance) -> Poses:
    """Coats: the top, the trousers, skin, hair and shoes, and a bag."""
    girth, stride, across = chance.between(0.8, 1.5), chance.scale(0.05, 0.6), chance.between(0.2, 1)
    lean, hem = chance.normal(1)[0] * 0.04, chance.between(0.36, 0.5) - 0.2 * chance.happens(0.12)
    shins, forearms = 2 if chance.happens(0.2) else 1, 2 if chance.happens(0.4) else 0
    raised = [chance.between(-2.5, 2.5) * chance.happens(0.2) for _ in range(2)]
    bent = [chance.between(-1.6, 1.6) * chance.happens(0.5) for _ in range(2)]
    bag = np.array([chance.between(-0.16, 0.16), -chance.between(0.3, 0.75)]), chance.between(0.05, 0.18)
    has_bag, hair = chance.happens(0.45), chance.between(0, 0.04)

    def pose(phase: float) -> list[Part]:
        legs, arms, neck = [], [], np.array([lean, -0.8])
        for i, side in enumerate((-1, 1)):
            swing, light = side * stride * math.sin(phase), 0.85 + 0.15 * i
            hip = np.array([side * 0.05 * girth * across, -0.47])
            knee = hip + _toward(swing + side * 0.05 * across, 0.23)
            foot = knee + _toward(swing - stride * (0.5 + 0.5 * side * math.cos(phase)), 0.22)
            shoulder = neck + np.array([side * 0.1 * girth * across, 0.02])
            elbow = shoulder + _toward(raised[i] + side * 0.15 * across - swing * 0.7, 0.17)
            hand = elbow + _toward(raised[i] + bent[i] - swing, 0.16)
            legs += [
                Part(shins, np.array([knee, foot]), 0.07 * girth, light),
                Part(1, np.array([hip, knee]), 0.1 * girth, light),
                Part(3, np.array([foot, foot + np.array([0.05, 0])]), 0.045),
            ]
            arms += [
                Part(forearms, np.array([elbow, hand]), 0.048 * girth, light),
                Part(0, np.array([shoulder, elbow]), 0.068 * girth, light),
                Part(2, np.array([hand, hand]), 0.045),
            ]
        half = girth * (0.04 + 0.05 * across)
        trunk = np.array(
            [[lean - half, -0.79], [lean + half, -0.79], [half, -hem - 0.05], [-half, -hem - 0.05]]
        )
        head = np.array([[lean, -0.86], [lean * 1.3, -0.93]])
        body = [Part(0, trunk), Part(0, trunk[[0, 1, 2, 3, 0]], 0.06), Part(2, head, 0.095)]
        body.append(Part(3, head[[1, 1]] + np.array([[-0.008, -0.008], [-0.012, hair]]), 0.1))
        carried = [Part(4, bag[0] + np.array([[0, 0], [0, 0.08]]), bag[1])] * has_bag
        return [*arms[:3], *legs, *body, *arms[3:], *carried]

    return pose


_FACES = ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7), (4, 5, 6, 7))


def vehicle(chance: Chance) -> Poses:
    """A car, a van or a lorry, from any side and height. Coats: paint, glass, lamps, tyres, and trim."""
    turn, tilt = chance.between(0, 2 * math.pi), chance.between(0.1, 0.9)
    turn = chance.sign() * math.pi / 2 + chance.between(-0.3, 0.3) if chance.happens(0.35) else turn
    cos, sin = math.cos(turn), math.sin(turn)
    view = np.array([[cos, sin * math.sin(tilt)], [-sin, cos * math.sin(tilt)], [0, -math.cos(tilt)]])
    length, width, waist = chance.between(0.5, 0.75), chance.between(0.24, 0.3), chance.between(0.22, 0.3)
    is_lorry = chance.happens(0.2)

    def box(rear: float, front: float, low: float, high: float, taper: float) -> list[Floats]:
        """The faces that can be seen."""
        ring = np.array([[rear, -width], [front, -width], [front, width], [rear, width]])
        top = ring.mean(0) + (ring - ring.mean(0)) * [taper, (2 + taper) / 3]
        corners = np.vstack([np.c_[ring, [low] * 4], np.c_[top, [high] * 4]]) @ view
        faces = [corners[list(face)] for face in _FACES]
        return [f for f in faces if cv2.contourArea(f.astype(np.float32), oriented=True) > 0]

    def inset(face: Floats, left: float, right: float, low: float, high: float) -> Floats:
        a, b, c, d = face
        spots = ((left, low), (right, low), (right, high), (left, high))
        return np.array([(a + (b - a) * u) * (1 - v) + (d + (c - d) * u) * v for u, v in spots])

    wheels = [
        np.array([[x * length, y * width * 0.85, z] for z in (0.05, 0.1)])
        for x in (-0.62, 0.62)
        for y in (-1, 1)
    ]
    parts = [Part(3, wheel @ view, 0.11) for wheel in wheels]
    body = box(-length, length, 0.07, waist, 0.96)
    for face in body:
        light = chance.between(0.9, 1.4) if face is body[-1] else chance.between(0.45, 1.05)
        parts += [Part(0, face, 0, light), Part(0, face[[0, 1, 2, 3, 0]], 0.03, light)]
        if face is not body[-1]:
            parts.append(Part(3 + chance.happens(0.4), inset(face, 0, 1, -0.05, chance.between(0.1, 0.4))))
            parts += [
                Part(2, inset(face, x, x + 0.16, 0.55, 0.8)) for x in (0.05, 0.79) if chance.happens(0.6)
            ]
            parts += [Part(3, inset(face, 0.28, 0.72, 0.5, 0.8))] * chance.happens(0.4)
    roof = waist + (chance.between(0.3, 0.5) if is_lorry else chance.between(0.13, 0.22))
    cabin = box(-length * chance.between(0.6, 1), length * 0.5, waist, roof, 1 if is_lorry else 0.7)
    for face in cabin:
        parts.append(Part(4 if is_lorry else 0, face, 0, chance.between(0.7, 1.3)))
        if face is not cabin[-1] and not is_lorry:
            parts.append(Part(1, inset(face, 0.06, 0.94, 0.08, 0.92), 0, chance.scale(0.6, 1.6)))
    return lambda phase: parts


def boat(chance: Chance) -> Poses:
    length, side = chance.between(0.7, 1.8), chance.between(0.12, 0.25)
    hull = np.array(
        [[-length, -side * 1.3], [0, -side], [length, -side * 1.4], [length * 0.85, 0], [-length * 0.9, 0]]
    )
    crew = [(walker(chance), chance.between(-0.7, 0.7) * length) for _ in range(int(chance.between(1, 4)))]

    def pose(phase: float) -> list[Part]:
        seated = [
            part._replace(
                coat=(part.coat + i) % 4, points=np.minimum(part.points + np.array([x, 0.35]), [9, -0.06])
            )
            for i, (person, x) in enumerate(crew)
            for part in person(phase)
        ]
        return [*seated, Part(4, hull), Part(3, hull[:3], 0.02)]

    return pose


def animal(chance: Chance) -> Poses:
    """A body with a head, legs and a tail. Drawn at random, some are only bundles or bottles."""
    bulk, length = chance.between(0.2, 0.55), chance.between(0.05, 0.4)
    legs = [(chance.between(-1, 1) * length, chance.between(0, 6)) for _ in range(int(chance.between(0, 5)))]
    height, thin = bulk / 2 + chance.between(0.1, 0.4) * bool(legs), chance.scale(0.015, 0.08)
    head = np.array([length + chance.between(0, 0.25), -height - chance.between(-0.1, 0.35)])
    ends = np.array([[-length, -height], [length, -height + chance.between(-0.1, 0.1)]])
    body = [
        Part(0, ends, bulk),
        Part(chance.happens(0.3), np.array([ends[1], head]), bulk * chance.between(0.3, 0.6)),
    ]
    body += [Part(1, ends * [0.5, 1] + chance.normal(2, 2) * 0.05, bulk * 0.6)] * chance.happens(0.5)
    body += [Part(2, np.array([ends[0], ends[0] + chance.normal(2) * 0.25]), thin)] * chance.happens(0.5)

    def pose(phase: float) -> list[Part]:
        strokes = [[[x, -height], [x + 0.15 * math.sin(phase + lag), 0]] for x, lag in legs]
        return [*(Part(3, np.array(stroke), thin) for stroke in strokes), *body]

    return pose


def bundle(chance: Chance) -> Poses:
    """Any other shape, from a crate to a round speck."""
    corners = int(chance.scale(4, 14))
    angles = np.linspace(0, 2 * math.pi, corners, endpoint=False) + chance.between(0, 2)
    ring = np.c_[np.cos(angles) * chance.scale(0.5, 1.5), np.sin(angles)] * (
        1 + 0.1 * chance.normal(corners, 1)
    )
    parts = [Part(0, 0.4 * ring - [0, 0.4])]
    for coat in range(1, int(chance.between(1, 4))):
        parts.append(Part(coat, 0.25 * ring * chance.between(0.3, 1) + 0.15 * chance.normal(2) - [0, 0.4]))
    return lambda phase: parts


class Sprite(NamedTuple):
    """One pose, drawn. Its colours are multiplied by its alpha, and `feet` is where its origin lies."""

    colours: Floats
    alpha: Floats
    feet: Floats


class Thing:
    """Something that moves. `ground` is a colour of the scene, behind which parts of it may hide."""

    def __init__(self, chance: Chance, kind: Callable[[Chance], Poses], size: float, ground: Floats) -> None:
        self.kind, self.size, self._poses = kind, size, kind(chance)
        self._sprites: dict[int, Sprite] = {}
        vividness = chance.scale(0.02, 0.5)
        colours = [chance.colour(vividness, 8, 70 if chance.happens(0.35) else 265) for _ in range(_COATS)]
        if kind is walker:
            colours[2:4] = _SKIN * chance.between(90, 230), chance.colour(0.1, 8, 90)
        elif kind is vehicle:
            colours[1], colours[3] = chance.colour(0.05, 15, 130), chance.colour(0.03, 5, 45)
        hiding = chance.between(0.2, 0.7) * chance.happens(0.5)
        for coat in range(_COATS):
            if chance.happens(hiding):
                colours[coat] = ground * np.exp(0.025 * chance.normal(3) + chance.between(-0.5, 0.3))
        self._coats = [self._coat(chance, colour) for colour in colours]
        turn = chance.between(-3.2, 3.2) if chance.happens(0.3 if kind is animal else 0.04) else 0
        turn += 0.06 * chance.normal(1)[0]
        cos, sin = math.cos(turn), math.sin(turn)
        self._turn = np.array([[cos, sin], [-sin, cos]]) * [chance.sign(), 1]
        self._roundness = chance.between(0, 0.5), chance.normal(2) * chance.between(0, 0.6)

    @staticmethod
    def _coat(chance: Chance, colour: Floats) -> Floats:
        coat = material(chance, (48, 48), colour.astype(np.float32), 0.4)
        coat *= coloured(
            np.exp(
                chance.field((48, 48), chance.scale(3, 12), chance.scale(0.3, 2)) * chance.scale(0.02, 0.25)
            )
        )
        if chance.happens(0.4):
            scatter(chance, coat, int(chance.scale(1, 12)), 10, [colour, chance.colour(0.2, 5)])
        return coat

    def sprite(self, moment: int) -> Sprite:
        pose = 0 if self.kind in (vehicle, bundle) else moment % 5
        if pose not in self._sprites:
            self._sprites[pose] = self._drawn(self._poses(pose * 2 * math.pi / 5))
        return self._sprites[pose]

    def _drawn(self, parts: list[Part]) -> Sprite:
        zoom = max(1, round(100 / self.size))  # Small things are drawn larger, for true edges.
        unit = self.size * zoom
        places = [part.points @ self._turn * unit for part in parts]
        margin = max(part.width for part in parts) * unit / 2 + 2 * zoom
        low, high = np.vstack(places).min(0) - margin, np.vstack(places).max(0) + margin
        width, height = (int(side / zoom + 1) * zoom for side in high - low)
        labels = np.zeros((height, width), np.uint8)
        for label, (part, points) in enumerate(zip(parts, places, strict=True), start=1):
            if part.width:
                cv2.polylines(
                    labels, [fixed(points - low)], False, label, max(1, round(part.width * unit)), shift=4
                )
            else:
                cv2.fillPoly(labels, [fixed(points - low)], label, shift=4)
        coats = cv2.LUT(labels, np.resize(np.array([_COATS, *(part.coat for part in parts)], np.uint8), 256))
        light = cv2.LUT(labels, np.resize(floats(0, *(part.light for part in parts)), 256))
        picture, alpha = np.zeros((height, width, 3), np.float32), (labels > 0).astype(np.float32)
        for number, coat in enumerate(self._coats):
            cv2.copyTo(cv2.resize(coat, (width, height)), (coats == number).view(np.uint8), picture)
        # A round thing is darker at its rim, and brighter on the side of the light.
        depth, (rim, side) = blurred(alpha, 0.03 * unit), self._roundness
        slope = side[0] * cv2.Sobel(depth, -1, 1, 0) + side[1] * cv2.Sobel(depth, -1, 0, 1)
        picture *= coloured(light * np.exp(2 * rim * (depth - 1) + slope * np.float32(0.015 * unit)))
        small = [
            cv2.resize(each, None, fx=1 / zoom, fy=1 / zoom, interpolation=cv2.INTER_AREA)
            for each in (picture, alpha)
        ]
        return Sprite(small[0], small[1], -low / zoom)
