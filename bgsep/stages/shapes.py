"""Warn of a zone or a line that cannot be seen, whose count of nothing would pass for a result."""

from dataclasses import replace

import cv2
import numpy as np

from bgsep.methods.checks import checked_roi, fitted_roi
from bgsep.notices import Notice
from bgsep.result import Bearing, bearing_of
from bgsep.scene import Line, Zone
from bgsep.span import timecode
from bgsep.stages.stage import Separated, Setup, Stage
from bgsep.tracking.records import Activity, Flags, Floats

_SAMPLES = 32  # along a line, and along each side of the box around a zone
_SHOWN_SHARE = 0.5


def _samples(shape: Zone | Line) -> Floats:
    """Points spread evenly over it. A zone that is too thin to hold any is sampled along its border."""
    points, shares = np.array(shape.points), (np.arange(_SAMPLES)[:, None] + 0.5) / _SAMPLES
    border = (points[:, None] + shares * (np.roll(points, -1, axis=0) - points)[:, None]).reshape(-1, 2)
    if isinstance(shape, Line):
        return np.asarray(border[:_SAMPLES])
    outline, (xs, ys) = points.astype(np.float32), (points.min(axis=0) + shares * np.ptp(points, axis=0)).T
    if not cv2.contourArea(cv2.convexHull(outline)):
        return np.empty((0, 2))
    inside = [(x, y) for x in xs for y in ys if cv2.pointPolygonTest(outline, (x, y), measureDist=False) >= 0]
    return np.array(inside) if len(inside) >= _SAMPLES else np.asarray(border)


class Shapes(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._samples: dict[tuple[str, str], Floats] | None = None  # by kind and name
        self._faults: dict[tuple[str, str], Notice] = {}

    @property
    def notices(self) -> list[Notice]:
        return list(self._faults.values())

    def process(self, item: Separated) -> None:
        size = item.result.mask.shape
        if self._samples is None:
            self._samples = self._lay_out(size, has_events=bool(item.findings.all(Activity)))
        if bearing := bearing_of(item.result):
            for key, points in self._samples.items():
                if _are_shown(points, size, bearing).mean() < _SHOWN_SHARE:
                    self._note_lost(key, item.frame.time_s)

    def _lay_out(self, size: tuple[int, ...], has_events: bool) -> dict[tuple[str, str], Floats]:
        """The samples of the sound shapes. The search for events warns of zones itself."""
        scene, roi, sound = self._setup.scene, self._setup.roi, {}
        region = None if roi is None else fitted_roi(checked_roi(roi), size)
        for kind, shapes in (("zone", () if has_events else scene.zones), ("line", scene.lines)):
            for shape in shapes:
                key, points = (kind, shape.name), _samples(shape)
                shown = points[_are_shown(points, size)]
                x, y = np.minimum(shown.astype(int), (size[1] - 1, size[0] - 1)).T
                if not len(points):
                    self._warn(key, "empty", "encloses nothing; check its points")
                elif len(shown) < _SHOWN_SHARE * len(points):
                    off = f"lies {'mostly' if len(shown) else 'wholly'} off the {size[1]}x{size[0]} picture"
                    self._warn(key, "off_picture", f"{off}; give its points in pixels of that size")
                elif region is not None and not region[y, x].any():
                    self._warn(key, "empty", "lies outside the region of --roi, so nothing is counted there")
                else:
                    sound[key] = shown
        return sound

    def _note_lost(self, key: tuple[str, str], time_s: float) -> None:
        if key not in self._faults:
            when = timecode(self._setup.start_s + time_s)
            fault = f"was mostly off the picture from {when}, as the camera moved; its counts stop there"
            self._warn(key, "off_picture", fault, time_s)
        self._faults[key] = replace(self._faults[key], end_s=time_s)

    def _warn(self, key: tuple[str, str], code: str, fault: str, time_s: float | None = None) -> None:
        kind, name = key
        self._faults[key] = Notice(f"{kind}_{code}", f"The {kind} {name!r} {fault}.", time_s, time_s)


def _are_shown(points: Floats, size: tuple[int, ...], bearing: Bearing | None = None) -> Flags:
    if bearing:
        if bearing.homography is None:
            return np.zeros(len(points), bool)
        points = cv2.perspectiveTransform(points[None] - 0.5, bearing.homography)[0] + 0.5
    return np.asarray(((points >= 0) & (points <= size[1::-1])).all(axis=1))
