"""The output `cutout`: the foreground with a soft alpha edge, as RGBA PNG files or as one video."""

from collections.abc import Sequence
from pathlib import Path

from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Separated
from bgsep.pipeline.outputs import Format
from bgsep.video.prores import ProResSink
from bgsep.video.sinks import PngSink
from bgsep.video.source import Source


class CutoutWriter:
    """Stores each frame's cut-out in the job's format."""

    def __init__(self, path: Path, job: Job, source: Source) -> None:
        is_png = job.format is Format.PNG
        self._sink = PngSink(path) if is_png else ProResSink(path, source.size, source.fps, job.threads)

    def write(self, separated: Separated) -> None:
        self._sink.write(separated.result.cutout, separated.frame.time_s)

    def close(self) -> None:
        self._sink.close()

    @property
    def frames_kept(self) -> int:
        return self._sink.frames

    @property
    def warnings(self) -> Sequence[str]:
        return self._sink.warnings if isinstance(self._sink, ProResSink) else []
