"""One method's pass over the frames, timed and scored."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from threading import Event
from typing import IO, NamedTuple

import numpy as np

from bgsep.compare.footage import Footage
from bgsep.compare.lineup import Contender
from bgsep.compare.panels import panel, panel_size
from bgsep.compare.scores import MaskAgreement, Series
from bgsep.compare.spools import PanelSpool, ReferenceSpool
from bgsep.images import Image, luma_psnr, to_luma
from bgsep.pipeline import methods
from bgsep.pipeline.loop import Separated, Stopped, separate_frames
from bgsep.pipeline.run import Progress
from bgsep.pipeline.truth import TrueBackground
from bgsep.video.source import Size


class Strip(NamedTuple):
    frame: Image
    background: Image
    foreground: Image
    mask: Image


class Trial:
    """Holds no model once `run` returns, so only one is in memory at a time."""

    def __init__(self, contender: Contender, footage: Footage, panel_file: IO[bytes]) -> None:
        self.contender = contender
        self._footage = footage
        width, height = panel_size(footage.source.size)
        self.panels = PanelSpool(panel_file, Size(2 * width, height))
        self.milliseconds = Series(footage.schedule)
        self.psnr_vs_full = Series(footage.schedule)
        self.psnr_vs_truth = Series(footage.schedule)
        self.mask_agreement = MaskAgreement()
        self.strips: dict[int, Strip] = {}
        self.warnings: list[str] = []
        self.device = ""
        self.kernels: str | None = None
        self._frames_done = 0

    def run(self, reference: ReferenceSpool, progress: Progress, stop: Event) -> None:
        """The first trial fills `reference`, and the later ones are scored against it."""
        job, source, schedule = self.contender.job, self._footage.source, self._footage.schedule
        progress(0, schedule.frames)
        if schedule.needs_rehearsal:
            self._separate(lambda separated: None, stop)

        expected = None if reference.is_empty else reference.read()
        truth = TrueBackground(job.true_background, job, source) if job.true_background else None

        def record(separated: Separated) -> None:
            number, result = separated.number, separated.result
            own = to_luma(result.background), result.mask
            if expected is None:
                reference.write(*own)
            self._score(number, own, own if expected is None else next(expected))
            self.psnr_vs_truth.add(number, truth.next_psnr(result.background) if truth else None)
            self.milliseconds.add(number, separated.separate_ms)
            self._keep_pictures(separated)
            self._frames_done = number
            progress(number, schedule.frames)

        with closing(truth) if truth else nullcontext():
            self._separate(record, stop)
        self._footage.check_length(self._frames_done)
        self.panels.finish()
        self.warnings = truth.warnings if truth else []

    def _separate(self, write: Callable[[Separated], None], stop: Event) -> None:
        source, frames = self._footage.source, self._footage.schedule.frames
        method = methods.make_method(self.contender.job, source.fps)
        self.device, self.kernels = method.device, method.kernels
        if not separate_frames(source, method, write, max_frames=frames, stop=stop, overlap=False):
            raise Stopped

    def _score(self, number: int, own: tuple[Image, Image], expected: tuple[Image, Image]) -> None:
        (luma, mask), (expected_luma, expected_mask) = own, expected
        self.psnr_vs_full.add(number, luma_psnr(luma, expected_luma))
        if number in self._footage.schedule.measured:
            self.mask_agreement.add(mask, expected_mask)

    def _keep_pictures(self, separated: Separated) -> None:
        result = separated.result
        background, foreground = panel(result.background), panel(result.foreground)
        self.panels.write(np.hstack([background, foreground]))
        if separated.number in self._footage.schedule.shown:
            frame = panel(separated.frame.image)
            self.strips[separated.number] = Strip(frame, background, foreground, panel(result.mask))
