"""The last pass: give the parts' notes to a run's usual stages and writers, and join the parts' layers."""

import shutil
from array import array
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from bgsep.chunks.chunk import draws_overlay_last
from bgsep.chunks.notes import Note, unpacked
from bgsep.chunks.state import FIRST_VIEW, LAST_VIEW, Part
from bgsep.chunks.stitch import stitched
from bgsep.config import Config, load_config
from bgsep.files import writing
from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.notices import Notice
from bgsep.outputs.clips import open_clips
from bgsep.outputs.overlay import OverlayWriter
from bgsep.outputs.places import Format
from bgsep.outputs.table import OUTPUTS
from bgsep.outputs.writer import Context, Writer
from bgsep.pipeline import methods
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import Progress
from bgsep.pipeline.recorder import FrameRow, Recorder
from bgsep.pipeline.run import Run, setup_of
from bgsep.result import Result, set_bearing, with_mask
from bgsep.stages.chain import Chain
from bgsep.stages.stage import Findings, Separated
from bgsep.tracking.records import Moment
from bgsep.video.files.container import vanished
from bgsep.video.files.damage import BROKEN_TIMES
from bgsep.video.files.source import FileSource
from bgsep.video.opening import Seekable, frames_from, read_picture
from bgsep.video.writing.joining import Piece, join_pictures, join_videos


class Replay(Run):
    """A run with no method, whose frames come from stored parts. Their pictures and masks are blank."""

    source: Seekable

    def __init__(
        self, job: Job, source: Seekable, parts: list[Part], plate_warnings: list[str], stop: Event
    ) -> None:
        self.job, self.plan, self.source, self._stop = job, Plan.of(job), source, stop
        self.parts, self.reread = parts, partial(frames_from, source)
        self.scene, self.truth = job.scene.fitted(*source.size).joined(job.zones, job.lines), None
        self._plate_warnings, self._opened = plate_warnings, ExitStack()
        self.setup = setup_of(job, source, self.scene, methods.region_of(job))
        self.chain = Chain(self.plan.wants | {"doubts"}, self.setup)
        if isinstance(source, FileSource):
            is_cut = job.span.end_s is not None or self.expected_frames == job.max_frames
            was_repaired = any(BROKEN_TIMES in each.text for part in parts for each in part.record.notices)
            source.assume_pass(self.expected_frames, parts[-1].last.row.time_s, is_cut, was_repaired)

    @property
    def config(self) -> Config:
        return load_config(self.job.config, **self.parts[0].record.adjusted)

    @property
    def hardware(self) -> tuple[str, str | None]:
        return self.parts[-1].record.device, self.parts[-1].record.kernels

    @property
    def expected_frames(self) -> int:
        return sum(part.frames for part in self.parts)

    @property
    def notices(self) -> list[Notice]:
        stored = [each for part in self.parts for each in part.record.notices if each.code != "other_scene"]
        if not self.job.finds_plate:  # Only a given plate is checked, and only against the first frames.
            stored += [each for each in self.parts[0].record.notices if each.code == "other_scene"]
        return list(dict.fromkeys([*super().notices, *stored]))

    def feed(self, write: Callable[[Separated], None]) -> bool:
        shape, total = self.source.size[::-1], self.expected_frames
        picture, mask = np.zeros((*shape, 3), np.uint8), np.zeros(shape, np.uint8)
        for number, (part, note) in enumerate(stitched(self.parts, self.job.config.individuals), start=1):
            if self._stop.is_set():
                return False
            # Only the heat map and background.png ask for a background.
            view = LAST_VIEW if number == total else FIRST_VIEW
            result = Result(picture, mask, partial(_stored_view, part.folder, view, picture))
            if note.bearing:
                set_bearing(result, note.bearing)
            moment, findings = Moment(note.row.time_s, number), Findings([note, note.signs])
            if note.motion:
                findings += [note.masked, note.motion._replace(moment=moment)]
            if note.tracked:
                findings.append(note.tracked._replace(moment=moment))
            write(
                self.chain.replay(Separated(number, Frame(picture, moment.time_s), result, findings=findings))
            )
        return True


def _stored_view(folder: Path, name: str, blank: Image) -> Image:
    """A replay that is stopped early may end on a frame that has none."""
    return read_picture(folder / name) if (folder / name).exists() else blank


class Joiner(Recorder):
    """Writes a replayed run's files."""

    def __init__(self, run: Replay, folder: OutputFolder, progress: Progress) -> None:
        super().__init__(run, folder, progress)
        self._replay = run

    def record(self) -> bool:
        with closing(self):  # The last chunk has saved any model.
            return self._run.feed(self.write)

    def _measure(self, separated: Separated) -> FrameRow:
        return separated.findings.one(Note).row._replace(frame=separated.number)

    def _open_writer(self, name: str, context: Context) -> Writer:
        path, replay = self._folder.path_of(name), self._replay
        if name == "clips":
            return open_clips(path, context, replay.source)
        if name == "overlay" and draws_overlay_last(self._job, context.scene):
            return _DrawnOverlay(path, context, replay, self._folder.state / "drawn" / path.name)
        if OUTPUTS[name].is_per_frame:
            return _JoinedLayer(path, context, replay.parts, has_sound=OUTPUTS[name].has_sound)
        return super()._open_writer(name, context)


class _JoinedLayer(Writer):
    """Joins the parts' files of one layer, once the frames' times are known."""

    def __init__(self, path: Path, run: Context, parts: Sequence[Part], has_sound: bool) -> None:
        self._path, self._run, self._sound = path, run, run.sound if has_sound else None
        self._pieces = [
            Piece(each.folder / path.name, each.frames) for each in parts if path.name in each.record.layers
        ]
        self._times_s, self._warnings = array("d"), list[str]()

    @property
    def warnings(self) -> list[str]:
        return self._warnings

    def write_row(self, row: Mapping[str, Any]) -> None:
        self._times_s.append(row["time_s"])

    def close(self) -> None:
        if self._run.format is Format.PNG:
            join_pictures(self._path, self._pieces, len(self._times_s))
        elif self._times_s:
            self._warnings = self._run.losses + join_videos(
                self._path, self._pieces, self._times_s, self._run.source.fps, self._sound, self._run.tags
            )


class _DrawnOverlay(_JoinedLayer):
    """Draws the overlay of the chunks from their stored masks. A single pass has drawn its own part."""

    def __init__(self, path: Path, run: Context, replay: Replay, draft: Path) -> None:
        super().__init__(path, run, replay.parts, has_sound=True)
        self._replay, self._draft, self._first_s = replay, draft, 0.0
        self._frames: Generator[Frame, None, None] | None = None
        shutil.rmtree(draft.parent, ignore_errors=True)
        with writing(draft.parent):
            draft.parent.mkdir()
        self._writer = OverlayWriter(draft, replace(run, is_chunk=True))

    def write(self, separated: Separated) -> None:
        if (mask := separated.findings.one(Note).mask) is None:
            return
        if self._frames is None:
            self._first_s, self._frames = separated.frame.time_s, self._replay.reread(separated.frame.time_s)
        if (frame := next(self._frames, None)) is None:
            raise vanished(Path(str(self._run.input)))
        result = with_mask(separated.result, unpacked(mask, self._run.source.size[::-1]), frame.picture)
        self._writer.write_findings(separated.findings)
        self._writer.write(
            Separated(separated.number, Frame(frame.picture, frame.time_s - self._first_s), result)
        )

    def close(self) -> None:
        if self._frames:
            self._frames.close()
        self._writer.close()
        self._pieces.append(Piece(self._draft, self._writer.frames_kept))
        super().close()
