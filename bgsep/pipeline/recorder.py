"""A run that is written to a folder: its outputs, frames.csv and summary.json. Start at `run_job`."""

import csv
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import fields, replace
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

from bgsep.csv_file import CsvLog
from bgsep.errors import OutputError
from bgsep.images import count_set
from bgsep.methods.method import Savable
from bgsep.notices import coded
from bgsep.outputs.places import Format
from bgsep.outputs.summary import RunStatus, Summary, loaded_versions
from bgsep.outputs.table import OUTPUTS
from bgsep.outputs.writer import Context, Writer
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import AUTO_PLATE, Job, Plan
from bgsep.pipeline.loop import Progress, milliseconds_since
from bgsep.pipeline.psnr import reconstruction_psnr
from bgsep.pipeline.run import Run, open_run
from bgsep.result import Result
from bgsep.stages.stage import Findings, Separated, Total
from bgsep.tracking import records
from bgsep.video.files.joined import JoinedSource
from bgsep.video.live.source import LiveSource
from bgsep.video.source import origin_of
from bgsep.video.writing.sinks import write_png

# Eight places show a single pixel of an 8K frame.
_FORMATS = {"frame": "d", "time_s": ".6f", "foreground_fraction": ".8f", "aligned": "d", "camera_zoom": ".5f"}
_USUAL_FORMAT = ".3f"
_EVENTS_IN_SUMMARY = 10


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


def run_job(
    job: Job, *, progress: Progress = lambda written, expected: None, stop: Event | None = None
) -> Summary:
    """Run the job, and return what it wrote to summary.json.

    Setting `stop` ends the run early, with the status "interrupted". An error is raised, after a summary
    that names it is saved. A run that ends before its first frame is separated changes nothing on disk.
    """
    folder = OutputFolder(job)
    with folder.claimed(), open_run(job, Plan.of(job), stop) as run:
        return Recorder(run, folder, progress).record_and_conclude()


def measure(run: Run, separated: Separated) -> FrameRow:
    """The frame's row, but for the time that its outputs will take."""
    job, draws, result, camera = run.job, run.plan.draws, separated.result, separated.result.camera
    is_measured = draws or not job.outputs  # A run with no outputs is for its log.
    psnr = reconstruction_psnr(separated, draws and job.format is Format.PNG) if is_measured else None
    return FrameRow(
        frame=separated.number,
        time_s=separated.frame.time_s,
        decode_ms=separated.decode_ms,
        separate_ms=separated.separate_ms,
        encode_ms=0.0,
        foreground_fraction=count_set(result.mask) / result.mask.size,
        reconstruction_psnr=psnr,
        background_psnr=run.truth.next_psnr(result.background) if run.truth else None,
        aligned=int(camera.aligned),
        camera_x=camera.x,
        camera_y=camera.y,
        camera_roll=camera.roll,
        camera_zoom=camera.zoom,
    )


def context_of(run: Run) -> Context:
    job = run.job
    shared = {field.name: getattr(job, field.name) for field in fields(Context) if hasattr(job, field.name)}
    own: dict[str, Any] = {"source": run.source, "scene": run.scene, "notices": lambda: run.notices}
    own |= {"region": run.setup.roi, "has_start": run.has_start}
    return Context(**shared | own)


class Recorder:
    """Writes a run's files. It leaves the disk alone until the first result, so as to destroy nothing."""

    def __init__(self, run: Run, folder: OutputFolder, progress: Progress) -> None:
        self._run, self._job, self._folder, self._progress = run, run.job, folder, progress
        self._open_files = ExitStack()
        self._log: CsvLog | None = None
        self._writers: list[Writer] = []
        self._first_events: list[records.Event] = []
        self._last: Result | None = None
        self._frames, self._means, self._totals = 0, ColumnMeans(), dict[str, Any]()
        self._start_s = time.perf_counter()

    def record_and_conclude(self, amend: Callable[[Summary], Summary] = lambda summary: summary) -> Summary:
        """As `run_job` says. `amend` may add to the summary before it is saved."""
        try:
            is_complete = self.record()
        except BaseException as error:
            with suppress(OutputError):  # the first error is the one to report
                if isinstance(error, KeyboardInterrupt):
                    self.conclude(RunStatus.INTERRUPTED, None, amend)
                else:
                    self.conclude(RunStatus.FAILED, str(error) or type(error).__name__, amend)
            raise
        return self.conclude(RunStatus.COMPLETE if is_complete else RunStatus.INTERRUPTED, None, amend)

    def record(self) -> bool:
        """Write every frame, and save the model. Returns False if the run was stopped early."""
        with closing(self):
            self._progress(0, self._run.expected_frames)
            is_complete = self._run.feed(self.write)
        if self._job.save_model and self._log:
            assert isinstance(self._run.method, Savable)  # The options refuse to save any other method.
            self._run.method.save(self._job.save_model)
        return is_complete

    def write(self, separated: Separated) -> None:
        log = self._log or self._start()
        # Measure first, as a failure between the outputs and the row would leave their lengths unequal.
        row, start = self._measure(separated), time.perf_counter()
        self._write_findings(separated.findings)
        for writer in self._writers:
            writer.write(separated)
        row = row._replace(encode_ms=row.encode_ms + milliseconds_since(start))
        log.write(row.cells())
        self._means.add(values := row._asdict())
        for writer in self._writers:
            writer.write_row(values)
        self._frames, self._last = self._frames + 1, separated.result
        self._note(separated, row)
        self._progress(separated.number, self._run.expected_frames)

    def close(self) -> None:
        """Finish every file, even if finishing one fails."""
        with self._open_files:
            findings = self._run.finish()
            self._totals = dict(findings.all(Total))
            self._open_files.callback(self._write_findings, findings)
            if self._last is not None:
                write_png(self._folder.last_background, self._last.background)

    def conclude(self, status: RunStatus, error: str | None, amend: Callable[[Summary], Summary]) -> Summary:
        """Make the summary, after `close`; and save it if the run has written anything."""
        job, source, (device, kernels) = self._job, self._run.source, self._run.hardware
        if status is RunStatus.COMPLETE and isinstance(source, LiveSource) and source.is_lost:
            status = RunStatus.LOST
        seconds = time.perf_counter() - self._start_s
        warnings = [text for each in self._writers for text in each.warnings]
        if self._log and status is not RunStatus.FAILED:  # After a failure, the count of frames is not exact.
            warnings += self._folder.warnings(self._frames)
        # The layers all say the same of what their format lacks, and so do the chunks of one.
        notices = list(dict.fromkeys(self._run.notices + coded("output", warnings)))
        summary = Summary(
            status=status,
            error=error,
            input=str(job.input.absolute() if isinstance(job.input, Path) else job.input),
            joined=source.starts_s if isinstance(source, JoinedSource) else {},
            width=source.size.width,
            height=source.size.height,
            input_fps=source.fps,
            max_frames=job.max_frames,
            start_s=job.span.start_s,
            origin_s=origin_of(source),
            end_s=job.span.end_s,
            true_background=_absolute(job.true_background),
            plate=AUTO_PLATE if job.finds_plate else _absolute(job.plate),
            roi=_absolute(job.roi),
            load_model=_absolute(job.load_model),
            save_model=_absolute(job.save_model),
            outputs=job.outputs,
            format=job.format,
            frames=self._frames,
            dropped_frames=source.dropped_frames if isinstance(source, LiveSource) else 0,
            aligned_frames=round(self._means.total("aligned")),
            tracks=self._totals.get("tracks"),
            events=self._totals.get("events"),
            first_events=self._first_events,
            clips=self._folder.clips() if self._log else None,
            zones=job.settings()["zones"],
            scene=self._run.scene.record(),
            lines=job.settings()["lines"],
            distance=self._totals.get("distance"),
            unit=self._totals.get("unit"),
            crossings=self._totals.get("crossings"),
            visits=self._totals.get("visits"),
            seconds=round(seconds, 6),
            fps=round(self._frames / seconds, 3),
            method=job.method,
            device=device,
            kernels=kernels,
            mean_separate_ms=self._means.of("separate_ms"),
            mean_reconstruction_psnr=self._means.of("reconstruction_psnr"),
            mean_background_psnr=self._means.of("background_psnr"),
            warnings=[notice.text for notice in notices],
            notices=notices,
            config=self._run.config.resolved().model_dump(),
            versions=loaded_versions(),
        )
        summary = amend(summary)
        if self._log:
            for writer in self._writers:
                # The output is usable as `close` left it, and a full disk must not cost the summary too.
                with suppress(OutputError):
                    writer.write_summary(summary)
            summary.save(self._folder.summary)
            self._folder.mark_concluded()
        return summary

    def _measure(self, separated: Separated) -> FrameRow:
        return measure(self._run, separated)

    def _note(self, separated: Separated, row: FrameRow) -> None:
        """A subclass may take each frame once it has been written."""

    def _open_writer(self, name: str, context: Context) -> Writer:
        return OUTPUTS[name].open(self._folder.path_of(name), context)

    def _write_findings(self, findings: Findings) -> None:
        if findings:
            self._first_events = [*self._first_events, *findings.all(records.Event)][:_EVENTS_IN_SUMMARY]
            with ExitStack() as calls:  # An event's row is written even if its clip fails.
                for writer in reversed(self._writers):
                    calls.callback(writer.write_findings, findings)

    def _cut_log_to_the_videos(self) -> None:
        """Drop the rows of frames that a full disk has cost a video. Cutting a file needs no room."""
        counts = [writer.frames_kept for writer in self._writers if writer.frames_kept is not None]
        if (kept := min(counts, default=self._frames)) >= self._frames:
            return
        self._frames, self._means = kept, ColumnMeans()
        # The video's own error is the one to report.
        with suppress(OSError), self._folder.frame_log.open("r+b") as log:
            lines = (log.readline().decode() for _ in range(1 + kept))
            for row in csv.DictReader(lines):
                self._means.add({column: _number(cell) for column, cell in row.items()})
            log.truncate(log.tell())

    def _start(self) -> CsvLog:
        self._folder.prepare()
        self._open_files.callback(self._cut_log_to_the_videos)  # It runs last, when they are all closed.
        self._log = self._open_files.enter_context(closing(CsvLog(self._folder.frame_log, FrameRow._fields)))
        context = replace(context_of(self._run), note_clip=self._folder.note_clip)
        for name in self._job.outputs:
            writer = self._open_writer(name, context)
            self._writers.append(self._open_files.enter_context(closing(writer)))
        return self._log


def _absolute(path: Path | None) -> str | None:
    return str(path.absolute()) if path else None
