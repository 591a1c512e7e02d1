"""One whole run: from a job to a folder of results."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

from bgsep.config import load_config
from bgsep.errors import ConfigError, OutputError
from bgsep.machine import limit_threads
from bgsep.methods.result import Savable
from bgsep.pipeline import methods
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import AUTO_PLATE, Job
from bgsep.pipeline.loop import Separated, separate_frames
from bgsep.pipeline.plate import live_input_error, with_found_plate
from bgsep.pipeline.recorder import Recorder, TrueBackground
from bgsep.pipeline.summary import RunStatus, Summary, loaded_versions
from bgsep.span import WHOLE
from bgsep.video.files.source import FileSource
from bgsep.video.live.source import LiveSource
from bgsep.video.opening import open_live, open_source
from bgsep.video.source import DEFAULT_FPS, Source

Progress = Callable[[int, int | None], None]
"""Takes the frames written and the frames expected, if known. It is called from the writer thread too."""


def run_job(
    job: Job, *, progress: Progress = lambda written, expected: None, stop: Event | None = None
) -> Summary:
    """Run the job, and return what it wrote to summary.json.

    Setting `stop` ends the run early, with the status "interrupted". An error is raised, after a summary
    that names it is saved. A run that ends before its first frame is separated changes nothing on disk.
    """
    if not isinstance(job.input, Path):
        job = replace(job, config=load_config(job.config, causal=True))  # A live input cannot be read ahead.
    stop = stop or Event()
    folder = OutputFolder(job)
    with folder.claimed(), ExitStack() as inputs:
        if job.threads:
            limit_threads(job.threads)
        source = _open_input(job, stop, inputs)
        return _run_to_summary(_Run(job, folder, source, stop), progress)


def _open_input(job: Job, stop: Event, inputs: ExitStack) -> Source:
    if isinstance(job.input, Path):
        return open_source(
            job.input,
            job.fallback_fps,
            decodes_ahead=not job.threads,
            span=job.span,
            planar=job.reads_planes,
            gpu=job.codec_gpu,
        )
    if job.finds_plate:
        raise live_input_error(job.input)
    if job.span != WHOLE:
        raise ConfigError(f"--start and --end are for files, not {job.input}; --max-frames ends a live run.")
    methods.make_method(job, DEFAULT_FPS)  # Load the libraries before frames start to arrive.
    return inputs.enter_context(closing(open_live(job.input, job.fallback_fps, stop)))


def _run_to_summary(run: "_Run", progress: Progress) -> Summary:
    try:
        finished = run.separate(progress)
    except BaseException as error:
        with suppress(OutputError):  # the first error is the one to report
            if isinstance(error, KeyboardInterrupt):
                run.conclude(RunStatus.INTERRUPTED)
            else:
                run.conclude(RunStatus.FAILED, str(error) or type(error).__name__)
        raise
    return run.conclude(RunStatus.COMPLETE if finished else RunStatus.INTERRUPTED)


def _absolute(path: Path | None) -> str | None:
    return str(path.absolute()) if path else None


class _Run:
    """Joins an opened input to its method and its recorder, and sums up what they did."""

    def __init__(self, job: Job, folder: OutputFolder, source: Source, stop: Event) -> None:
        self._job, self._folder, self._source, self._stop = job, folder, source, stop
        self._live = source if isinstance(source, LiveSource) else None
        self._truth = (
            TrueBackground(job.true_background, job, self._source)
            if job.true_background and not stop.is_set()
            else None
        )
        # These are the slow steps, so they come after the checks.
        with_plate, self._plate_warnings = with_found_plate(job, source, stop)
        self._method = methods.make_method(with_plate, self._source.fps)
        self._recorder = Recorder(job, self._folder, self._source, self._truth)
        self._start = time.perf_counter()

    def separate(self, progress: Progress) -> bool:
        """Separate every frame and save the model. Returns False if the run was stopped early."""
        expected = self._source.expected_frames
        if limit := self._job.max_frames:
            expected = min(expected or limit, limit)

        def write(separated: Separated) -> None:
            self._recorder.write(separated)
            progress(separated.number, expected)

        with ExitStack() as files:
            files.enter_context(closing(self._recorder))
            if self._truth:
                files.enter_context(closing(self._truth))
            progress(0, expected)
            finished = separate_frames(
                self._source,
                self._method,
                write,
                max_frames=limit,
                stop=self._stop,
                overlap=not self._job.threads,
                prefetch=not self._live,
                draws=self._job.draws_backgrounds,
                repeats=self._job.repeats_backgrounds,
            )
        if self._job.save_model and self._recorder.started:
            assert isinstance(self._method, Savable)  # The options refuse to save any other method.
            self._method.save(self._job.save_model)
        return finished and not (self._live and self._stop.is_set())  # a live source ends when it is stopped

    def conclude(self, status: RunStatus, error: str | None = None) -> Summary:
        """Make the summary, and save it if the run has written anything."""
        job, recorder = self._job, self._recorder
        seconds = time.perf_counter() - self._start
        config = self._method.config if isinstance(self._method, Savable) else job.config
        summary = Summary(
            status=status,
            error=error,
            input=str(job.input.absolute() if isinstance(job.input, Path) else job.input),
            width=self._source.size.width,
            height=self._source.size.height,
            input_fps=self._source.fps,
            max_frames=job.max_frames,
            start_s=job.span.start_s,
            end_s=job.span.end_s,
            true_background=_absolute(job.true_background),
            plate=AUTO_PLATE if job.finds_plate else _absolute(job.plate),
            roi=_absolute(job.roi),
            load_model=_absolute(job.load_model),
            save_model=_absolute(job.save_model),
            outputs=job.outputs,
            format=job.format,
            frames=recorder.frames,
            dropped_frames=self._live.dropped_frames if self._live else 0,
            aligned_frames=round(recorder.means.total("aligned")),
            tracks=recorder.tracks,
            events=recorder.events,
            seconds=round(seconds, 6),
            fps=round(recorder.frames / seconds, 3),
            method=job.method,
            device=self._method.device,
            kernels=self._method.kernels,
            mean_separate_ms=recorder.means.of("separate_ms"),
            mean_reconstruction_psnr=recorder.means.of("reconstruction_psnr"),
            mean_background_psnr=recorder.means.of("background_psnr"),
            warnings=self._warnings(),
            config=config.resolved().model_dump(),
            versions=loaded_versions(),
        )
        if recorder.started:
            recorder.conclude(summary)
            summary.save(self._folder.summary)
            self._folder.mark_concluded()
        return summary

    def _warnings(self) -> list[str]:
        misses_nvdec = self._job.hardware_codecs and not isinstance(self._source, FileSource)
        return [
            *methods.ignored_settings(self._job, self._source.fps),
            *(["NVDEC was not used: it is only for video files."] if misses_nvdec else []),
            *self._source.warnings,
            *self._plate_warnings,
            *(self._truth.warnings if self._truth else []),
            *dict.fromkeys(self._recorder.warnings),  # Every layer may have the same.
        ]
