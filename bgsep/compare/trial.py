"""The trials of a comparison: which methods run, which frames count, and how a pass is timed and scored."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from threading import Event
from typing import IO, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.compare.spools import PanelSpool, ReferenceSpool, panel, panel_size
from bgsep.compare.true_masks import TrueMasks
from bgsep.config import load_config
from bgsep.errors import InputError
from bgsep.images import Image, luma_psnr, to_luma
from bgsep.methods.table import DEFAULT_METHOD, METHODS, MethodName
from bgsep.pipeline import methods
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import Progress, Stopped
from bgsep.pipeline.run import Run, open_run
from bgsep.stages.stage import Separated
from bgsep.video.source import Size, Source

PLAN = Plan(draws=True, overlaps=False)
"""Every method gets the same BGR frames, and is timed on its own."""
_SAMPLINGS = (0.25, 0.125)  # the paper's
_ORDERS = ("cyclic", "random")
_LONGEST_WARM_UP = 100  # five of the paper's windows
_FRAMES_TO_COMPILE = 10  # by then a method has called each of its kernels
_SHOWN_FRAMES = 3
_CURVE_POINTS = 400


@dataclass(frozen=True)
class Contender:
    """A method with its settings, which gets one row of the results."""

    label: str
    job: Job

    def training_frames(self, fps: float) -> int:
        """A causal baseline spends on training the frames that it would otherwise read ahead."""
        if not METHODS[self.job.method].needs_training or not self.job.config.causal:
            return 0
        reading_ahead = replace(self.job, config=load_config(self.job.config, causal=False))
        return methods.make_method(reading_ahead, fps).read_ahead_frames


def line_up(job: Job, further: Iterable[MethodName], *, causal: bool) -> list[Contender]:
    """List the contenders. The full gradient comes first, as the rest are scored against it.

    `causal` is the value of the flag. `job.config` cannot tell it, because the paper preset is always causal.
    """

    def with_solver(label: str, **settings: object) -> Contender:
        return Contender(label, replace(job, config=load_config(job.config, **settings)))

    shared = {key: getattr(job.config, key) for key in ("seed", "mask_threshold", "camera", "refine")}
    stock = load_config("default", **shared, causal=causal)
    return [
        with_solver("Full gradient", solver="ipogd", sampling=1),
        *(
            with_solver(f"{share * 100:g}% {order}", solver="svrg", sampling=share, order=order)
            for share in _SAMPLINGS
            for order in _ORDERS
        ),
        *(
            Contender(METHODS[method].label, replace(job, method=method, config=stock))
            for method in dict.fromkeys([DEFAULT_METHOD, *further])
        ),
    ]


@dataclass(frozen=True)
class Schedule:
    """Which frames are warm-up, which are measured and which are shown. They are numbered from 1."""

    frames: int
    training_frames: int = 0
    """How many frames some method only trains on, before it starts to separate. Fewer than `frames`."""

    @property
    def warm_up(self) -> int:
        return max(min(_LONGEST_WARM_UP, self.frames // 2), self.training_frames)

    @property
    def measured(self) -> range:
        return range(self.warm_up + 1, self.frames + 1)

    @property
    def needs_rehearsal(self) -> bool:
        """Whether the warm-up is so short that a kernel could be compiled in a measured frame."""
        return self.warm_up < _FRAMES_TO_COMPILE

    @property
    def shown(self) -> list[int]:
        """The last frame of each equal part of the measured ones."""
        count = len(self.measured)
        return sorted({self.frames - count * part // _SHOWN_FRAMES for part in range(_SHOWN_FRAMES)})


@dataclass(frozen=True)
class Footage:
    """The input that every trial reads, with its schedule and any true masks."""

    source: Source
    schedule: Schedule
    true_masks: TrueMasks | None = None

    def check_length(self, frames_read: int) -> None:
        if frames_read != self.schedule.frames:
            raise InputError(
                f"The input changed while it was being compared: it gave {self.schedule.frames} frames, "
                f"then {frames_read}."
            )


def frame_times(source: Source, max_frames: int | None, progress: Progress, stop: Event) -> list[float]:
    """Decode the input once, as a header's length is only a guess."""
    expected = min(filter(None, [source.expected_frames, max_frames]), default=None)
    times_s = []
    with closing(source.frames()) as frames:
        for frame in islice(frames, max_frames):
            if stop.is_set():
                raise Stopped
            times_s.append(frame.time_s)
            progress(len(times_s), expected)
    return times_s


class Series:
    """A value for each frame, kept as a curve of bounded length, and a mean and spread after the warm-up."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._sum, self._squares, self._count = 0.0, 0.0, 0
        self._bins = np.zeros((min(_CURVE_POINTS, schedule.frames), 3))  # sums of 1, the number, the value

    def add(self, number: int, value: float | None) -> None:
        if value is None:
            return
        self._bins[(number - 1) * len(self._bins) // self._schedule.frames] += 1, number, value
        if number in self._schedule.measured:
            self._sum += value
            self._squares += value**2
            self._count += 1

    @property
    def mean(self) -> float | None:
        return self._sum / self._count if self._count else None

    @property
    def deviation(self) -> float | None:
        """The standard deviation. One value has none."""
        if self._count < 2:
            return None
        return math.sqrt(max(0, self._squares - self._sum**2 / self._count) / (self._count - 1))

    @property
    def curve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Frame numbers and values, each the mean over a run of frames."""
        counts, numbers, values = self._bins[self._bins[:, 0] > 0].T
        return numbers / counts, values / counts


class MaskAgreement:
    """The F-measure between two series of masks. The share of equal pixels would flatter an empty mask."""

    def __init__(self) -> None:
        self._shared = self._total = 0

    def add(self, first: Image, second: Image) -> None:
        self._shared += cv2.countNonZero(first & second)
        self._total += cv2.countNonZero(first) + cv2.countNonZero(second)

    @property
    def value(self) -> float:
        return 2 * self._shared / self._total if self._total else 1.0


class Strip(NamedTuple):
    """The small pictures of one frame that the report shows for a method."""

    frame: Image
    background: Image
    foreground: Image
    mask: Image


class Trial:
    """One contender's pass over the frames, and what was measured in it.

    It holds no model once `run` returns, so only one is in memory at a time.
    """

    def __init__(self, contender: Contender, footage: Footage, panel_file: IO[bytes]) -> None:
        self.contender = contender
        self._footage = footage
        width, height = panel_size(footage.source.size)
        self.panels = PanelSpool(panel_file, Size(2 * width, height))
        self.milliseconds = Series(footage.schedule)
        self.psnr_vs_full = Series(footage.schedule)
        self.psnr_vs_truth = Series(footage.schedule)
        self.mask_agreement = MaskAgreement()
        self.f_vs_truth = MaskAgreement() if footage.true_masks else None
        self.strips: dict[int, Strip] = {}
        self.warnings: list[str] = []
        self.device = ""
        self.kernels: str | None = None
        self._frames_done = 0

    def run(self, reference: ReferenceSpool, progress: Progress, stop: Event) -> None:
        """The first trial fills `reference`, and the later ones are scored against it."""
        schedule = self._footage.schedule
        progress(0, schedule.frames)
        if schedule.needs_rehearsal:
            self._separate(lambda run, separated: None, stop)

        expected = None if reference.is_empty else reference.read()

        def record(run: Run, separated: Separated) -> None:
            number, result = separated.number, separated.result
            own = to_luma(result.background), result.mask
            if expected is None:
                reference.write(*own)
            self._score(number, own, own if expected is None else next(expected))
            self.psnr_vs_truth.add(number, run.truth.next_psnr(result.background) if run.truth else None)
            self.milliseconds.add(number, separated.separate_ms)
            self._keep_pictures(separated)
            self._frames_done = number
            progress(number, schedule.frames)

        self._separate(record, stop)
        self._footage.check_length(self._frames_done)
        self.panels.finish()

    def _separate(self, write: Callable[[Run, Separated], None], stop: Event) -> None:
        job = replace(self.contender.job, max_frames=self._footage.schedule.frames)
        with open_run(job, PLAN, stop, self._footage.source) as run:
            self.device, self.kernels = run.method.device, run.method.kernels
            if not run.feed(partial(write, run)):
                raise Stopped
            self.warnings = [notice.text for notice in run.notices if notice.code != "ignored"]

    def _score(self, number: int, own: tuple[Image, Image], expected: tuple[Image, Image]) -> None:
        (luma, mask), (expected_luma, expected_mask) = own, expected
        self.psnr_vs_full.add(number, luma_psnr(luma, expected_luma))
        if number in self._footage.schedule.measured:
            self.mask_agreement.add(mask, expected_mask)
        truth = self._footage.true_masks
        if self.f_vs_truth and truth and (pair := truth.paired_with(number, mask)):
            self.f_vs_truth.add(*pair)

    def _keep_pictures(self, separated: Separated) -> None:
        result = separated.result
        background, foreground = panel(result.background), panel(result.foreground)
        self.panels.write(np.hstack([background, foreground]))
        if separated.number in self._footage.schedule.shown:
            frame = panel(separated.frame.image)
            self.strips[separated.number] = Strip(frame, background, foreground, panel(result.mask))
