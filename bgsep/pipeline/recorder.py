"""The writer stage of a run: layers, frames.csv and background.png."""

import time
from contextlib import ExitStack, closing
from typing import cast

import cv2

from bgsep.images import Image, luma_psnr, to_luma
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.frame_log import FrameLog, Means, Row
from bgsep.pipeline.job import Format, Job, Layer
from bgsep.pipeline.layers import render
from bgsep.pipeline.loop import Separated, milliseconds_since
from bgsep.pipeline.truth import TrueBackground
from bgsep.separation.protocol import PlanarResult, Result
from bgsep.video.mp4_sink import Mp4Sink
from bgsep.video.png_sink import PngSink, write_png
from bgsep.video.sink import Sink
from bgsep.video.source import Source

_VIDEO_BLACK, _FULL_RANGE = 16, 255 / 219


class Recorder:
    """Leaves the disk alone until the first result comes, so a run that cannot start destroys nothing."""

    def __init__(self, job: Job, folder: OutputFolder, source: Source, truth: TrueBackground | None) -> None:
        self._job = job
        self._folder = folder
        self._source = source
        self._truth = truth
        self._open_files = ExitStack()
        self._log: FrameLog | None = None
        self._sinks: dict[Layer, Sink] = {}
        self._last: Result | None = None
        self.frames = 0
        self.means = Means()

    @property
    def started(self) -> bool:
        """Whether the folder now holds this run's files."""
        return self._log is not None

    @property
    def warnings(self) -> list[str]:
        videos = [sink for sink in self._sinks.values() if isinstance(sink, Mp4Sink)]
        return [warning for video in videos for warning in video.warnings]

    def write(self, separated: Separated) -> None:
        log = self._log or self._start()
        frame, result = separated.frame, separated.result
        # Measured first: a failure between the layers and the row would leave their lengths unequal.
        reconstruction_psnr = self._reconstruction_psnr(frame.image, result)
        background_psnr = self._truth.next_psnr(result.background) if self._truth else None
        start = time.perf_counter()
        for layer, sink in self._sinks.items():
            if layer is Layer.BACKGROUND and isinstance(sink, Mp4Sink) and isinstance(result, PlanarResult):
                sink.write_planes(result.background_planes(), frame.time_s)
            else:
                sink.write(render(layer, frame.image, result), frame.time_s)
        row = Row(
            frame=separated.number,
            time_s=frame.time_s,
            decode_ms=separated.decode_ms,
            separate_ms=separated.separate_ms,
            encode_ms=milliseconds_since(start),
            foreground_fraction=cv2.countNonZero(result.mask) / result.mask.size,
            reconstruction_psnr=reconstruction_psnr,
            background_psnr=background_psnr,
        )
        log.write(row)
        self.means.add(row)
        self.frames += 1
        self._last = result

    def close(self) -> None:
        """Finish every file, even if finishing one fails."""
        with self._open_files:
            if self._last is not None:
                write_png(self._folder.last_background, self._last.background)

    def _reconstruction_psnr(self, frame: Image, result: Result) -> float:
        if not (isinstance(result, PlanarResult) and self._job.format is Format.MP4):
            return luma_psnr(frame, result.reconstruction)
        # Drawing the reconstruction in colour only to measure it would cost as much as separating the frame.
        luma = result.background_planes()[: frame.shape[0], : frame.shape[1]]
        seen = to_luma(frame)
        background = cv2.addWeighted(luma, _FULL_RANGE, luma, 0, -_VIDEO_BLACK * _FULL_RANGE)
        return luma_psnr(seen, cast(Image, cv2.copyTo(seen, result.mask, background)))

    def _start(self) -> FrameLog:
        self._folder.prepare()
        self._log = self._open_files.enter_context(closing(FrameLog(self._folder.frame_log)))
        for layer in self._job.layers:
            self._sinks[layer] = self._open_files.enter_context(closing(self._open_sink(layer)))
        return self._log

    def _open_sink(self, layer: Layer) -> Sink:
        path = self._folder.layer(layer, self._job.format)
        if self._job.format is Format.PNG:
            return PngSink(path)
        return Mp4Sink(path, self._source.size, self._source.fps, self._job.threads)
