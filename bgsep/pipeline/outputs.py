"""The table of outputs: everything that `--outputs` can ask for.

To add an output, write its `Writer` and give it a row in `OUTPUTS`. It need not be a picture. The flag,
the guard on the folder, `--overwrite` and the resuming of a batch all follow from the row.

`--help` imports this module, so a row imports its writer only when it is opened.
"""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

if TYPE_CHECKING:
    from bgsep.pipeline.job import Job
    from bgsep.pipeline.loop import Separated
    from bgsep.pipeline.summary import Summary
    from bgsep.tracking.records import Event
    from bgsep.video.source import Source


class Format(StrEnum):
    """The values of `--format`: how pictures are stored."""

    MP4 = "mp4"
    PNG = "png"


class Needs(IntEnum):
    """What must be worked out for an output. Each includes those before it, and is worked out only once."""

    MASKS = 0
    OBJECTS = 1
    EVENTS = 2


class Writer(Protocol):
    """Writes one output of one run. It raises `OutputError` when it cannot."""

    def write(self, separated: "Separated") -> None:
        """Take the next frame and its result. This is called on the writer thread."""

    def close(self) -> None:
        """Finish the files. This is called however the run ends."""

    @property
    def warnings(self) -> Sequence[str]:
        """Sentences for the summary, which are read after `close`."""


@runtime_checkable
class KeepsFrames(Protocol):
    """A `Writer` with a picture for each frame. A full disk may cost it frames that it had already taken."""

    @property
    def frames_kept(self) -> int:
        """How many frames can be read back. This is read after `close`, and frames.csv is cut to it."""


@runtime_checkable
class TakesEvents(Protocol):
    """A `Writer` of an output that needs events."""

    def write_event(self, event: "Event") -> None:
        """Take an event that has ended. The last one may come just before `close`."""


@runtime_checkable
class TakesLogs(Protocol):
    """A `Writer` of an output that shows what frames.csv and summary.json hold."""

    def write_row(self, row: Mapping[str, Any]) -> None:
        """Take the row of the frame that was just written, by the names of its columns."""

    def write_summary(self, summary: "Summary") -> None:
        """Take the summary, after `close` and before it is saved."""


@dataclass(frozen=True)
class Place:
    """What an output owns in a run's folder: one file, or some of the files in one subfolder."""

    name: str
    own_files: Callable[[Path], list[Path]] | None = None
    """For a subfolder, lists the output's files in it. Any others there are the user's, and are kept."""

    @property
    def is_folder(self) -> bool:
        return self.own_files is not None

    def files_in(self, run_folder: Path) -> list[Path]:
        """Those of the output's files that exist."""
        path = run_folder / self.name
        if self.own_files is None:
            return [path] if os.path.lexists(path) else []
        return self.own_files(path) if path.is_dir() else []


@dataclass(frozen=True)
class Output:
    """One row of the table, whose key is the output's name."""

    place: Callable[[Format], Place]
    open: Callable[[Path, "Job", "Source"], Writer]
    """Takes the path of the place, the job and its input. It is called when the first result is ready."""
    needs: Needs = Needs.MASKS
    """Anything more than masks comes in `Separated.findings`."""
    draws: bool = True
    """Whether it draws pictures. If no output of a run does, the backgrounds are not drawn either."""
    is_layer: bool = False
    """Whether it is stored just as `--format` says."""


def _layer(name: str, suffix: str = "mp4") -> Output:
    """A picture for each frame, kept as a video or as a folder of PNG files."""

    def place(file_format: Format) -> Place:
        return Place(f"{name}.{suffix}") if file_format is Format.MP4 else Place(name, _numbered_pngs)

    def open_writer(path: Path, job: "Job", source: "Source") -> Writer:
        from bgsep.pipeline.layers import LayerWriter

        return LayerWriter(name, path, job, source)

    return Output(place, open_writer, is_layer=suffix == "mp4")


def _numbered_pngs(folder: Path) -> list[Path]:
    from bgsep.video.writing.sinks import numbered_pngs

    return numbered_pngs(folder)


def _open_objects(path: Path, job: "Job", source: "Source") -> Writer:
    from bgsep.pipeline.tables import ObjectWriter

    return ObjectWriter(path)


def _open_events(path: Path, job: "Job", source: "Source") -> Writer:
    from bgsep.pipeline.tables import EventWriter

    return EventWriter(path, job.span.start_s)


def _open_clips(path: Path, job: "Job", source: "Source") -> Writer:
    from bgsep.pipeline.clips import open_clips

    return open_clips(path, job, source)


def _numbered_clips(folder: Path) -> list[Path]:
    """The clips, and the drafts of them that a killed run left."""
    clip = r"event_[0-9]{4,}\.(mp4|mov)"
    return [file for file in folder.iterdir() if re.fullmatch(rf"{clip}|\.{clip}\.[0-9]+\.part", file.name)]


def _open_report(path: Path, job: "Job", source: "Source") -> Writer:
    from bgsep.pipeline.report.writer import ReportWriter

    return ReportWriter(path, job, source)


OUTPUTS: dict[str, Output] = {
    "background": _layer("background"),
    "foreground": _layer("foreground"),
    "mask": _layer("mask"),
    "overlay": _layer("overlay"),
    "cutout": _layer("cutout", "mov"),
    "objects": Output(lambda _: Place("objects.csv"), _open_objects, Needs.OBJECTS, draws=False),
    "events": Output(lambda _: Place("events.csv"), _open_events, Needs.EVENTS, draws=False),
    "clips": Output(lambda _: Place("clips", _numbered_clips), _open_clips, Needs.EVENTS, draws=False),
    "report": Output(lambda _: Place("report.html"), _open_report, Needs.EVENTS),
}
DEFAULT_OUTPUTS = ("background", "foreground")


def all_places() -> list[Place]:
    """Every place that some output has in some format."""
    return [output.place(file_format) for output in OUTPUTS.values() for file_format in Format]
