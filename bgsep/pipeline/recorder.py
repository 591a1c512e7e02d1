"""The writer stage of a run: it feeds the outputs, and measures each frame for frames.csv."""

import csv
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import cv2

from bgsep.csv_file import CsvLog
from bgsep.errors import InputError, OutputError
from bgsep.images import Image, luma_psnr, to_luma
from bgsep.methods.result import PlanarResult, Result
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Separated, milliseconds_since
from bgsep.pipeline.outputs import OUTPUTS, Format, KeepsFrames, Needs, TakesEvents, TakesLogs, Writer
from bgsep.pipeline.summary import Summary
from bgsep.span import WHOLE, Span
from bgsep.tracking.records import Event, Moment
from bgsep.video.opening import open_reference
from bgsep.video.source import Frame, Source
from bgsep.video.stills.files import is_one_picture
from bgsep.video.writing.sinks import write_png

if TYPE_CHECKING:
    from bgsep.tracking.analysis import Analysis

# Eight places show a single pixel of an 8K frame.
_FORMATS = {"frame": "d", "time_s": ".6f", "foreground_fraction": ".8f", "aligned": "d", "camera_zoom": ".5f"}
_USUAL_FORMAT = ".3f"
# Video's luma runs from 16 to 235, and a picture's from 0 to 255.
_VIDEO_BLACK, _VIDEO_WHITE = 16, 219
_MEASURED_PIXELS, _FEWEST_ROWS = 2**17, 32


class FrameRow(NamedTuple):
    """The columns of frames.csv; docs/outputs.md explains them."""

    frame: int
    time_s: float
    decode_ms: float
    separate_ms: float
    encode_ms: float
    foreground_fraction: float
    reconstruction_psnr: float | None
    background_psnr: float | None
    aligned: int
    camera_x: float
    camera_y: float
    camera_roll: float
    camera_zoom: float

    def cells(self) -> list[str]:
        return [
            "" if value is None else format(value, _FORMATS.get(column, _USUAL_FORMAT))
            for column, value in self._asdict().items()
        ]


class ColumnMeans:
    """The mean of each column over the rows that have it, in constant memory."""

    def __init__(self) -> None:
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()

    def add(self, row: Mapping[str, float | None]) -> None:
        for column, value in row.items():
            if value is not None:
                self._sums[column] += value
                self._counts[column] += 1

    def total(self, column: str) -> float:
        return self._sums[column]

    def of(self, column: str) -> float | None:
        return round(self._sums[column] / self._counts[column], 3) if self._counts[column] else None


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


class TrueBackground:
    """Scores backgrounds against the truth: one image, or a video that is read in step with the input."""

    def __init__(self, path: Path, job: Job, footage: Source) -> None:
        self._path = path
        size, span = footage.size, WHOLE if is_one_picture(path) else Span(job.span.start_s)
        self._source = open_reference(path, job.input, footage.fps, span)
        if self._source.size != size:
            raise InputError(f"The true background {path} is {self._source.size}, but the input is {size}.")
        self._frames = self._source.frames()
        self._still = to_luma(next(self._frames).image) if is_one_picture(path) else None
        self._frames_read = 0
        self._ran_out = False

    @property
    def warnings(self) -> list[str]:
        ran_out = (
            f"The true background {self._path} ends at frame {self._frames_read}; "
            "later frames have no background PSNR."
        )
        return self._source.warnings + ([ran_out] if self._ran_out else [])

    def next_psnr(self, background: Image) -> float | None:
        """The PSNR of the next frame's background, or None once the truth has ended."""
        if self._still is not None:
            return luma_psnr(background, self._still)
        if (frame := next(self._frames, None)) is None:
            self._ran_out = True
            return None
        self._frames_read += 1
        return luma_psnr(background, frame.image)

    def close(self) -> None:
        self._frames.close()


def _planar_psnr(frame: Frame, result: PlanarResult, number: int) -> float:
    """The reconstruction's PSNR, from the luma alone. To draw it in colour would cost more than the mask.

    A large frame is measured on some of its rows, which move on with each frame.
    """
    # The step is odd, so that it never keeps to the same rows of the codec's blocks.
    step = min(result.mask.size // _MEASURED_PIXELS, len(result.mask) // _FEWEST_ROWS) | 1
    rows = slice(number % step, None, step)
    luma = result.background_luma(rows.start, step)
    if planes := result.frame_planes():
        seen, background, white = planes[0][rows], luma.copy(), _VIDEO_WHITE
    else:
        seen, white, gain = to_luma(frame.image[rows]), 255, 255 / _VIDEO_WHITE
        background = cast(Image, cv2.addWeighted(luma, gain, luma, 0, -_VIDEO_BLACK * gain))
    return luma_psnr(seen, cast(Image, cv2.copyTo(seen, result.mask[rows], background)), white)


def _analysis_for(job: Job) -> "Analysis | None":
    if job.needs is Needs.MASKS:
        return None
    from bgsep.tracking.analysis import Analysis  # SciPy is slow to load.

    return Analysis(job.config, finds_events=job.needs is Needs.EVENTS)


class Recorder:
    """Writes all of a run's files but its summary.

    It leaves the disk alone until the first result comes, so a run that cannot start destroys nothing.
    """

    def __init__(self, job: Job, folder: OutputFolder, source: Source, truth: TrueBackground | None) -> None:
        self._job = job
        self._folder = folder
        self._source = source
        self._truth = truth
        self._open_files = ExitStack()
        self._log: CsvLog | None = None
        self._writers: list[Writer] = []
        self._log_takers: list[TakesLogs] = []
        self._last: Result | None = None
        self._losses = self._first_loss = 0
        self._analysis = _analysis_for(job)
        self.frames = 0
        self.tracks = 0 if job.needs >= Needs.OBJECTS else None
        self.events = 0 if job.needs >= Needs.EVENTS else None
        self.means = ColumnMeans()

    @property
    def started(self) -> bool:
        """Whether the folder now holds this run's files."""
        return self._log is not None

    @property
    def warnings(self) -> list[str]:
        again = f", and {self._losses - 1} more times after that" if self._losses > 1 else ""
        lost = f"Alignment was lost at frame {self._first_loss}{again}; the background was learnt afresh."
        return [lost] * bool(self._losses) + [text for writer in self._writers for text in writer.warnings]

    def write(self, separated: Separated) -> None:
        log = self._log or self._start()
        frame, result, camera = separated.frame, separated.result, separated.result.camera
        # Measure first, as a failure between the outputs and the row would leave their lengths unequal.
        reconstruction_psnr = self._reconstruction_psnr(separated)
        background_psnr = self._truth.next_psnr(result.background) if self._truth else None
        start = time.perf_counter()
        self._feed_outputs(separated)
        row = FrameRow(
            frame=separated.number,
            time_s=frame.time_s,
            decode_ms=separated.decode_ms,
            separate_ms=separated.separate_ms,
            encode_ms=milliseconds_since(start),
            foreground_fraction=cv2.countNonZero(result.mask) / result.mask.size,
            reconstruction_psnr=reconstruction_psnr,
            background_psnr=background_psnr,
            aligned=int(camera.aligned),
            camera_x=camera.x,
            camera_y=camera.y,
            camera_roll=camera.roll,
            camera_zoom=camera.zoom,
        )
        log.write(row.cells())
        self.means.add(row._asdict())
        for taker in self._log_takers:
            taker.write_row(row._asdict())
        self.frames += 1
        if camera.lost:
            self._first_loss, self._losses = self._first_loss or separated.number, self._losses + 1
        self._last = result

    def close(self) -> None:
        """Finish every file, even if finishing one fails."""
        with self._open_files:
            if self._analysis:
                self._open_files.callback(self._write_event, self._analysis.finish())
            if self._last is not None:
                write_png(self._folder.last_background, self._last.background)

    def conclude(self, summary: Summary) -> None:
        """Hand the summary to the outputs that show it. Call this after `close`."""
        for taker in self._log_takers:
            # The output is usable as `close` left it, and a full disk must not cost the summary too.
            with suppress(OutputError):
                taker.write_summary(summary)

    def _feed_outputs(self, separated: Separated) -> None:
        if self._analysis:
            frame, result = separated.frame, separated.result
            now = Moment(frame.time_s, separated.number)
            findings = self._analysis.update(now, frame.picture, result.mask, result.camera)
            separated = replace(separated, findings=findings)
            self.tracks = int(findings.objects.track.max(initial=self.tracks or 0))
            self._write_event(findings.ended)
        for writer in self._writers:
            writer.write(separated)

    def _write_event(self, event: Event | None) -> None:
        if event:
            self.events = event.number
            takers = [writer for writer in self._writers if isinstance(writer, TakesEvents)]
            # The row is written even if the clip fails.
            with ExitStack() as calls:
                for writer in reversed(takers):
                    calls.callback(writer.write_event, event)

    def _reconstruction_psnr(self, separated: Separated) -> float | None:
        job, result = self._job, separated.result
        if not job.measures_backgrounds:
            return None
        if isinstance(result, PlanarResult) and (job.format is Format.MP4 or not job.draws_backgrounds):
            return _planar_psnr(separated.frame, result, separated.number)
        return luma_psnr(separated.frame.image, result.reconstruction)

    def _cut_log_to_the_videos(self) -> None:
        """Drop the rows of frames that a full disk has cost a video. Cutting a file needs no room."""
        counts = [writer.frames_kept for writer in self._writers if isinstance(writer, KeepsFrames)]
        if (kept := min(counts, default=self.frames)) >= self.frames:
            return
        self.frames, self.means = kept, ColumnMeans()
        # The video's own error is the one to report.
        with suppress(OSError), self._folder.frame_log.open("r+b") as log:
            lines = (log.readline().decode() for _ in range(1 + kept))
            for row in csv.DictReader(lines):
                self.means.add({column: _number(cell) for column, cell in row.items()})
            log.truncate(log.tell())

    def _start(self) -> CsvLog:
        self._folder.prepare()
        self._open_files.callback(self._cut_log_to_the_videos)  # It runs last, when they are all closed.
        self._log = self._open_files.enter_context(closing(CsvLog(self._folder.frame_log, FrameRow._fields)))
        for name in self._job.outputs:
            writer = OUTPUTS[name].open(self._folder.path_of(name), self._job, self._source)
            self._writers.append(self._open_files.enter_context(closing(writer)))
        self._log_takers = [writer for writer in self._writers if isinstance(writer, TakesLogs)]
        return self._log
