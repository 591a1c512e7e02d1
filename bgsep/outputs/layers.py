"""The layers, which are the outputs with a picture for each frame: how each is drawn and written."""

import colorsys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import cv2
import numpy as np

from bgsep.frames import split_planes
from bgsep.images import Image
from bgsep.outputs.places import Format
from bgsep.outputs.writer import Context, Writer
from bgsep.result import Planes, Result, pictures_of
from bgsep.stages.stage import Separated
from bgsep.tracking.records import Objects
from bgsep.video.files.sound import Soundtrack
from bgsep.video.files.source import FileSource
from bgsep.video.writing.sinks import MovieSink, Mp4Sink, PngSink, ProResSink

_HIGHLIGHT_BGR = (255, 0, 255)  # magenta, which few scenes hold
_TINT_OPACITY = 0.35
_TINT = np.column_stack([np.eye(3) * (1 - _TINT_OPACITY), np.multiply(_HIGHLIGHT_BGR, _TINT_OPACITY)])
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def overlay(frame: Image, mask: Image) -> Image:
    """The BGR frame with the mask tinted and outlined."""
    picture = cv2.copyTo(cv2.transform(frame, _TINT), mask, frame.copy())
    outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return cast(Image, cv2.drawContours(picture, outlines, -1, _HIGHLIGHT_BGR))


def draw_objects(picture: Image, objects: Objects) -> Image:
    """Draw each object's box and number on the picture, in its track's colour."""
    scale = max(0.4, max(picture.shape) / 1800)
    weight = max(1, round(1.5 * scale))
    for track, box in zip(objects.track.tolist(), objects.xyxy.astype(int).tolist(), strict=True):
        (left, top, right, bottom), colour, text = box, track_colour(track), str(track)
        cv2.rectangle(
            picture, (left - weight, top - weight), (right - 1 + weight, bottom - 1 + weight), colour, weight
        )
        (width, height), _ = cv2.getTextSize(text, _FONT, scale, weight)
        width, height = width + 2, height + 2
        x = max(0, min(left - weight, picture.shape[1] - width - 1))
        y = top - weight - height if top - weight >= height else min(bottom, picture.shape[0] - height - 1)
        cv2.rectangle(picture, (x, y), (x + width, y + height), colour, cv2.FILLED)
        cv2.putText(picture, text, (x + 1, y + height - 1), _FONT, scale, (0, 0, 0), weight, cv2.LINE_AA)
    return picture


def track_colour(track: int) -> tuple[int, ...]:
    """A light BGR colour, far in hue from those of the numbers next to it, and never magenta."""
    red, green, blue = colorsys.hsv_to_rgb(0.65 * (track * 0.618034 % 1), 0.7, 1)
    return tuple(round(255 * level) for level in (blue, green, red))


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


def _mp4(path: Path, run: Context, sound: Soundtrack | None = None) -> MovieSink:
    return Mp4Sink(path, run.source.size, run.source.fps, run.threads, sound, run.codec_gpu)


def _mp4_with_sound(path: Path, run: Context) -> MovieSink:
    return _mp4(path, run, run.source.soundtrack if isinstance(run.source, FileSource) else None)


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
    "overlay": _Layer(lambda each: overlay(each.frame.image, each.result.mask), open_movie=_mp4_with_sound),
    "cutout": _Layer(lambda each: each.result.cutout, open_movie=_prores),
}


class LayerWriter(Writer):
    """Draws one layer of each frame, and stores it in the run's format."""

    def __init__(self, layer: str, path: Path, run: Context) -> None:
        self._draw, self._draw_planes, open_movie = _LAYERS[layer]
        self._shows_objects = layer == "overlay" and "objects" in run.outputs
        self._sink = PngSink(path) if run.format is Format.PNG else open_movie(path, run)

    def write(self, separated: Separated) -> None:
        sink, result, time_s = self._sink, separated.result, separated.frame.time_s
        given = pictures_of(result).planes
        if isinstance(sink, Mp4Sink) and given and (planes := self._draw_planes(result, given)) is not None:
            sink.write_planes(planes, time_s)
        elif self._shows_objects:
            sink.write(draw_objects(self._draw(separated), result.objects), time_s)
        else:
            sink.write(self._draw(separated), time_s)

    def close(self) -> None:
        self._sink.close()

    @property
    def frames_kept(self) -> int:
        return self._sink.frames

    @property
    def warnings(self) -> Sequence[str]:
        return self._sink.warnings if isinstance(self._sink, MovieSink) else []
