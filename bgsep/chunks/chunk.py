"""A worker's task: read a lead-in, separate a stretch of the recording, and store it as a part."""

import math
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from threading import Event

import numpy as np

from bgsep.batch.local import WARM_AFTER_FRAMES
from bgsep.batch.resume import Task
from bgsep.chunks.journal import TRACKED_FOR, Journal, new_record
from bgsep.chunks.notes import packed
from bgsep.chunks.state import BEGINNING
from bgsep.chunks.stitch import anchored
from bgsep.files import writing
from bgsep.machine import limit_threads
from bgsep.methods.method import Method, Savable
from bgsep.outputs.overlay import shows_tracks
from bgsep.outputs.table import OUTPUTS
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import Progress, Series, feed, milliseconds_since, read_ahead
from bgsep.pipeline.recorder import FrameRow, context_of, measure
from bgsep.pipeline.run import Run, open_recording, open_run
from bgsep.result import Result, bearing_of, set_bearing
from bgsep.scene import Scene
from bgsep.stages.stage import Separated
from bgsep.video.opening import started_before
from bgsep.video.source import Source


def draws_overlay_last(job: Job, scene: Scene) -> bool:
    """The numbers and counts on an overlay are known only once the chunks are joined."""
    return "overlay" in job.outputs and shows_tracks(scene, job.outputs)


@dataclass(frozen=True, kw_only=True)
class Chunk(Task):
    """The frames of a job between two times, which count from the run's first frame."""

    after_s: float = BEGINNING
    until_s: float = math.inf
    most_frames: int | None = None
    lead_in_s: float = 0.0
    beat_frames: int = 1
    """The lead-in starts at a multiple of this, so that the model keeps the beat of one pass."""
    starts_from_opening: bool = False
    """Whether the model must know the run's first background, as it would never have forgotten that."""
    anchor: list[list[float]] | None = None
    """The homography from the run's first view to the chunk's own, if the camera has moved in between."""

    def run(self, progress: Progress, stop: Event) -> bool:
        if self.threads:
            limit_threads(self.threads)
        plan = Plan.of(self)
        whole = open_recording(self, plan)
        first = (self.after_s - self.lead_in_s) * whole.fps // self.beat_frames * self.beat_frames
        source = started_before(whole, self.after_s, self.after_s - (first - 0.5) / whole.fps)
        offset_s = source.origin_s - whole.origin_s
        wants = plan.wants & {"events"} | ({"tracked"} if plan.wants & TRACKED_FOR else set())
        plan = replace(plan, wants=wants, lead_in_s=self.after_s - offset_s)
        with open_run(replace(self, max_frames=None), plan, stop, source) as run:
            progress(WARM_AFTER_FRAMES, None)  # The kernels are compiled, so the other workers may begin.
            if self.starts_from_opening and offset_s:
                for method in filter(None, [run.method, run.lookout]):
                    _show_opening(method, whole, stop)
            return _Recording(self, run, offset_s).record()


def _show_opening(method: Method, whole: Source, stop: Event) -> None:
    if method.read_ahead_frames:
        read_ahead(whole, method, None, stop)
    else:
        with closing(whole.frames()) as frames:
            method.apply(next(frames).image)


class _Recording:
    """One attempt at a chunk. It reads on past the end, until its tracks and events are settled."""

    def __init__(self, chunk: Chunk, run: Run, offset_s: float) -> None:
        self._chunk, self._run, self._offset_s, self._folder = chunk, run, offset_s, OutputFolder(chunk)
        record = new_record(run)
        record.after_s, record.anchor = chunk.after_s, chunk.anchor
        record.until_s = None if chunk.until_s == math.inf else chunk.until_s
        self._journal = Journal(self._folder.state, run, record)
        self._keeps_masks = draws_overlay_last(chunk, run.scene)
        self._last: Result | None = None
        self._is_past_the_end = False

    def record(self) -> bool:
        """Returns False if it was stopped early."""
        run, journal = self._run, self._journal
        with closing(journal):
            with ExitStack() as files:
                self._open_layers(files)
                is_complete = feed(self._series(), self._take, run.plan.overlaps)
            if not is_complete:
                journal.save()
                return False
            journal.add_findings(run.finish())
            last = None if self._is_past_the_end else self._last
            if last and self._chunk.save_model:
                assert isinstance(run.method, Savable)
                run.method.save(self._chunk.save_model)
            journal.complete(last.background if last else None)
        return True

    def _open_layers(self, files: ExitStack) -> None:
        with writing(self._journal.folder):
            self._journal.folder.mkdir()
        context = replace(context_of(self._run), is_chunk=True)
        for name, place in self._folder.places.items():
            if OUTPUTS[name].is_per_frame and not (name == "overlay" and self._keeps_masks):
                path = self._journal.folder / place.name
                self._journal.layers[path] = files.enter_context(closing(OUTPUTS[name].open(path, context)))

    def _series(self) -> Series:
        own = 0
        with closing(self._run.series()) as series:
            for item in series:
                yield item
                own += self._offset_s + item.frame.time_s > self._chunk.after_s
                if own == self._chunk.most_frames or (self._is_past_the_end and not self._journal.is_waiting):
                    return

    def _take(self, item: Separated) -> None:
        chunk, journal, time_s = self._chunk, self._journal, self._offset_s + item.frame.time_s
        if chunk.anchor:
            for result in filter(None, [item.result, item.whole]):
                set_bearing(result, anchored(bearing_of(result), np.array(chunk.anchor)))
        self._run.chain.process(item)
        if time_s > chunk.until_s:
            self._is_past_the_end = True
            journal.add_findings(item.findings)
        elif time_s <= chunk.after_s:
            journal.add(item, FrameRow(0, time_s, 0, 0, 0, 0, None, None, 0, 0, 0, 0, 1))
        else:
            row, start = measure(self._run, item), time.perf_counter()
            for writer in journal.layers.values():
                writer.write(item)
            mask = packed(item.result.mask) if self._keeps_masks else None
            journal.add(item, row._replace(time_s=time_s, encode_ms=milliseconds_since(start)), mask)
            journal.save_if_due()
            self._last = item.result
