"""One whole run: from a job to a folder of results."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Event

from bgsep.errors import OutputError
from bgsep.pipeline import methods
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.ignored import ignored_settings
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Separated, separate_frames
from bgsep.pipeline.recorder import Recorder
from bgsep.pipeline.summary import Status, Summary, loaded_versions
from bgsep.pipeline.threads import limit_threads
from bgsep.pipeline.truth import TrueBackground
from bgsep.video.opening import open_source

Progress = Callable[[int, int | None], None]
"""Takes the frames written and the frames expected, if known. It is called from the writer thread too."""


def run_job(
    job: Job, *, progress: Progress = lambda written, expected: None, stop: Event | None = None
) -> Summary:
    """Run the job, and return what it wrote to summary.json.

    Setting `stop` ends the run early, with the status "interrupted". An error is raised, after a summary
    that names it is saved. A run that ends before its first frame is separated changes nothing on disk.
    """
    run = _Run(job)
    try:
        finished = run.separate(progress, stop)
    except BaseException as error:
        with suppress(OutputError):  # the first error is the one to report
            if isinstance(error, KeyboardInterrupt):
                run.conclude(Status.INTERRUPTED)
            else:
                run.conclude(Status.FAILED, str(error) or type(error).__name__)
        raise
    return run.conclude(Status.COMPLETE if finished else Status.INTERRUPTED)


def _absolute(path: Path | None) -> str | None:
    return str(path.absolute()) if path else None


class _Run:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._source = open_source(job.input, job.fallback_fps, decodes_ahead=not job.threads)
        self._truth = TrueBackground(job.true_background, self._source.size) if job.true_background else None
        self._folder = OutputFolder(job)
        self._folder.check()
        if job.threads:
            limit_threads(job.threads)
        self._method = methods.make_method(job, self._source.fps)  # after the checks, as it is the slow step
        self._recorder = Recorder(job, self._folder, self._source, self._truth)
        self._start = time.perf_counter()

    def separate(self, progress: Progress, stop: Event | None) -> bool:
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
                self._source, self._method, write, max_frames=limit, stop=stop, overlap=not self._job.threads
            )
        if self._job.save_model and self._recorder.started:
            methods.save_model(self._method, self._job.save_model)
        return finished

    def conclude(self, status: Status, error: str | None = None) -> Summary:
        job, recorder = self._job, self._recorder
        seconds = time.perf_counter() - self._start
        summary = Summary(
            status=status,
            error=error,
            input=str(job.input.absolute()),
            width=self._source.size.width,
            height=self._source.size.height,
            input_fps=self._source.fps,
            max_frames=job.max_frames,
            true_background=_absolute(job.true_background),
            plate=_absolute(job.plate),
            roi=_absolute(job.roi),
            load_model=_absolute(job.load_model),
            save_model=_absolute(job.save_model),
            outputs=job.layers,
            format=job.format,
            frames=recorder.frames,
            seconds=round(seconds, 6),
            fps=round(recorder.frames / seconds, 3),
            method=job.method,
            device=self._method.device,
            kernels=getattr(self._method, "kernels", None),  # not every method has a choice of them
            mean_separate_ms=recorder.means.of("separate_ms"),
            mean_reconstruction_psnr=recorder.means.of("reconstruction_psnr"),
            mean_background_psnr=recorder.means.of("background_psnr"),
            warnings=ignored_settings(job, self._source.fps) + self._source.warnings + self._truth_warnings(),
            config=getattr(self._method, "config", job.config).resolved().model_dump(),
            versions=loaded_versions(),
        )
        if recorder.started:
            summary.save(self._folder.summary)
        return summary

    def _truth_warnings(self) -> list[str]:
        return self._truth.warnings if self._truth else []
