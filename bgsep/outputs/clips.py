"""The writers of clips/: a video of each event, copied from the input if its format allows, else encoded."""

import itertools
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from bgsep.files import writing
from bgsep.frames import Frame
from bgsep.outputs.writer import Context, Writer
from bgsep.span import WHOLE
from bgsep.stages.stage import Findings, Separated
from bgsep.tracking.records import Activity, Event
from bgsep.video.files.container import recorded_at
from bgsep.video.files.joined import JoinedSource
from bgsep.video.files.source import FileSource
from bgsep.video.live.source import LiveSource
from bgsep.video.opening import frames_from
from bgsep.video.writing.excerpts import CannotCopy, Excerpts
from bgsep.video.writing.reel import Reel

Reread = Callable[[float], Generator[Frame, None, None]]
"""Gives the run's frames from the one that is shown at this time."""


def open_clips(folder: Path, run: Context, reread: Reread | None = None) -> Writer:
    """`reread` is for a run that has no frames to give its writers."""
    with writing(folder):
        folder.mkdir(exist_ok=True)
    source, sound, began = run.source, None, datetime.now(UTC) if isinstance(run.source, LiveSource) else None
    if isinstance(source, FileSource):
        sound, began = source.soundtrack, _after(recorded_at(source.path), run.span.start_s)
        # A deep measurement is stretched to be seen, and a copy of it would look blank.
        if not source.band and (excerpts := Excerpts.of(source.path, source.fps, run.span, sound)):
            return CopiedClips(folder, excerpts, run, source, began)
    if isinstance(source, JoinedSource):
        return JoinedClips(folder, run, source)
    if reread:
        return RereadClips(folder, run, reread, began)
    return EncodedClips(folder, Reel(source.size, source.fps, run.threads, sound), began)


def _name(number: int, suffix: str = ".mp4") -> str:
    return f"event_{number:04}{suffix}"


def _after(date: datetime | None, seconds: float) -> datetime | None:
    with suppress(OverflowError):
        return date and date + timedelta(seconds=seconds)
    return None


def _tags(began: datetime | None, event: Event) -> dict[str, str]:
    """A clip is dated when its event began, so that libraries sort it with its recording."""
    date = _after(began, event.start_s)
    return {"creation_time": date.isoformat()} if date else {}


class CopiedClips(Writer):
    """Cuts each event out of the input file, once it has ended."""

    def __init__(
        self, folder: Path, excerpts: Excerpts, run: Context, source: FileSource, began: datetime | None
    ) -> None:
        self._began = began
        self._folder, self._excerpts, self._run, self._source = folder, excerpts, run, source
        self._encoded = 0
        self._first_fault = ""
        self._sound_warnings: list[str] = []

    @property
    def warnings(self) -> list[str]:
        encoded = (
            f"{self._encoded} of the clips could not be copied, and had to be encoded: {self._first_fault}."
        )
        return [encoded] * bool(self._encoded) + self._sound_warnings[:1]

    def write_findings(self, findings: Findings) -> None:
        for event in findings.all(Event):
            self._copy(event)

    def _copy(self, event: Event) -> None:
        path = self._folder / _name(event.number, self._excerpts.suffix)
        try:
            with writing(path):
                self._sound_warnings += self._excerpts.copy(
                    path, event.start_s, event.end_s, _tags(self._began, event)
                )
        except CannotCopy as fault:
            self._encoded, self._first_fault = self._encoded + 1, self._first_fault or str(fault)
            self._encode(event)

    def _encode(self, event: Event) -> None:
        """Decode the input again as the run did, as its timestamps cannot be trusted for a seek."""
        run = self._run
        source = FileSource(self._source.path, self._source.fps, not run.threads, run.span)
        with closing(source.frames()) as frames:
            shown = itertools.islice(frames, event.start_frame - 1, event.end_frame)
            self._sound_warnings += _encode(self._folder, run, event, shown, _tags(self._began, event))


def _encode(
    folder: Path, run: Context, event: Event, frames: Iterable[Frame], tags: dict[str, str]
) -> list[str]:
    """Write the event's clip from its frames, and return any warnings."""
    with closing(Reel(run.source.size, run.source.fps, run.threads, run.sound)) as reel:
        for frame in frames:
            reel.add(frame.image, frame.time_s)
            if not reel.is_recording(None):
                reel.start(None, folder / _name(event.number), event.start_s, tags)
            reel.write_until(None, frame.time_s)
            reel.forget_before(frame.time_s)
        reel.stop(None, event.end_s)
    return reel.warnings


class RereadClips(Writer):
    """Encodes each event once it has ended, from a second reading of its frames."""

    def __init__(self, folder: Path, run: Context, reread: Reread, began: datetime | None) -> None:
        self._folder, self._run, self._reread, self._began = folder, run, reread, began
        self._warnings: list[str] = []

    @property
    def warnings(self) -> list[str]:
        return self._warnings[:1]

    def write_findings(self, findings: Findings) -> None:
        for event in findings.all(Event):
            self._cut(event, _tags(self._began, event))

    def _cut(self, event: Event, tags: dict[str, str]) -> None:
        with closing(self._reread(event.start_s)) as frames:
            shown = itertools.islice(frames, event.end_frame - event.start_frame + 1)
            self._warnings += _encode(self._folder, self._run, event, shown, tags)


class JoinedClips(RereadClips):
    """Copies an event that lies in one of the joined files, and encodes one that crosses a seam."""

    def __init__(self, folder: Path, run: Context, source: JoinedSource) -> None:
        super().__init__(folder, run, partial(frames_from, source), None)
        self._source = source

    def _cut(self, event: Event, tags: dict[str, str]) -> None:
        (file, start_s), (last, end_s) = map(self._source.locate, (event.start_s, event.end_s))
        tags = _tags(_after(recorded_at(file.path), start_s - event.start_s), event)
        if (
            file == last
            and file.is_8_bit
            and (excerpts := Excerpts.of(file.path, file.fps, WHOLE, file.sound))
        ):
            path = self._folder / _name(event.number, excerpts.suffix)
            with suppress(CannotCopy), writing(path):
                self._warnings += excerpts.copy(path, start_s, end_s, tags)
                return
        super()._cut(event, tags)


class EncodedClips(Writer):
    """Writes each event while it goes on, from a reel of the frames that an event could still take in."""

    def __init__(self, folder: Path, reel: Reel, began: datetime | None) -> None:
        self._folder, self._reel, self._began = folder, reel, began
        self._last_number = 0
        self._paths: dict[str | None, Path] = {}

    @property
    def warnings(self) -> list[str]:
        return self._reel.warnings[:1]

    def write(self, separated: Separated) -> None:
        activity = separated.findings.one(Activity)
        self._reel.add(separated.frame.image, separated.frame.time_s)
        for event in activity.ongoing:
            self._record(event)
        self._reel.forget_before(activity.undecided_from_s)

    def write_findings(self, findings: Findings) -> None:
        for event in findings.all(Event):
            self._record(event)
            self._reel.stop(event.zone, event.end_s)
            self._last_number, path = event.number, self._folder / _name(event.number)
            with writing(path):
                self._paths.pop(event.zone).replace(path)

    def close(self) -> None:
        self._reel.close()

    def _record(self, event: Event) -> None:
        if not self._reel.is_recording(event.zone):
            # An event gets its number when it ends, and those of zones may end in any order.
            drafts = (self._folder / f"open_{_name(count)}" for count in itertools.count(1))
            draft = next(path for path in drafts if path not in self._paths.values())
            path = self._paths[event.zone] = (
                draft if event.zone else self._folder / _name(self._last_number + 1)
            )
            self._reel.start(event.zone, path, event.start_s, _tags(self._began, event))
        self._reel.write_until(event.zone, event.end_s)
