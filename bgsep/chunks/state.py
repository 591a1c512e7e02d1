"""The stored state of an unfinished run: what it is made from, and the parts of it that are done.

A part is one attempt at a stretch of the recording, in a folder of its own. It is of use as far as its notes
and all its layers reach. So a kill, a lost worker and a power cut all leave the same: gaps between parts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from bgsep.batch.resume import Record, changed_settings
from bgsep.chunks.notes import Note, read_notes
from bgsep.errors import OutputError
from bgsep.files import write_whole, writing
from bgsep.notices import Notice
from bgsep.outputs.numbered import named_as_pictures
from bgsep.pipeline.folder import STATE_RECORD, OutputFolder
from bgsep.pipeline.job import Job
from bgsep.video.source import same_time_s
from bgsep.video.writing.joining import frames_within

BEGINNING = -1.0
"""A time before the first frame."""
PART_RECORD, LEAD_IN, FIRST_VIEW, LAST_VIEW = "part.json", "lead-in.json.gz", "first.png", "last.png"
_AFRESH = "pass --overwrite to start again"


class RunRecord(BaseModel):
    """The keys of run.json. Later releases must go on reading version 1."""

    format_version: Literal[1] = 1
    made_from: Record


class PartRecord(BaseModel):
    """The keys of part.json. All that it tells of is on the disk before it is written."""

    after_s: float = BEGINNING
    until_s: float | None = None
    """The part is for the frames between these times. None is the end of the run."""
    is_complete: bool = False
    blocks: list[int] = []
    """The number of frames in each file of notes."""
    layers: dict[str, int] = {}
    """By name, the bytes of each video and the pictures in each folder."""
    is_in_place: bool = False
    """Whether those layers lie in the run's own folder, as a single pass writes them."""
    anchor: list[list[float]] | None = None
    """What its bearings were multiplied by."""
    device: str
    kernels: str | None
    adjusted: dict[str, Any] = {}
    """The settings that the method changed."""
    versions: dict[str, str] = {}
    notices: list[Notice] = []

    def save(self, folder: Path) -> None:
        write_whole(folder / PART_RECORD, self.model_dump_json().encode())


def block_path(folder: Path, index: int) -> Path:
    return folder / f"{index + 1:06}.json.gz"


@dataclass(frozen=True, eq=False)
class Part:
    folder: Path
    record: PartRecord
    frames: int
    """How many of its frames are of use."""
    is_complete: bool

    def notes(self) -> Iterator[Note]:
        paths = (block_path(self.folder, index) for index in range(len(self.record.blocks)))
        return islice(chain.from_iterable(map(read_notes, paths)), self.frames)

    def lead_in(self) -> list[Note]:
        """The last seconds before its own frames, as it saw them."""
        return [] if self.record.after_s == BEGINNING else read_notes(self.folder / LEAD_IN)

    @cached_property
    def last(self) -> Note:
        left = self.frames
        for index, count in enumerate(self.record.blocks):
            if left <= count:
                return read_notes(block_path(self.folder, index))[left - 1]
            left -= count
        raise AssertionError

    def reach_s(self, fps: float) -> float:
        """The time after which the next part must start."""
        if self.is_complete:
            return math.inf if self.record.until_s is None else self.record.until_s
        return self.last.row.time_s + same_time_s(fps)


class Gap(NamedTuple):
    after_s: float
    until_s: float


def begin(folder: OutputFolder, job: Job) -> None:
    with writing(folder.state):
        folder.state.mkdir(exist_ok=True)
    write_whole(folder.state / STATE_RECORD, RunRecord(made_from=Record.of(job)).model_dump_json().encode())


def exists(folder: OutputFolder) -> bool:
    return (folder.state / STATE_RECORD).is_file()


def check(folder: OutputFolder, job: Job) -> None:
    """Raise `OutputError` unless the state is of this very job."""
    path, wanted, refusal = folder.state / STATE_RECORD, Record.of(job), f"Cannot resume {folder.path}"
    try:
        stored = RunRecord.model_validate_json(path.read_bytes()).made_from
    except (OSError, ValidationError):
        raise OutputError(f"{refusal}: {path} is damaged, or from a later bgsep; {_AFRESH}.") from None
    if differences := changed_settings(stored, wanted):
        raise OutputError(
            f"{refusal}: it was begun with other settings ({', '.join(differences)}); {_AFRESH}."
        )
    for role, origin in wanted.origins.items():
        if origin.fingerprint != (earlier := stored.origins[role]).fingerprint:
            fault = (
                "has changed since it was begun" if origin.path == earlier.path else f"is not {earlier.path}"
            )
            raise OutputError(f"{refusal}: the {role.replace('_', ' ')} {origin.path} {fault}; {_AFRESH}.")


def take_in_layers(folder: OutputFolder) -> None:
    """Move a single pass's layers into its part, to free their names. A kill may come at any step."""
    for place, record in _records(folder):
        if record.is_in_place:
            with writing(place):
                for name in record.layers:
                    if (layer := folder.path / name).is_dir():
                        (place / name).mkdir(exist_ok=True)
                        for picture in folder.earlier_files(name):
                            picture.replace(place / name / picture.name)
                    elif layer.exists():
                        layer.replace(place / name)
            record.model_copy(update={"is_in_place": False}).save(place)


def survey(folder: OutputFolder, fps: float) -> tuple[list[Part], list[Gap]]:
    """The parts to use, in order; and what they leave to be done."""
    found = [_part(place, record) for place, record in _records(folder)]
    found = [part for part in found if part.frames or part.is_complete]
    parts, gaps, time_s = [], [], BEGINNING
    while time_s < math.inf:
        if rivals := [part for part in found if part.record.after_s == time_s]:
            parts.append(max(rivals, key=lambda part: (part.record.anchor is not None, part.reach_s(fps))))
            time_s = parts[-1].reach_s(fps)
        else:
            later = (part.record.after_s for part in found if part.record.after_s > time_s)
            gaps.append(Gap(time_s, time_s := min(later, default=math.inf)))
    return [part for part in parts if part.frames], gaps


def frames_noted(folder: OutputFolder) -> int:
    """A guess at how many are done, for a progress bar."""
    return sum(sum(record.blocks) for _, record in _records(folder))


def _records(folder: OutputFolder) -> Iterator[tuple[Path, PartRecord]]:
    for path in sorted(folder.state.glob(f"*/{PART_RECORD}")):
        try:
            yield path.parent, PartRecord.model_validate_json(path.read_bytes())
        except (OSError, ValidationError):
            continue  # Its stretch is done again.


def _part(place: Path, record: PartRecord) -> Part:
    noted = sum(record.blocks)
    frames = min([noted, *(_frames_in(place / name, size, record) for name, size in record.layers.items())])
    if record.is_complete and frames == noted:
        return Part(place, record, frames, True)
    # It gives up a frame, so that the next part has one even if this was the run's last.
    return Part(place, record, max(min(frames, noted - 1), 0), False)


def _frames_in(layer: Path, size: int, record: PartRecord) -> int:
    if layer.is_dir():
        numbers = {int(picture.stem) for picture in named_as_pictures(layer)}
        return next((count for count in range(size) if count + 1 not in numbers), size)
    if record.is_complete and layer.is_file() and layer.stat().st_size == size:
        return sum(record.blocks)
    return frames_within(layer, size)
