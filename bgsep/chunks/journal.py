"""Keep a part's notes as its frames pass, and every few seconds make them safe from a power cut."""

import os
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import cv2

from bgsep.chunks.notes import Note, write_notes
from bgsep.chunks.state import FIRST_VIEW, LAST_VIEW, LEAD_IN, PartRecord, block_path
from bgsep.files import write_whole, writing
from bgsep.images import Image
from bgsep.notices import Notice, coded
from bgsep.outputs.summary import loaded_versions
from bgsep.outputs.writer import Writer
from bgsep.pipeline.recorder import FrameRow
from bgsep.pipeline.run import Run
from bgsep.result import Result, bearing_of
from bgsep.stages.stage import Findings, Masked, Separated, Signs, Tracked
from bgsep.tracking.records import Motion
from bgsep.video.files.source import FileSource

CHECKPOINT_S = 10.0
_LEAD_IN_KEPT_S = 10.0  # A track may be unseen for nearly so long, and go on.
TRACKED_FOR = frozenset({"tracked", "tracks", "crossings", "visits", "heatmap"})
"""What a run may want that is made from `Tracked` records."""


def new_record(run: Run) -> PartRecord:
    asked, (device, kernels) = run.job.config.model_dump(), run.hardware
    adjusted = {key: value for key, value in run.config.model_dump().items() if value != asked[key]}
    return PartRecord(device=device, kernels=kernels, adjusted=adjusted, versions=loaded_versions())


class Journal:
    """Writes one part. It leaves the disk alone until the first checkpoint, so a short run pays nothing.

    Attributes:
        folder: the part's.
        layers: the writer of each layer, by its path. The caller fills it.
    """

    def __init__(self, state: Path, run: Run, record: PartRecord) -> None:
        self.folder, self.layers = state / uuid.uuid4().hex[:12], dict[Path, Writer]()
        self._run, self._record = run, record
        self._awaits_motion, self._awaits_tracks = (
            "events" in run.plan.wants,
            bool(run.plan.wants & TRACKED_FOR),
        )
        self._waiting, self._motions, self._tracked = deque[Note](), deque[Motion](), deque[Tracked]()
        self._lead_in, self._ready = deque[Note](), list[Note]()
        self._first_view: Result | None = None
        self._has_view = False
        self._due_s = time.monotonic() + CHECKPOINT_S
        self._saver = ThreadPoolExecutor(1, "bgsep-journal")
        self._saving: Future[None] | None = None

    @property
    def is_waiting(self) -> bool:
        """Whether the tracks or the motion of some frame are still to come."""
        return bool(self._waiting)

    def add(self, separated: Separated, row: FrameRow, mask: bytes | None = None) -> None:
        """Take a frame that has been written, or one of the lead-in. The row has its time in the run."""
        found, bearing = {type(record): record for record in separated.findings}, bearing_of(separated.result)
        signs, masked = found[Signs], found.get(Masked)
        assert isinstance(signs, Signs) and isinstance(masked, Masked | None)
        self._waiting.append(Note(row, signs, bearing, masked, mask))
        is_viewed = "heatmap" in self._run.job.outputs and row.time_s > self._record.after_s
        if is_viewed and (bearing is None or not self._has_view):
            self._first_view, self._has_view = separated.result, True
        self.add_findings(separated.findings)

    def add_findings(self, findings: Findings) -> None:
        """Take what has become known of the frames that wait."""
        if self._awaits_motion:
            self._motions += findings.all(Motion)
        if self._awaits_tracks:
            self._tracked += findings.all(Tracked)
        while (
            self._waiting
            and (self._motions or not self._awaits_motion)
            and (self._tracked or not self._awaits_tracks)
        ):
            note = self._waiting.popleft()
            if self._awaits_motion or self._awaits_tracks:
                motion = self._motions.popleft() if self._motions else None
                note = note._replace(
                    motion=motion, tracked=self._tracked.popleft() if self._tracked else None
                )
            if note.row.time_s > self._record.after_s:
                self._ready.append(note)
            else:
                self._lead_in.append(note)
                while self._lead_in[0].row.time_s < note.row.time_s - _LEAD_IN_KEPT_S:
                    self._lead_in.popleft()

    def save_if_due(self) -> None:
        """The saving has a thread of its own, as a disk may take seconds to flush."""
        if time.monotonic() >= self._due_s and (self._saving is None or self._saving.done()):
            self._wait()
            self._due_s, self._saving = (
                time.monotonic() + CHECKPOINT_S,
                self._saver.submit(self._checkpoint()),
            )

    def save(self) -> None:
        self._wait()
        self._checkpoint()()

    def complete(self, last_background: Image | None) -> None:
        """Call this once the layers are closed. With the background, this part is the run's last."""
        self.save()
        if last_background is not None:
            _write_picture(self.folder / LAST_VIEW, last_background)
            self._record.until_s = None
        self._record.is_complete = True
        self._record.save(self.folder)

    def close(self) -> None:
        self._saver.shutdown()

    def _wait(self) -> None:
        saving, self._saving = self._saving, None
        if saving:
            saving.result()

    def _checkpoint(self) -> Callable[[], None]:
        """Take stock, between two frames. Returns the call that saves it."""
        notes, self._ready, record = self._ready, [], self._record
        lead_in = list(self._lead_in) if not record.blocks else []
        view, self._first_view = self._first_view.background if self._first_view else None, None
        counts, notices = {path: each.frames_kept or 0 for path, each in self.layers.items()}, self._notices()

        def save() -> None:
            with writing(self.folder):
                # A chunk made its own. If that has gone, another run owns the state, and it must fail.
                if record.is_in_place:
                    self.folder.mkdir(exist_ok=True)
                for path, count in counts.items():
                    record.layers[path.name] = _flushed(path, record.layers.get(path.name, 0), count)
            if view is not None:
                _write_picture(self.folder / FIRST_VIEW, view)
            if notes:
                if lead_in:
                    write_notes(self.folder / LEAD_IN, lead_in)
                write_notes(block_path(self.folder, len(record.blocks)), notes)
                record.blocks.append(len(notes))
            record.notices = notices
            _flush_names(self.folder)
            record.save(self.folder)
            for folder in (self.folder, *self.folder.parents[:2]):
                _flush_names(folder)

        return save

    def _notices(self) -> list[Notice]:
        """Those that the last pass cannot find for itself."""
        run = self._run
        return [
            *coded(
                "input",
                run.source.repair_warnings if isinstance(run.source, FileSource) else run.source.warnings,
            ),
            *coded("output", (text for writer in self.layers.values() for text in writer.warnings)),
            *(notice for notice in run.chain.notices if notice.code == "other_scene"),
        ]


def _write_picture(path: Path, picture: Image) -> None:
    write_whole(path, cv2.imencode(".png", picture)[1].tobytes())


def _flushed(layer: Path, flushed_before: int, pictures: int) -> int:
    """Put a layer on the disk. Returns how many of its bytes, or of its pictures, are now safe."""
    if not layer.is_dir():
        return _flush(layer) if layer.exists() else 0
    for number in range(flushed_before + 1, pictures + 1):
        _flush(layer / f"{number:06}.png")
    _flush_names(layer)
    return pictures


def _flush(path: Path) -> int:
    with path.open("r+b") as file:
        size = os.fstat(file.fileno()).st_size
        os.fsync(file.fileno())
    return size


def _flush_names(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network disks cannot, and need not.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
