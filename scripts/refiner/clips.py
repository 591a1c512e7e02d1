"""A random clip: things that cross a scene, with all that makes a mask go wrong, as a camera takes it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from refiner import things
from refiner.surfaces import Chance, Floats, blurred, coloured, empty_scene, floats, foliage, material
from refiner.things import Thing

SHAPE = HEIGHT, WIDTH = 144, 192
FRAMES, EMPTY_FRAMES = 26, 12
_MIDDLE = 20  # the frame in which each thing is where it was put
_Y, _X = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)


def _placed(picture: Floats, matrix: object) -> Floats:
    return cv2.warpAffine(picture, np.array(matrix, np.float64), (WIDTH, HEIGHT))


class Breakers:
    """Long waves that roll in, each with a dark face and foam behind it."""

    def __init__(self, chance: Chance) -> None:
        self._spacing, self._speed = chance.scale(25, 130), chance.scale(0.15, 2)
        wobble = chance.field(SHAPE, 25, 2) * chance.scale(0.5, 4) + chance.field(SHAPE, 4, 2) * chance.scale(
            0.2, 2
        )
        self._depth = _Y + chance.between(-0.15, 0.15) * _X + wobble + chance.between(0, self._spacing)
        self._face, self._dark = chance.scale(1.5, 7), chance.between(0.05, 0.4)
        self._trail, self._foam = chance.scale(4, 30), chance.scale(10, 70) * chance.happens(0.75)
        self._uneven = np.clip(1 + chance.field(SHAPE, 20, 3) * chance.between(0.1, 0.7), 0, 1.6)

    def roll_over(self, picture: Floats, area: Floats, ripples: Floats, moment: int) -> None:
        behind, strength = (self._speed * moment - self._depth) % self._spacing, area * self._uneven
        face = np.exp(-((behind / self._face - 1) ** 4))
        foam = np.clip(behind / self._face - 1.5, 0, 1) * np.exp(
            -((behind / (self._trail + 2 * self._face)) ** 2)
        )
        picture *= coloured(1 - self._dark * face * strength)
        picture += coloured(self._foam * foam * strength * (1 + 0.4 * ripples))


class Unrest:
    """Water or leaves, in a part of the scene."""

    def __init__(self, chance: Chance, scene: Floats) -> None:
        self._chance, self.is_water = chance, chance.happens(0.6)
        if self.is_water:
            shore = chance.between(-0.5, 0.5) * HEIGHT + chance.between(-0.1, 0.1) * _X
            self.area = np.clip(_Y - shore, 0, 1)
            surface = material(chance, SHAPE, chance.colour(0.12, 45, 190), 0.05)
            self._grain, self._stretch, self._sway = (
                chance.scale(1.2, 7),
                chance.scale(2, 8),
                chance.between(0, 2),
            )
            self._ripple, self._foam = chance.scale(0.02, 0.35), chance.scale(8, 60) * chance.happens(0.35)
        else:
            self.area = np.clip(
                4 * (chance.field(SHAPE, 70) + chance.field(SHAPE, 6) / 4 + chance.between(-0.5, 1)), 0, 1
            )
            surface = foliage(chance, SHAPE) if chance.happens(0.8) else scene
            self._grain, self._stretch, self._sway = chance.scale(5, 60), 1.0, chance.scale(0.3, 5)
            self._ripple, self._foam = chance.scale(0.005, 0.12), 0.0
        scene += coloured(self.area) * (surface - scene)
        self._memory, self._gust = chance.between(0.3, 0.97), chance.between(0, 1.2) * chance.happens(0.6)
        self._breakers = Breakers(chance) if self.is_water and chance.happens(0.45) else None
        self._ripple *= 0.4 if self._breakers else 1
        self._phase, self.waves = chance.between(0, 6), self._fresh()

    def _fresh(self) -> Floats:
        fine = self._grain if self.is_water else 2.5
        grains = self._grain, self._grain, fine, 4 * fine
        return np.stack([self._chance.field(SHAPE, grain, self._stretch) for grain in grains])

    def stirred(self, scene: Floats, moment: int) -> Floats:
        self.waves = self._memory * self.waves + math.sqrt(1 - self._memory**2) * self._fresh()
        strength = self.area * math.exp(self._gust * math.sin(self._phase + moment / 3))
        across, down, ripples, swell = self.waves * strength
        picture = cv2.remap(
            scene,
            _X + self._sway * across,
            _Y + self._sway / 2 * down,
            cv2.INTER_LINEAR,
            None,
            cv2.BORDER_REFLECT,
        )
        picture *= coloured(np.exp(np.clip(self._ripple * (ripples + swell / 2), -1, 0.7)))
        if self._breakers:
            self._breakers.roll_over(picture, self.area, self.waves[2], moment)
        return (
            picture + coloured(self._foam * np.clip(ripples + swell - 1, 0, 1.5)) if self._foam else picture
        )


class Sun:
    """Casts the shadows, of which the scene has its own. Where two meet it is no darker."""

    def __init__(self, chance: Chance, size: float, is_hazy: bool) -> None:
        strength = chance.between(0.15, 0.4 if is_hazy else 0.85) * chance.happens(0.5 if is_hazy else 0.87)
        skylight = floats(-0.6, 0, 0.4) * chance.between(-0.08, 0.22) + 0.015 * chance.normal(3)
        self._depth = np.clip(strength + skylight * min(strength, 0.4), 0, 0.95)
        self._floor = chance.between(0, 25) * chance.happens(0.5)
        self._lean, self._reach = (
            chance.between(-1, 1) * chance.scale(0.4, 2.5),
            chance.sign() * chance.scale(0.12, 1.2),
        )
        self._softness = (
            chance.scale(0.4, 1.2) if chance.happens(0.55) else size * chance.scale(0.02, 0.1) + 0.4
        )
        self._on_wall = chance.normal(2) * 0.15 if chance.happens(0.2) else None
        self._underfoot = chance.between(0.1, 0.6) * chance.happens(0.6)
        lumps = chance.field(SHAPE, 50, 2) + chance.field(SHAPE, 4) * chance.scale(0.02, 0.5)
        self._own = np.clip(8 * (lumps - chance.between(0.3, 2.5)), 0, 1)
        self._uneven = np.clip(1 + chance.field(SHAPE, size / 2 + 4) * chance.between(0, 0.15), 0, 1.1)
        self._cloud = chance.between(-0.7, 0.4) * chance.happens(0.12)

    def shadow_of(self, thing: Thing, alpha: Floats, feet: Floats) -> Floats:
        if self._on_wall is not None:
            x, y = self._on_wall * thing.size
            return _placed(alpha, [[1, 0, x], [0, 1, y]])
        lean, reach, y = self._lean, self._reach, feet[1]
        if thing.kind is things.walker or thing.kind is things.animal:
            return _placed(alpha, [[1, -lean, lean * y], [0, reach, y * (1 - reach)]])
        # A bulky thing's shadow is its footprint, swept away from the sun.
        points = cv2.findNonZero((alpha > 0.5).view(np.uint8))
        shadow = np.zeros(SHAPE, np.float32)
        if points is not None:
            hull = cv2.convexHull(points).reshape(-1, 2).astype(float)
            lowest = hull[:, 1].max()
            hull[:, 1] = lowest - (lowest - hull[:, 1]) * 0.6
            swept = np.vstack([hull, hull + thing.size * np.array([0.6 * lean, -0.25 * reach])])
            cv2.fillConvexPoly(shadow, cv2.convexHull(swept.astype(np.int32)), 1)
        return shadow

    def shade(self, picture: Floats, shadows: Floats | None, contacts: Floats, change: float) -> None:
        shade = self._own if shadows is None else np.maximum(self._own, blurred(shadows, self._softness))
        picture += (self._floor - picture) * coloured(
            shade * self._uneven * (1 + self._cloud * change), np.minimum(self._depth, 0.88)
        )
        if shadows is not None and self._underfoot:
            picture *= coloured(1 - self._underfoot * blurred(contacts, 1 + self._softness))


class Camera:
    """Haze, a lens, a sensor and a codec."""

    def __init__(self, chance: Chance, softness: float, is_hazy: bool) -> None:
        self._chance, self._is_grey = chance, chance.happens(0.5 if is_hazy else 0.2)
        self._gain, self._haze = coloured(np.full(SHAPE, chance.scale(0.75, 1.35), np.float32)), np.float32(0)
        if is_hazy:
            clear = chance.scale(0.12, 0.7) * np.exp((_Y / HEIGHT - 0.5) * chance.between(0, 1.5))
            self._gain = coloured(np.minimum(clear, 1))
            self._haze = (1 - self._gain) * chance.between(60, 220) * chance.happens(0.7)
        self._focus = softness * chance.scale(0.35, 1.1), softness * chance.scale(0.35, 0.9)
        self._sharpening = chance.between(0.2, 1.3) * chance.happens(0.45)
        self._bleeding = chance.scale(0.7, 2.5) * chance.happens(0.4)
        self._shake = chance.scale(0.1, 1) * chance.happens(0.2)
        self._quality = int(chance.between(30, 95)) * chance.happens(0.6)
        grain = blurred(chance.normal(2 * HEIGHT, 2 * WIDTH, 3), softness * chance.scale(0.3, 0.8))
        grain = coloured(grain[..., 0].copy()) + grain * chance.between(0, 0.8)
        self._grain = grain * (chance.scale(0.4, 6) * float(self._gain.mean()) ** 0.6 / grain.std())

    def take(self, picture: Floats, truth: Floats) -> tuple[Floats, Floats]:
        chance = self._chance
        if self._shake:
            move = np.c_[np.eye(2), self._shake * chance.normal(2)]
            picture, truth = (
                cv2.warpAffine(each, move, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REFLECT)
                for each in (picture, truth)
            )
        picture = blurred(picture * self._gain + self._haze, *self._focus)
        if self._sharpening:
            picture = cv2.addWeighted(
                picture, 1 + self._sharpening, blurred(picture, 1.3), -self._sharpening, 0
            )
        top, left = int(chance.between(0, HEIGHT)), int(chance.between(0, WIDTH))
        frame = cv2.add(picture, self._grain[top : top + HEIGHT, left : left + WIDTH], dtype=cv2.CV_8U)
        if self._is_grey:
            frame = cv2.cvtColor(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)
        elif self._bleeding:
            planes = cv2.cvtColor(frame, cv2.COLOR_BGR2YCrCb)
            planes[..., 1:] = blurred(planes, self._bleeding, 0.5)[..., 1:]
            frame = cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR)
        if self._quality:
            jpeg = cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, self._quality])[1]
            frame = np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR))
        return frame, truth


class Course(NamedTuple):
    """A thing, and its straight path. It stands still until it `wakes`."""

    thing: Thing
    place: Floats
    velocity: Floats
    wakes: int

    def at(self, moment: int) -> Floats:
        return np.asarray(self.place + self.velocity * (max(moment, self.wakes) - _MIDDLE))


def _courses(chance: Chance, scene: Floats, size: float, is_water: bool, has_sleepers: bool) -> list[Course]:
    kinds = [things.walker, things.vehicle, things.animal, things.bundle, things.boat]
    shares = [0.15, 0.05, 0.3, 0.2, 0.3] if is_water else [0.5, 0.3, 0.1, 0.1, 0]
    usual, courses = chance.generator.choice(5, p=shares), list[Course]()
    for _ in range(int(chance.between(1, 2.5 + min(130 / size, 7)))):
        kind = kinds[usual if chance.happens(0.75) else chance.generator.choice(5, p=shares)]
        own = size * chance.scale(0.6, 1.4) * (1 if kind is things.walker else 0.7)
        place = np.array([chance.between(0, WIDTH), chance.between(0.05, 0.95) * HEIGHT + own * 0.4])
        heading = chance.between(0, 2 * math.pi)
        velocity = (own * chance.scale(0.02, 0.2) + 0.7) * np.array(
            [math.cos(heading), 0.5 * math.sin(heading)]
        )
        if courses and chance.happens(0.2):  # a companion
            place, velocity = (
                courses[-1].place + own * np.array([0.3, 0.1]) * chance.normal(2),
                courses[-1].velocity,
            )
        x, y = np.clip(place - [0, own * 0.4], 0, [WIDTH - 1, HEIGHT - 1]).astype(int)
        wakes = int(chance.between(8, 20)) if has_sleepers and chance.happens(0.5) else 0
        courses.append(Course(Thing(chance, kind, own, scene[y, x]), place, velocity, wakes))
    return sorted(courses, key=lambda course: course.place[1])


class Clip:
    """Iterating gives each uint8 frame, and how much of each pixel the things cover, from 0 to 1.

    Attributes:
        starts_empty: whether the first `EMPTY_FRAMES` hold no thing.
    """

    def __init__(self, chance: Chance, softness: float = 1.0) -> None:
        self._chance, self._scene = chance, empty_scene(chance, SHAPE)
        is_hazy = chance.happens(0.22)
        size = chance.scale(4, 14) if chance.happens(0.07) else chance.scale(14, 110 if is_hazy else 190)
        self._unrest = Unrest(chance, self._scene) if chance.happens(0.4) else None
        is_water, has_sleepers = bool(self._unrest and self._unrest.is_water), chance.happens(0.15)
        self.starts_empty = not has_sleepers and chance.happens(0.85)
        self._courses = _courses(chance, self._scene, size, is_water, has_sleepers)
        self._sun, self._camera = Sun(chance, size, is_hazy), Camera(chance, softness, is_hazy)
        self._gloss = chance.between(0.1, 0.6) * chance.happens(0.7 if is_water else 0.15)
        self._wake = chance.scale(0.1, 0.5) * (is_water and chance.happens(0.5))
        self._lamp = chance.between(-0.2, 0.8) * chance.happens(0.08)
        self._streak = chance.between(0.2, 0.8) * chance.happens(0.3)
        self._drops = int(chance.scale(5, 60)) * chance.happens(0.07)
        self._light = None
        if chance.happens(0.3):
            uneven = chance.field(SHAPE, chance.scale(20, 120)) * chance.between(0, 0.2)
            self._light = coloured(uneven + chance.between(-0.25, 0.25), 1 + 0.15 * chance.normal(3))
        self._front = np.zeros(SHAPE, np.uint8)
        if chance.happens(0.2):
            ends = np.array([[chance.between(0, WIDTH), 0], [chance.between(0, WIDTH), HEIGHT]], np.int32)
            cv2.polylines(self._front, [ends[:, :: chance.sign()].copy()], False, 1, int(chance.scale(1, 12)))
            cv2.copyTo(material(chance, SHAPE, chance.colour(0.1)), self._front, self._scene)

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        for moment in range(FRAMES):
            change = min(max((moment - EMPTY_FRAMES) / 8, 0), 1)
            ground = self._unrest.stirred(self._scene, moment) if self._unrest else self._scene.copy()
            courses = [] if self.starts_empty and moment < EMPTY_FRAMES else self._courses
            picture, truth = self._peopled(ground, courses, moment, change)
            if self._light is not None:
                picture *= 1 + self._light * change
            for _ in range(self._drops):
                start = np.array([self._chance.between(0, WIDTH), self._chance.between(0, HEIGHT)])
                ends = np.array([start, start + np.array([0.2, 1]) * self._chance.scale(0.5, 10)], np.int32)
                cv2.polylines(picture, [ends], False, [self._chance.between(130, 230)] * 3)
            yield self._camera.take(picture, truth)

    def _peopled(
        self, picture: Floats, courses: list[Course], moment: int, change: float
    ) -> tuple[Floats, Floats]:
        shadows, contacts, truth = np.zeros((3, *SHAPE), np.float32)
        layers = []
        for course in courses:
            feet, thing = course.at(moment), course.thing
            sprite = thing.sprite(max(moment, course.wakes))
            shift = np.c_[np.eye(2), feet - sprite.feet]
            alpha = _placed(sprite.alpha, shift)
            if not alpha.any():
                continue
            colours = _placed(sprite.colours, shift)
            if (smear := round(self._streak * abs(course.velocity[0]) / 3) | 1) > 1 and moment > course.wakes:
                colours, alpha = (cv2.blur(each, (min(smear, 5), 1)) for each in (colours, alpha))
            layers.append((colours, alpha))
            np.maximum(shadows, self._sun.shadow_of(thing, alpha, feet), out=shadows)
            np.maximum(
                contacts,
                _placed(alpha, [[1, 0, 0], [0, 0.2, feet[1] * 0.8 + thing.size * 0.04]]),
                out=contacts,
            )
            self._disturb(picture, course, feet, colours, alpha)
        self._sun.shade(picture, shadows if layers else None, contacts, change)
        ground = picture.copy()
        for colours, alpha in layers:
            picture = picture * coloured(1 - alpha) + colours
            truth += alpha * (1 - truth)
        cv2.copyTo(ground, self._front, picture)
        return picture, truth * (self._front == 0)

    def _disturb(self, picture: Floats, course: Course, feet: Floats, colours: Floats, alpha: Floats) -> None:
        """What a thing does to the ground besides its shadow: a reflection, a wake, or a pool of light."""
        size, (x, y) = course.thing.size, feet.tolist()
        if self._gloss:
            mirror = [[1, 0, 0], [0, -1, 2 * y]]
            image = blurred(_placed(colours, mirror) - picture * coloured(_placed(alpha, mirror)), 1.2, 2)
            gloss = self._gloss * np.exp(np.minimum(y - _Y, 0) / (0.7 * size))
            picture += image * coloured(
                np.clip(gloss * (1 + self._unrest.waves[2]), 0, 0.9) if self._unrest else gloss
            )
        ahead = math.copysign(size, course.velocity[0])
        if self._wake and self._unrest:
            trail = np.exp(-(((_X - x + ahead) / (1.5 * size)) ** 2) - ((_Y - y) / (0.08 * size + 1)) ** 2)
            picture *= coloured(np.exp(self._wake * trail * (1.5 * self._unrest.waves[2] - 0.5)))
        if self._lamp:
            picture *= coloured(
                1
                + self._lamp * np.exp(-((_X - x - 0.7 * ahead) ** 2 + 4 * (_Y - y) ** 2) / (0.6 * size) ** 2)
            )
