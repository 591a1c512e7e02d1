"""The layers, which are the outputs with a picture for each frame: how each is drawn and written."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from bgsep.frames import split_planes
from bgsep.images import Image
from bgsep.outputs.places import Format
from bgsep.outputs.writer import Context, Writer
from bgsep.result import Planes, Result, pictures_of
from bgsep.stages.stage import Separated
from bgsep.video.files.sound import Sound
from bgsep.video.writing.sinks import MovieSink, Mp4Sink, PngSink, ProResSink


def _foreground_planes(result: Result, given: Planes) -> Image | None:
    if given.frame is None:
        return None
    height, width = result.mask.shape
    planes = np.empty((height * 3 // 2, width), np.uint8)
    planes[:height], planes[height:] = 16, 128  # video's black
    left, top, across, down = cv2.boundingRect(result.mask)
    rows, columns = (top // 2, (top + down + 1) // 2), (left // 2, (left + across + 1) // 2)
    mask = result.mask[2 * rows[0] : 2 * rows[1], 2 * columns[0] : 2 * columns[1]]
    if mask.size:
        half = cv2.resize(mask, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_NEAREST)
        for step, where, source, out in zip(
            (2, 1, 1), (mask, half, half), given.frame(), split_planes(planes), strict=True
        ):
            box = np.s_[step * rows[0] : step * rows[1], step * columns[0] : step * columns[1]]
            cv2.copyTo(source[box], where, out[box])
    return planes


def _mp4(path: Path, run: Context, sound: Sound | None = None) -> MovieSink:
    return Mp4Sink(path, run.source.size, run.source.fps, run.threads, sound, run.codec_gpu)


def mp4_with_sound(path: Path, run: Context) -> MovieSink:
    return _mp4(path, run, run.sound)


def _prores(path: Path, run: Context) -> MovieSink:
    return ProResSink(path, run.source.size, run.source.fps, run.threads)


class _Layer(NamedTuple):
    draw: Callable[[Separated], Image]
    draw_planes: Callable[[Result, Planes], Image | None] = lambda result, planes: None
    """An encoder takes these as they are, which spares two changes of colour space. None means `draw`."""
    open_movie: Callable[[Path, Context], MovieSink] = _mp4


_LAYERS = {
    "background": _Layer(lambda each: each.result.background, lambda result, planes: planes.background),
    "foreground": _Layer(lambda each: each.result.foreground, _foreground_planes),
    "mask": _Layer(lambda each: each.result.mask),
    "cutout": _Layer(lambda each: each.result.cutout, open_movie=_prores),
}


class SinkWriter(Writer):
    """Stores a picture for each frame in the run's format. A subclass draws them."""

    def __init__(self, path: Path, run: Context, open_movie: Callable[[Path, Context], MovieSink]) -> None:
        self._sink = PngSink(path) if run.format is Format.PNG else open_movie(path, run)
        if isinstance(self._sink, MovieSink):
            self._sink.add_tags(run.tags)
            self._sink.warnings += run.losses

    def close(self) -> None:
        self._sink.close()

    @property
    def frames_kept(self) -> int:
        return self._sink.frames

    @property
    def warnings(self) -> Sequence[str]:
        return self._sink.warnings if isinstance(self._sink, MovieSink) else []


class LayerWriter(SinkWriter):
    """Draws one layer of each frame's result."""

    def __init__(self, layer: str, path: Path, run: Context) -> None:
        self._draw, self._draw_planes, open_movie = _LAYERS[layer]
        super().__init__(path, run, open_movie)

    def write(self, separated: Separated) -> None:
        sink, result, time_s = self._sink, separated.result, separated.frame.time_s
        given = pictures_of(result).planes
        if isinstance(sink, Mp4Sink) and given and (planes := self._draw_planes(result, given)) is not None:
            sink.write_planes(planes, time_s)
        else:
            sink.write(self._draw(separated), time_s)
