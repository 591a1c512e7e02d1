"""Have the gaps in a run filled, by the batch's workers or by this process, and then join the parts."""

import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from threading import Event, Thread

import numpy as np

from bgsep.batch.cluster import run_on_cluster
from bgsep.batch.local import run_locally
from bgsep.chunks import cuts, state
from bgsep.chunks.chunk import Chunk, draws_overlay_last
from bgsep.chunks.replay import Joiner, Replay
from bgsep.chunks.state import Part
from bgsep.chunks.stitch import anchors_of, have_one_clock, is_still
from bgsep.errors import BgsepError
from bgsep.files import absolute
from bgsep.notices import Notice
from bgsep.outputs.summary import Summary, with_notices
from bgsep.pipeline import methods
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import Progress
from bgsep.stages.areas import check_something_is_left
from bgsep.video.opening import Seekable

_ROUNDS = 3  # of tries at what workers have left undone
_PROGRESS_EVERY_S = 2.0

_log = logging.getLogger(__name__)


class ChunkError(BgsepError):
    """The workers could not do a chunk."""


class CannotJoin(Exception):
    """The parts would give a wrong result. The message says why."""


class SharedRun:
    """A run in parts. Making it checks the job and finds any plate, and changes nothing on the disk."""

    def __init__(
        self, job: Job, source: Seekable, workers: int, scheduler: str | None, progress: Progress, stop: Event
    ) -> None:
        self._job, self._source, self._workers, self._scheduler = job, source, workers, scheduler
        self._progress, self._stop, self._start_s = progress, stop, time.perf_counter()
        self._scene, self._roi = (
            job.scene.fitted(*source.size).joined(job.zones, job.lines),
            methods.region_of(job),
        )
        check_something_is_left(self._scene, self._roi, source.size[::-1])
        methods.plate_of(job)  # One that cannot be read must not cost the earlier results.
        with_plate, self._plate_warnings = methods.with_found_plate(job, source, stop)
        self._whole = cuts.template(replace(with_plate, joined=tuple(map(absolute, job.joined))), source.fps)

    def finish(self, folder: OutputFolder, notices: list[Notice]) -> Summary | None:
        """Do what the folder's state lacks. Returns None if that was stopped, and may raise `CannotJoin`."""
        done_before = sum(part.frames for part in state.survey(folder, self._source.fps)[0])
        parts = self._filled(folder)
        if parts and (again := self._misplaced(parts)):
            _log.warning(
                "The camera moved, so %d of the chunks are done again to place the shapes.", len(again)
            )
            for part in again:
                shutil.rmtree(part.folder, ignore_errors=True)
            self._run(list(again.values()), folder)
            if (parts := self._filled(folder)) and any(
                part.record.anchor is None for part in self._misplaced(parts)
            ):
                raise CannotJoin("the camera moved, and the shapes could not be placed in every chunk")
        if not parts:
            return None

        def amend(summary: Summary) -> Summary:
            seconds, versions = (
                time.perf_counter() - self._start_s,
                parts[-1].record.versions | summary.versions,
            )
            fps = round(max(summary.frames - done_before, 0) / seconds, 3)
            summary = replace(
                summary, chunks=len(parts), seconds=round(seconds, 6), fps=fps, versions=versions
            )
            return with_notices(summary, notices)

        replay = Replay(self._job, self._source, parts, self._plate_warnings, self._stop)
        return Joiner(replay, folder, lambda written, expected: None).record_and_conclude(amend)

    def _filled(self, folder: OutputFolder) -> list[Part]:
        """The parts of the whole run, or none if it was stopped."""
        failure, reached = None, -1
        for tries in range(_ROUNDS + 1):
            parts, gaps = state.survey(folder, self._source.fps)
            if not gaps or self._stop.is_set():
                break
            frames = sum(part.frames for part in parts)
            if tries == _ROUNDS or (tries > 1 and frames == reached):
                cause = failure or "Its files are not in the folder."
                raise ChunkError(f"A chunk could not be done. {cause} Add --resume to go on.")
            if failure:
                _log.warning("A chunk is tried again. %s", failure)
            whole = replace(self._whole, most_frames=self._job.max_frames and self._job.max_frames - frames)
            failure, reached = (
                self._run(cuts.chunks_for(gaps, whole, self._source, self._workers), folder),
                frames,
            )
        if gaps or self._stop.is_set():
            return []
        if not have_one_clock(parts, self._source.fps):
            raise CannotJoin(f"the timestamps of {self._job.input} are broken, so its chunks do not meet")
        return parts

    def _misplaced(self, parts: list[Part]) -> dict[Part, Chunk]:
        """The parts that laid shapes on another view than the run's first, and the chunks that mend them."""
        job, scene, again = self._job, self._scene, {}
        draws_zones = "overlay" in job.outputs and not draws_overlay_last(job, scene)
        heeds_zones = "patched" in job.outputs or "events" in Plan.of(job).wants
        lays_zones = scene.zones and (draws_zones or heeds_zones)
        if not (lays_zones or scene.ignore or self._roi is not None):
            return {}
        for part, anchor in zip(parts, anchors_of(parts), strict=True):
            if not is_still(anchor, self._source.size):
                if anchor is None or self._roi is not None:
                    raise CannotJoin(
                        "the camera moved, and a chunk cannot tell where the region or shapes went"
                    )
                anchor = np.array(part.record.anchor or np.eye(3)) @ anchor
                after_s, until_s = part.record.after_s, part.reach_s(self._source.fps)
                most = part.frames if job.max_frames and part is parts[-1] else None
                again[part] = replace(
                    self._whole, after_s=after_s, until_s=until_s, most_frames=most, anchor=anchor.tolist()
                )
        return again

    def _run(self, chunks: list[Chunk], folder: OutputFolder) -> str | None:
        """Returns why the first of them that failed did."""
        with self._showing_progress(folder):
            if self._scheduler is not None:
                outcomes = run_on_cluster(chunks, self._scheduler, self._workers, self._stop)
            elif self._workers > 1:
                outcomes = run_locally(chunks, self._workers, self._stop)
            else:
                for chunk in chunks:
                    if not self._stop.is_set():
                        chunk.run(lambda written, expected: None, self._stop)
                return None
            with closing(outcomes):
                return next(iter([outcome.error for outcome in outcomes if outcome.error]), None)

    @contextmanager
    def _showing_progress(self, folder: OutputFolder) -> Iterator[None]:
        """The journals tell it, wherever the workers are."""
        over, expected = Event(), self._job.max_frames or self._source.expected_frames

        def watch() -> None:
            while True:
                self._progress(min(noted := state.frames_noted(folder), expected or noted), expected)
                if over.wait(_PROGRESS_EVERY_S):
                    return

        (watcher := Thread(target=watch, name="bgsep-progress", daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
