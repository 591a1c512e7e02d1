"""The layers, which are the outputs with a picture for each frame: how each is drawn and written."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.methods.result import PlanarResult
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Separated
from bgsep.pipeline.outputs import Format
from bgsep.video.file_source import FileSource
from bgsep.video.sinks import Mp4Sink, PngSink
from bgsep.video.source import Source

_HIGHLIGHT_BGR = (255, 0, 255)  # magenta, which few scenes hold
_TINT_OPACITY = 0.35
_TINT = np.column_stack([np.eye(3) * (1 - _TINT_OPACITY), np.multiply(_HIGHLIGHT_BGR, _TINT_OPACITY)])


def overlay(frame: Image, mask: Image) -> Image:
    """The BGR frame with the mask tinted and outlined."""
    picture = cv2.copyTo(cv2.transform(frame, _TINT), mask, frame.copy())
    outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return cast(Image, cv2.drawContours(picture, outlines, -1, _HIGHLIGHT_BGR))


_PICTURES: dict[str, Callable[[Separated], Image]] = {
    "background": lambda separated: separated.result.background,
    "foreground": lambda separated: separated.result.foreground,
    "mask": lambda separated: separated.result.mask,
    "overlay": lambda separated: overlay(separated.frame.image, separated.result.mask),
}


class LayerWriter:
    """Draws one layer of each frame, and stores it in the job's format."""

    def __init__(self, layer: str, path: Path, job: Job, source: Source) -> None:
        self._draw, self._is_background = _PICTURES[layer], layer == "background"
        sound = source.soundtrack if layer == "overlay" and isinstance(source, FileSource) else None
        self._sink = (
            PngSink(path)
            if job.format is Format.PNG
            else Mp4Sink(path, source.size, source.fps, job.threads, sound)
        )

    def write(self, separated: Separated) -> None:
        sink, result, time_s = self._sink, separated.result, separated.frame.time_s
        if self._is_background and isinstance(sink, Mp4Sink) and isinstance(result, PlanarResult):
            sink.write_planes(result.background_planes(), time_s)  # This spares two changes of colour space.
        else:
            sink.write(self._draw(separated), time_s)

    def close(self) -> None:
        self._sink.close()

    @property
    def frames_kept(self) -> int:
        return self._sink.frames

    @property
    def warnings(self) -> Sequence[str]:
        return self._sink.warnings if isinstance(self._sink, Mp4Sink) else []
