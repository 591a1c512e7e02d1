"""The writer of heatmap.png, and of its numbers in heatmap.csv."""

import math
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from bgsep.csv_file import LF, csv_bytes
from bgsep.files import write_whole
from bgsep.images import Image, to_bgr, to_luma
from bgsep.outputs.drawing import Pen, draw_shapes
from bgsep.outputs.tables import HEATMAP_COLUMNS
from bgsep.outputs.writer import Context, Writer
from bgsep.result import Result, bearing_of
from bgsep.scene import Scene
from bgsep.stages.stage import Findings, Separated
from bgsep.tracking.measures.records import Heatmap
from bgsep.tracking.records import Floats
from bgsep.video.writing.sinks import write_png

_NARROWEST = 320  # pixels, which the legend needs
_OPACITY, _GROUND_LEVEL = 0.8, 0.6
_PALETTE = cv2.applyColorMap(np.arange(40, 256, dtype=np.uint8), cv2.COLORMAP_INFERNO).reshape(-1, 3)
_TICKS = 5


class FirstView:
    """Keeps the last background that shows the scene as the first frame does."""

    def __init__(self) -> None:
        self._result: Result | None = None

    def add(self, result: Result) -> None:
        if self._result is None or bearing_of(result) is None:
            self._result = result

    @property
    def background(self) -> Image | None:
        if self._result is None:
            return None
        picture, bearing = self._result.background, bearing_of(self._result)
        if bearing is None or bearing.homography is None:
            return picture
        # The scene is then a plate's, which was taken from another place than the first frame.
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cast(
            Image, cv2.warpPerspective(picture, bearing.homography, picture.shape[1::-1], flags=flags)
        )


def heat_picture(heatmap: Heatmap, background: Image, scene: Scene) -> Image:
    """The cells over the grey background, with the scene's shapes, and a legend below."""
    height, width = background.shape[:2]
    most_s = float(heatmap.seconds.max())

    def in_pixels(cells: Image) -> Image:
        return cells.repeat(heatmap.cell, axis=0).repeat(heatmap.cell, axis=1)[:height, :width]

    picture = to_bgr(cast(Image, cv2.convertScaleAbs(to_luma(background), alpha=_GROUND_LEVEL)))
    tinted = cv2.addWeighted(
        in_pixels(_colours(heatmap.seconds / (most_s or 1))), _OPACITY, picture, 1 - _OPACITY, 0
    )
    cv2.copyTo(tinted, in_pixels((heatmap.seconds > 0).astype(np.uint8)), picture)
    if (zoom := min(math.ceil(_NARROWEST / width), math.ceil(4 * _NARROWEST / height))) > 1:
        picture = picture.repeat(zoom, axis=0).repeat(zoom, axis=1)
    draw_shapes(picture, scene.fitted(width * zoom, height * zoom))
    picture = np.pad(
        picture, ((0, 0), (0, max(_NARROWEST - picture.shape[1], 0)), (0, 0)), constant_values=255
    )
    return np.vstack([picture, _legend(picture.shape[1], most_s, heatmap.cell)])


def _colours(shares: Floats) -> Image:
    """By the square root, or one long rest would leave all else in a single colour."""
    return cast(Image, _PALETTE[np.rint(np.sqrt(shares) * (len(_PALETTE) - 1)).astype(int)])


def _legend(width: int, most_s: float, cell: int) -> Image:
    pen = Pen.suiting(np.empty((0, width), np.uint8))
    line = pen.size_of("A")[1]
    legend, places = np.full((6 * line, width, 3), 255, np.uint8), np.linspace(0, 1, width - 2 * line)
    if not most_s:
        pen.write(legend, "No track spent any time here.", line, 3 * line)
        return legend
    pen.write(legend, f"Seconds spent in each cell of {cell}x{cell} pixels", line, 3 * line // 2)
    legend[9 * line // 4 : 7 * line // 2, line:-line] = _colours(places**2)
    for place in np.linspace(0, 1, _TICKS).tolist():
        seconds, x = most_s * place**2, line + round(place * (len(places) - 1))
        text = (
            f"{seconds:.0f} s"
            if seconds >= 100
            else f"{seconds:.3g} s"
            if seconds >= 1
            else f"{seconds:.2g} s"
        )
        legend[7 * line // 2 : 4 * line, x] = 0
        pen.write(legend, text, x - round(place * pen.size_of(text)[0]), 21 * line // 4)
    return legend


class HeatmapWriter(Writer):
    """Writes both files when the run ends."""

    def __init__(self, path: Path, run: Context) -> None:
        self._path, self._run, self._view = path, run, FirstView()
        self._heatmap: Heatmap | None = None

    def write(self, separated: Separated) -> None:
        self._view.add(separated.result)

    def write_findings(self, findings: Findings) -> None:
        for heatmap in findings.all(Heatmap):
            self._heatmap = heatmap

    def close(self) -> None:
        if self._heatmap is None or (background := self._view.background) is None:
            return
        seconds, cell, (width, height) = self._heatmap.seconds, self._heatmap.cell, self._run.source.size
        rows = [
            (x, y, min(cell, width - x), min(cell, height - y), f"{seconds[y // cell, x // cell]:.6f}")
            for y, x in (np.argwhere(seconds) * cell).tolist()
        ]
        write_whole(self._path.with_suffix(".csv"), csv_bytes([HEATMAP_COLUMNS, *rows], LF))
        write_png(self._path, heat_picture(self._heatmap, background, self._run.scene))
