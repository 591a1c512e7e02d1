"""The writer of the overlay.

Its boxes and counts come from `Tracked` records, which for a file are seconds late. Meanwhile it keeps only
each frame's packed mask, and then reads the picture again.
"""

import copy
import math
import zlib
from collections import deque
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bgsep.errors import InputError
from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.outputs.drawing import draw_objects, draw_shapes, overlay
from bgsep.outputs.layers import SinkWriter, mp4_with_sound
from bgsep.outputs.table import OUTPUTS
from bgsep.outputs.totals import crossings_text, visits_text
from bgsep.outputs.writer import Context
from bgsep.result import Bearing, bearing_of
from bgsep.scene import Line, Scene, Zone
from bgsep.stages.stage import Findings, Separated, Tracked
from bgsep.tracking.measures.records import LineCounts, ZoneCounts
from bgsep.video.source import Recording

_SAME_TIME_S = 1e-9


class _Waiting(NamedTuple):
    number: int
    time_s: float
    mask: bytes
    bearing: Bearing | None
    frame: Frame | None
    """Only of an input that cannot be read again."""


def shows_tracks(scene: Scene, outputs: Iterable[str]) -> bool:
    return bool(scene.lines) or any(OUTPUTS[name].is_of_tracks for name in outputs)


class OverlayWriter(SinkWriter):
    """Draws the mask and the scene's shapes; and the tracks, if a table of them or a line is asked for."""

    def __init__(self, path: Path, run: Context) -> None:
        super().__init__(path, run, mp4_with_sound)
        self._run = run
        # Asking reads the source's warnings, and so the whole file: it must not be done for each frame.
        self._can_read_again = isinstance(run.source, Recording)
        self._shows_tracks = shows_tracks(run.scene, run.outputs)
        self._waiting, self._tracked = deque[_Waiting](), deque[Tracked]()
        self._line_counts, self._zone_counts = deque[LineCounts](), deque[ZoneCounts]()
        self._notes: dict[tuple[type, str], str] = {}
        self._again: Generator[Frame, None, None] | None = None
        self._has_failed = False

    def write_findings(self, findings: Findings) -> None:
        if self._shows_tracks:
            self._tracked += findings.all(Tracked)
            self._line_counts += findings.all(LineCounts)
            self._zone_counts += findings.all(ZoneCounts)

    def write(self, separated: Separated) -> None:
        frame, mask, bearing = separated.frame, separated.result.mask, bearing_of(separated.result)
        self._has_failed = True
        while self._waiting and self._tracked:
            self._write_oldest()
        if self._tracked or not self._shows_tracks:
            self._write(separated.number, frame, mask, bearing)
        else:
            kept = None if self._can_read_again else frame
            packed = zlib.compress(np.packbits(mask).tobytes(), 1)
            self._waiting.append(_Waiting(separated.number, frame.time_s, packed, bearing, kept))
        self._has_failed = False

    def close(self) -> None:
        with ExitStack() as undo:
            undo.callback(super().close)
            undo.callback(self._stop_reading)
            while self._waiting and not self._has_failed:  # Nothing is written after a gap.
                self._write_oldest()

    def _stop_reading(self) -> None:
        if self._again:
            self._again.close()

    def _write_oldest(self) -> None:
        waiting, shape = self._waiting.popleft(), self._run.source.size[::-1]
        bits = np.unpackbits(np.frombuffer(zlib.decompress(waiting.mask), np.uint8), count=math.prod(shape))
        frame = waiting.frame or self._read_again(waiting.time_s)
        self._write(waiting.number, frame, bits.reshape(shape) * np.uint8(255), waiting.bearing)

    def _read_again(self, time_s: float) -> Frame:
        # A source warns of its latest pass, which must stay the run's own.
        self._again = self._again or copy.copy(self._run.source).frames()
        for frame in self._again:
            if frame.time_s >= time_s - _SAME_TIME_S:
                return frame
        raise InputError(f"{self._run.input} changed while it was being read.")

    def _write(self, number: int, frame: Frame, mask: Image, bearing: Bearing | None) -> None:
        picture = overlay(frame.image, mask)
        while self._line_counts and self._line_counts[0].frame <= number:
            lines = self._line_counts.popleft().totals
            self._notes |= {(Line, name): crossings_text(counts) for name, counts in lines.items()}
        while self._zone_counts and self._zone_counts[0].frame <= number:
            zones = self._zone_counts.popleft().totals
            self._notes |= {(Zone, name): visits_text(total) for name, total in zones.items()}
        draw_shapes(picture, self._run.scene, bearing, self._notes)
        if self._tracked:
            draw_objects(picture, self._tracked.popleft().objects)
        self._sink.write(picture, frame.time_s)
