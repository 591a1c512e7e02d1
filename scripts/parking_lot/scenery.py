"""Trees, bushes and lamp posts."""

import numpy as np

from parking_lot.camera import POSITION, TO_SUN, unit
from parking_lot.sprites import Part, rounded, shaded


def tree(x: float, y: float, random: np.random.Generator) -> list[Part]:
    trunk = rounded([(x, y, 0.1), (x, y, 2.5)], 0.13, (42, 58, 76))
    return [trunk, *_foliage((x, y, 3.3), 1.5, 420, random)]


def bush(x: float, y: float, random: np.random.Generator) -> list[Part]:
    return _foliage((x, y, 0.55), 0.6, 90, random)


def lamp_post(x: float, y: float) -> list[Part]:
    return [
        rounded([(x, y, 0.1), (x, y, 4.6)], 0.05, (66, 64, 60)),
        rounded([(x, y, 4.65), (x, y - 0.8, 4.7)], 0.11, (205, 205, 200)),
    ]


def _foliage(
    centre: tuple[float, float, float], radius: float, clumps: int, random: np.random.Generator
) -> list[Part]:
    directions = [unit(direction) for direction in random.standard_normal((clumps, 3))]
    directions.sort(key=lambda direction: float(direction @ (POSITION - centre)))
    return [
        rounded(
            [centre + direction * radius * random.uniform(0.7, 1.1)],
            random.uniform(0.1, 0.24),
            shaded((46, 112, 70), 0.75 + 0.35 * float(direction @ TO_SUN) + random.normal(0, 0.09)),
        )
        for direction in directions
    ]
