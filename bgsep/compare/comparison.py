"""One whole comparison: it runs each contender, and writes the table, the video and the report."""

import math
import os
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from threading import Event
from typing import IO

import av
import cv2
import numpy as np

from bgsep.compare.spools import PanelSpool, ReferenceSpool, panel, panel_size
from bgsep.compare.standings import (
    Row,
    algorithm,
    as_text,
    best_first,
    full_name,
    has_odd_times,
    pace,
    ranked_by,
    tabulate,
    write_csv,
)
from bgsep.compare.trial import PLAN, Contender, Footage, Schedule, Strip, Trial, frame_times
from bgsep.compare.true_masks import TrueMasks, open_labels, stack_numbers
from bgsep.errors import ConfigError, InputError
from bgsep.files import absolute, is_folder, writing
from bgsep.images import Image
from bgsep.outputs.summary import loaded_versions
from bgsep.pipeline import methods
from bgsep.pipeline.guard import StagedFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Progress, Stopped
from bgsep.pipeline.psnr import TrueBackground
from bgsep.pipeline.run import open_recording
from bgsep.report.page import picture_uri, render_page
from bgsep.span import Span
from bgsep.video.opening import open_source
from bgsep.video.patterns import is_pattern
from bgsep.video.source import Size
from bgsep.video.stills.stack import StackSource
from bgsep.video.writing.sinks import Mp4Sink

REPORT = "report.html"
TABLE = "results.csv"
VIDEO = "side_by_side.mp4"

_SET_BY_EACH_ROW = {"solver", "sampling", "order", "growth_rate"}

Stages = Callable[[str], AbstractContextManager[Progress]]
"""Takes the name of a pass over the frames, and opens a progress bar for it."""


@dataclass(frozen=True)
class Comparison:
    """What a comparison found, for the terminal to show."""

    rows: list[Row]
    """There is one for each method that finished."""
    warnings: list[str]
    interrupted: bool


def run_comparison(
    lineup: Sequence[Contender], stage: Stages, stop: Event, true_masks: Path | None = None
) -> Comparison:
    """Run each method in turn. The results appear at the end: an error or `stop` changes nothing on disk."""
    job = lineup[0].job
    if not isinstance(job.input, Path):
        raise ConfigError(
            f"compare reads its input once for each method, so it cannot take a live input ({job.input}); "
            "record it to a file first."
        )
    folder = CompareFolder(job, true_masks)
    with folder.claimed():
        run = _Contest(lineup, job.input, true_masks, folder, stage, stop)
        try:
            with writing(job.output, av.FFmpegError), ExitStack() as scratch_files:
                run.publish(run.measure(scratch_files))
        except Stopped:
            return Comparison(run.rows, run.warnings, interrupted=True)
    return Comparison(run.rows, run.warnings, interrupted=False)


class CompareFolder(StagedFolder):
    """The folder of a comparison, which also holds its scratch files while it runs."""

    def __init__(self, job: Job, true_masks: Path | None) -> None:
        inputs = job.files_read + ([true_masks] if true_masks else [])
        super().__init__(job.output, (REPORT, TABLE, VIDEO), job.overwrite, inputs)

    @contextmanager
    def scratch_file(self) -> Iterator[IO[bytes]]:
        """A file with no name, which not even a killed process leaves behind."""
        file = TemporaryFile(dir=self.path)  # noqa: SIM115
        try:
            yield file
        finally:
            with suppress(OSError):  # a full disk fails again here, and would hide the first error
                file.close()


class _Contest:
    """Runs the trials one after another, and then writes the results from what they measured."""

    def __init__(
        self,
        lineup: Sequence[Contender],
        video: Path,
        true_masks: Path | None,
        folder: CompareFolder,
        stage: Stages,
        stop: Event,
    ) -> None:
        """Refuse at once what would otherwise fail minutes later."""
        self._lineup, self._stage, self._stop = lineup, stage, stop
        self._job = job = lineup[0].job
        self._source = open_recording(job, PLAN)
        if job.true_background:
            TrueBackground(job.true_background, job, self._source).close()
        self._labels = open_labels(true_masks) if true_masks else None
        self._video, self._folder = video, folder
        for contender in lineup:
            methods.make_method(contender.job, self._source.fps)
        self._trials: list[Trial] = []
        self.rows: list[Row] = []
        self.warnings = methods.ignored_settings(job, self._source.fps)

    def measure(self, scratch_files: ExitStack) -> Footage:
        footage = self._plan()
        with self._folder.scratch_file() as reference_file:
            reference = ReferenceSpool(reference_file, self._source.size)
            for place, contender in enumerate(self._lineup, start=1):
                trial = Trial(contender, footage, scratch_files.enter_context(self._folder.scratch_file()))
                with self._stage(f"{contender.label} ({place} of {len(self._lineup)})") as progress:
                    trial.run(reference, progress, self._stop)
                self._trials.append(trial)
                self.rows = tabulate(self._trials, footage.schedule)
        self.warnings += [text for text in self._trials[0].warnings if text not in self.warnings]
        return footage

    def publish(self, footage: Footage) -> None:
        with self._folder.drafts() as drafts:
            with self._stage("Making the video") as progress:
                spools = [trial.panels for trial in self._trials]
                write_video(drafts / VIDEO, footage, self.rows, spools, progress, self._stop)
            write_csv(drafts / TABLE, self.rows)
            write_report(drafts / REPORT, footage, self._trials, self.rows, self.warnings)
            if self._stop.is_set():
                raise Stopped

    def _plan(self) -> Footage:
        with self._stage("Counting frames") as progress:
            times_s = frame_times(self._source, self._job.max_frames, progress, self._stop)
        schedule = self._schedule(len(times_s))
        if not self._labels:
            return Footage(self._source, schedule)
        numbers = self._input_numbers(times_s, first_mask=min(self._labels.files))
        measured = {frame: numbers[frame - 1] for frame in schedule.measured}
        true_masks = TrueMasks(self._labels, measured, self._source.size)
        with self._stage("Checking the true masks") as progress:
            self.warnings += true_masks.check(progress, self._stop)
        return Footage(self._source, schedule, true_masks)

    def _input_numbers(self, times_s: Sequence[float], first_mask: int) -> Sequence[int | None]:
        """Each frame's number in the whole input, which its true mask has in its name."""
        source, job, skipped = self._source, self._job, 0
        if first_mask == 0 and not (is_folder(self._video) or is_pattern(self._video)):
            raise InputError(
                "The true masks are numbered from 0, but the input's frames count from 1; renumber the masks."
            )
        if isinstance(source, StackSource):
            return stack_numbers(source, times_s)
        if job.span.start_s:
            before = open_source(self._video, job.fallback_fps, span=Span(0, job.span.start_s))
            with self._stage("Counting the frames before --start") as progress:
                skipped = len(frame_times(before, None, progress, self._stop))
        return range(skipped + 1, skipped + len(times_s) + 1)

    def _schedule(self, frames: int) -> Schedule:
        training = {
            contender.label: contender.training_frames(self._source.fps) for contender in self._lineup
        }
        self.warnings += self._source.warnings + [
            f"With --causal, {label} trains on the first {count} frames, so its row does not show it at work."
            for label, count in training.items()
            if count >= frames
        ]
        return Schedule(frames, max(count for count in training.values() if count < frames))


def write_report(
    path: Path, footage: Footage, trials: Sequence[Trial], rows: Sequence[Row], warnings: Sequence[str]
) -> None:
    from bgsep.compare import charts  # Matplotlib is slow to import, and a refusal should come at once.

    job, schedule = trials[0].contender.job, footage.schedule
    strips = {
        number: [[picture_uri(picture) for picture in trial.strips[number]] for trial in trials]
        for number in schedule.shown
    }
    values = {
        "name": absolute(Path(str(job.input))).name,
        "truth": job.true_background,
        "source": footage.source,
        "schedule": schedule,
        "warnings": warnings,
        "rows": rows,
        "order": best_first(rows),
        "ranked_by": ranked_by(rows),
        "algorithms": [algorithm(row) for row in rows],
        "has_odd_times": has_odd_times(rows),
        "causal": trials[-1].contender.job.config.causal,
        "true_masks": len(footage.true_masks) if footage.true_masks else 0,
        "columns": as_text(rows),
        "paces": [pace(row) for row in rows],
        "looks": charts.LOOKS,
        "accuracy_against_speed": charts.accuracy_against_speed(rows),
        "likeness_against_speed": charts.likeness_against_speed(rows),
        "psnr_over_time": charts.psnr_over_time(trials, rows, schedule),
        "layers": Strip._fields,
        "strips": strips,
        "settings": job.config.model_dump(exclude=_SET_BY_EACH_ROW),
        "machine": f"{platform.system()} on {platform.machine()}, {os.cpu_count()} logical cores",
        "versions": loaded_versions(),
    }
    path.write_bytes(render_page("bgsep.compare", "report.html", values))


# In pixels, and even, so that no panel shares a chroma sample with its surroundings.
_GAP, _LABEL_HEIGHT, _NARROWEST_CELL = 8, 28, 480
_SCREEN_SHAPE = 3 / 2
_BACKDROP, _BRIGHT, _DIM = (44, 40, 38), (255, 255, 255), (190, 184, 180)
_FONT, _FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.55


class Sheet:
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
    sheet = Sheet(1 + len(rows), panel_size(source.size))
    for cell, row in enumerate(rows, start=1):
        sheet.label(cell, full_name(row), pace(row).replace("±", "+/-"))  # OpenCV 4 draws only ASCII
    sheet.caption("Each method's background is on the left, and its foreground on the right.")
    number = 0
    with closing(source.frames()) as frames, closing(Mp4Sink(path, sheet.size, source.fps)) as sink:
        pictures = zip(*(spool.read() for spool in spools), strict=True)
        for number, (pairs, frame) in enumerate(zip(pictures, frames, strict=False), start=1):
            if stop.is_set():
                raise Stopped
            sheet.label(0, "Input", f"frame {number}" + ("" if number in schedule.measured else ", warm-up"))
            for cell, picture in enumerate([panel(frame.image), *pairs]):
                sheet.show(cell, picture)
            sink.write(sheet.canvas, frame.time_s)
            progress(number, schedule.frames)
    footage.check_length(number)
