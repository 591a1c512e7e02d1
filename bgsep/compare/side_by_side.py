"""The video that shows the input and every method's background and foreground at once."""

import math
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from threading import Event

import cv2
import numpy as np

from bgsep.compare.spools import PanelSpool, panel, panel_size
from bgsep.compare.standings import Row, full_name, pace
from bgsep.compare.trial import Footage
from bgsep.images import Image
from bgsep.pipeline.loop import Stopped
from bgsep.pipeline.run import Progress
from bgsep.video.source import Size
from bgsep.video.writing.sinks import Mp4Sink

# In pixels, and even, so that no panel shares a chroma sample with its surroundings.
_GAP, _LABEL_HEIGHT, _NARROWEST_CELL = 8, 28, 480
_SCREEN_SHAPE = 3 / 2
_BACKDROP, _BRIGHT, _DIM = (44, 40, 38), (255, 255, 255), (190, 184, 180)
_FONT, _FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.55


class Grid:
    """A canvas of labelled cells, each two panels wide, above a caption."""

    def __init__(self, cells: int, panel: Size) -> None:
        self._cell_width = max(2 * panel.width, _NARROWEST_CELL)
        self._step = Size(self._cell_width + _GAP, _LABEL_HEIGHT + panel.height + _GAP)

        def size_with(columns: int) -> Size:
            rows = math.ceil(cells / columns)
            return Size(columns * self._step.width + _GAP, rows * self._step.height + _LABEL_HEIGHT)

        def misfit(columns: int) -> float:
            width, height = size_with(columns)
            return abs(math.log(width / height / _SCREEN_SHAPE))

        self._columns = min(range(2, 5), key=misfit)
        self.size = size_with(self._columns)
        self.canvas: Image = np.full((self.size.height, self.size.width, 3), _BACKDROP, np.uint8)

    def label(self, cell: int, name: str, note: str) -> None:
        left, top = self._corner(cell)
        self.canvas[top : top + _LABEL_HEIGHT, left : left + self._cell_width] = _BACKDROP
        (name_width, _), _ = cv2.getTextSize(name, _FONT, _FONT_SCALE, 1)
        self._write(name, left, top, _BRIGHT)
        self._write(note, left + name_width + 2 * _GAP, top, _DIM)

    def caption(self, text: str) -> None:
        self._write(text, _GAP, self.size.height - _LABEL_HEIGHT - _GAP // 2, _DIM)

    def show(self, cell: int, picture: Image) -> None:
        (left, top), (width, height) = self._corner(cell), Size.of(picture)
        self.canvas[top + _LABEL_HEIGHT : top + _LABEL_HEIGHT + height, left : left + width] = picture

    def _write(self, text: str, left: int, top: int, colour: tuple[int, int, int]) -> None:
        baseline = (left, top + _LABEL_HEIGHT - _GAP)
        cv2.putText(self.canvas, text, baseline, _FONT, _FONT_SCALE, colour, 1, cv2.LINE_AA)

    def _corner(self, cell: int) -> tuple[int, int]:
        row, column = divmod(cell, self._columns)
        return _GAP + column * self._step.width, row * self._step.height


def write_video(
    path: Path,
    footage: Footage,
    rows: Sequence[Row],
    spools: Sequence[PanelSpool],
    progress: Progress,
    stop: Event,
) -> None:
    source, schedule = footage.source, footage.schedule
    grid = Grid(1 + len(rows), panel_size(source.size))
    for cell, row in enumerate(rows, start=1):
        grid.label(cell, full_name(row), pace(row).replace("±", "+/-"))  # OpenCV 4 draws only ASCII
    grid.caption("Each method's background is on the left, and its foreground on the right.")
    number = 0
    with closing(source.frames()) as frames, closing(Mp4Sink(path, grid.size, source.fps)) as sink:
        pictures = zip(*(spool.read() for spool in spools), strict=True)
        for number, (pairs, frame) in enumerate(zip(pictures, frames, strict=False), start=1):
            if stop.is_set():
                raise Stopped
            grid.label(0, "Input", f"frame {number}" + ("" if number in schedule.measured else ", warm-up"))
            for cell, picture in enumerate([panel(frame.image), *pairs]):
                grid.show(cell, picture)
            sink.write(grid.canvas, frame.time_s)
            progress(number, schedule.frames)
    footage.check_length(number)
