"""A person who walks in a straight line, swinging arms and legs."""

import math
from dataclasses import dataclass

import numpy as np

from parking_lot.camera import POSITION, Points, placed
from parking_lot.sprites import Colour, Part, rounded, shaded

_STRIDE_METRES = 1.45  # two steps


@dataclass(frozen=True)
class Walker:
    start: tuple[float, float]  # at time 0, often out of view
    velocity: tuple[float, float]
    coat: Colour
    trousers: Colour
    skin: Colour = (135, 165, 215)
    hair: Colour = (28, 34, 48)

    def parts_at(self, seconds: float) -> list[Part]:
        """The body's parts, in painting order."""
        x, y = (start + speed * seconds for start, speed in zip(self.start, self.velocity, strict=True))
        heading = math.atan2(self.velocity[1], self.velocity[0])
        phase = 2 * math.pi * math.hypot(*self.velocity) * seconds / _STRIDE_METRES + self.start[0]
        camera_is_left = (POSITION[1] - y) * math.cos(heading) > (POSITION[0] - x) * math.sin(heading)
        near_side = 1 if camera_is_left else -1
        chest = [(0, -0.1, 1.36), (0, 0.1, 1.36), (0, -0.06, 0.98), (0, 0.06, 0.98)]
        parts = [
            *self._arm(-near_side, phase, brightness=0.65),
            *self._leg(-near_side, phase, brightness=0.75),
            *self._leg(near_side, phase, brightness=1.0),
            rounded(chest, 0.14, self.coat),
            *self._arm(near_side, phase, brightness=0.82),
            rounded([(0.02, 0, 1.64)], 0.11, self.skin),
            rounded([(-0.03, 0, 1.7)], 0.095, self.hair),
        ]
        bob = np.array([0, 0, 0.02 * math.cos(2 * phase)])
        return [Part(placed(part.points + bob, x, y, heading), part.colour) for part in parts]

    def _leg(self, side: int, phase: float, brightness: float) -> list[Part]:
        swing = 0.42 * side * math.sin(phase)
        knee_bend = 0.7 * max(0.0, side * math.cos(phase))  # only while the leg comes forward
        hip = np.array([0, 0.09 * side, 0.92])
        knee = hip + _hanging(0.44, swing + knee_bend / 4)
        ankle = knee + _hanging(0.42, swing - knee_bend)
        cloth = shaded(self.trousers, brightness)
        shoe = rounded([ankle, ankle + np.array([0.13, 0, -0.02])], 0.05, (30, 30, 32))
        return [shoe, rounded([knee, ankle], 0.065, cloth), rounded([hip, knee], 0.085, cloth)]

    def _arm(self, side: int, phase: float, brightness: float) -> list[Part]:
        swing = -0.45 * side * math.sin(phase)
        shoulder = np.array([0, 0.23 * side, 1.4])
        elbow = shoulder + _hanging(0.3, swing)
        hand = elbow + _hanging(0.28, swing + 0.35)
        cloth = shaded(self.coat, brightness)
        sleeve = [rounded([shoulder, elbow], 0.055, cloth), rounded([elbow, hand], 0.045, cloth)]
        return [*sleeve, rounded([hand], 0.045, self.skin)]


def _hanging(length: float, angle: float) -> Points:
    """A limb's reach when it is swung forward from straight down."""
    return np.array([length * math.sin(angle), 0, -length * math.cos(angle)])
