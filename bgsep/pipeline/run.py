"""`open_run`: the one place where a job becomes a source, a plate, a method and a chain of stages."""

import time
from collections.abc import Callable, Set
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Self

from bgsep.config import Config, load_config
from bgsep.errors import ConfigError, ModelError
from bgsep.images import Image
from bgsep.machine import limit_threads
from bgsep.methods.method import Savable
from bgsep.notices import Notice, coded
from bgsep.pipeline import methods
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import Series, each_separated, feed
from bgsep.pipeline.memory import check_room
from bgsep.pipeline.psnr import TrueBackground
from bgsep.scene import Scene
from bgsep.span import WHOLE
from bgsep.stages.areas import check_something_is_left
from bgsep.stages.chain import Chain
from bgsep.stages.stage import Findings, Separated, Setup
from bgsep.video.files.joined import JoinedSource
from bgsep.video.files.seams import lay_out
from bgsep.video.files.source import FileSource
from bgsep.video.live.source import LiveSource
from bgsep.video.opening import Seekable, open_live, open_source
from bgsep.video.source import DEFAULT_FPS, Source, origin_of

SAVING_S = 60.0


def open_run(job: Job, plan: Plan, stop: Event | None = None, source: Source | None = None) -> "Run":
    """Open all that the job needs. A `source` that is given stands for its input, and is left open."""
    stop = stop or Event()
    if job.threads:
        limit_threads(job.threads)
    with ExitStack() as opened:
        if not isinstance(origin := job.input, Path):
            job = as_live(job)
            source = opened.enter_context(closing(open_live(origin, job.fallback_fps, stop)))
        return Run(job, plan, source or open_recording(job, plan), stop, opened)


def open_recording(job: Job, plan: Plan) -> Seekable:
    assert isinstance(job.input, Path)
    if job.joined:
        layout = job.layout or lay_out(job.joined, job.fallback_fps)
        return JoinedSource(layout, job.span, plan.overlaps, plan.reads_planes, job.codec_gpu)
    options = {"decodes_ahead": plan.overlaps, "planar": plan.reads_planes}
    return open_source(job.input, job.fallback_fps, span=job.span, gpu=job.codec_gpu, **options)


def as_live(job: Job) -> Job:
    """Refuse what a live input cannot do, and load the libraries before its frames start to arrive."""
    if job.finds_plate:
        raise methods.live_input_error(job.input)
    if job.span != WHOLE:
        raise ConfigError(f"--start and --end are for files, not {job.input}; --max-frames ends a live run.")
    job = replace(job, config=load_config(job.config, causal=True))
    methods.make_method(job, DEFAULT_FPS)
    return job


def setup_of(job: Job, source: Source, scene: Scene, roi: Image | None) -> Setup:
    plate = methods.plate_of(job)
    start = None if plate is None else f"plate {job.plate or ''}".strip()
    start = f"model {job.load_model}" if job.load_model else start
    is_live = isinstance(source, LiveSource)
    return Setup(job.config, roi, source.fps, scene, start, plate, origin_of(source), is_live)


class Run:
    """An open run, to be used in a `with` block. Take its frames once, by `feed` or by iterating."""

    has_start = False
    """Whether the method started from a plate or a saved model."""

    def __init__(self, job: Job, plan: Plan, source: Source, stop: Event, opened: ExitStack) -> None:
        self.job, self.plan, self.source, self._stop = job, plan, source, stop
        self.scene = job.scene.fitted(*source.size).joined(job.zones, job.lines)
        roi = methods.region_of(job)
        check_something_is_left(self.scene, roi, source.size[::-1])
        self.truth: TrueBackground | None = None
        if job.true_background and not stop.is_set():
            self.truth = opened.enter_context(closing(TrueBackground(job.true_background, job, source)))
        # These are the slow steps, so they come after the checks.
        with_plate, self._plate_warnings = methods.with_found_plate(job, source, stop)
        self.has_start = bool(job.plate or job.load_model) or with_plate.pictures.get("plate") is not None
        whole = methods.without_region(with_plate)
        self.method = methods.make_method(with_plate if roi is None or plan.isolates else whole, source.fps)
        if not stop.is_set():
            check_room(job, source.size, is_model_on_host=self.method.device == "cpu")
        # A model that sees only the region would cut each thing at its edge.
        needs_lookout = roi is not None and plan.isolates and "events" in plan.wants
        self.lookout = methods.make_method(whole, source.fps) if needs_lookout else None
        self.setup = setup_of(job, source, self.scene, roi)._replace(device=self.method.device)
        self.chain = Chain(plan.wants | {"doubts"}, self.setup)
        self._opened = opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._opened.close()

    def __iter__(self) -> Series:
        """Each frame, through every stage on the caller's thread."""
        with closing(self.series()) as series:
            yield from map(self.chain.process, series)

    def want(self, more: Set[str]) -> None:
        """Add to what the stages give, before the first frame."""
        self.plan = replace(self.plan, wants=self.plan.wants | more)
        self.chain = Chain(self.plan.wants | {"doubts"}, self.setup)

    def feed(self, write: Callable[[Separated], None]) -> bool:
        """Run the stages and `write` on the writer's thread. Returns False if the run was stopped early."""
        series = self.series()
        if self.job.save_model and isinstance(self.source, LiveSource) and isinstance(self.method, Savable):
            series = _saving(series, self.method, self.job.save_model)
        is_complete = feed(series, lambda item: write(self.chain.process(item)), self.plan.overlaps)
        return is_complete and not (isinstance(self.source, LiveSource) and self._stop.is_set())

    def finish(self) -> Findings:
        """What the stages still held after the last frame."""
        return self.chain.finish()

    @property
    def config(self) -> Config:
        """The settings in use, which the method may have adjusted."""
        return self.method.config if isinstance(self.method, Savable) else self.job.config

    @property
    def hardware(self) -> tuple[str, str | None]:
        """The device and the kernels that did the work."""
        return self.method.device, self.method.kernels

    @property
    def expected_frames(self) -> int | None:
        return min(filter(None, [self.source.expected_frames, self.job.max_frames]), default=None)

    @property
    def notices(self) -> list[Notice]:
        """All that there is to warn of so far."""
        ignored = methods.ignored_settings(self.job, self.source.fps, self.plan)
        if self.job.hardware_codecs and not isinstance(self.source, FileSource | JoinedSource):
            ignored.append("NVDEC was not used: it is only for video files.")
        return [
            *coded("ignored", ignored),
            *coded("input", self.source.warnings),
            *coded("plate", self._plate_warnings),
            *coded("true_background", self.truth.warnings if self.truth else []),
            *self.chain.notices,
        ]

    def series(self) -> Series:
        """Each frame as the method and the prompt stages give it."""
        series = each_separated(
            self.source,
            self.method,
            self.plan,
            max_frames=self.job.max_frames,
            stop=self._stop,
            lookout=self.lookout,
        )
        with closing(series):
            for item in series:
                yield self.chain.follow(item)


def _saving(series: Series, method: Savable, path: Path) -> Series:
    """A live input cannot be read again, so what has been learnt must outlast a kill."""
    saved_at = time.monotonic()
    with closing(series):
        for item in series:
            yield item
            if time.monotonic() - saved_at >= SAVING_S:
                with suppress(ModelError):  # The last save reports it.
                    method.save(path)
                saved_at = time.monotonic()
