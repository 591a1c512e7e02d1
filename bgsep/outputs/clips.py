"""The writers of clips/: a video of each event, copied from the input if its format allows, else encoded."""

import itertools
import os
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from bgsep.files import writing
from bgsep.outputs.writer import Context, Writer
from bgsep.stages.stage import Findings, Separated
from bgsep.tracking.records import Activity, Event
from bgsep.video.files.joined import JoinedSource
from bgsep.video.files.source import FileSource
from bgsep.video.files.traits import date_tags
from bgsep.video.live.source import LiveSource
from bgsep.video.opening import Seekable, frames_from
from bgsep.video.rereading import Rereader
from bgsep.video.writing.excerpts import Excerpts
from bgsep.video.writing.likeness import CannotCopy
from bgsep.video.writing.reel import Reel
from bgsep.video.writing.sound import Playheads


def open_clips(folder: Path, run: Context, replayed: Seekable | None = None) -> Writer:
    """A run that is `replayed` has no frames to give its writers, so they read that source themselves."""
    with writing(folder):
        folder.mkdir(exist_ok=True)
    source = run.source
    if isinstance(source, FileSource) and (excerpts := Excerpts.of(source)):
        return CopiedClips(folder, run, source, excerpts)
    if isinstance(source, JoinedSource):
        return JoinedClips(folder, run, source)
    if replayed:
        return RereadClips(folder, run, _seeking(replayed))
    return EncodedClips(folder, run)


def _name(number: int, suffix: str = ".mp4") -> str:
    return f"event_{number:04}{suffix}"


def _seeking(source: Seekable) -> Rereader:
    return Rereader(partial(frames_from, source), source.fps, seeks=source.end_s is not None)


class _Clips(Writer):
    """What every way of making clips needs."""

    def __init__(self, folder: Path, run: Context) -> None:
        self._folder, self._run = folder, run
        self._sound = Playheads(run.sound) if run.sound else None
        self._began = run.traits.date if run.traits else None
        if isinstance(run.source, LiveSource):
            self._began = datetime.now(UTC)
        self._warnings: dict[str, str] = {}

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def close(self) -> None:
        if self._sound:
            self._sound.close()

    def _warn(self, warnings: list[str]) -> None:
        """Keep the first of each kind. Those of one kind differ only in a time, which follows a comma."""
        for text in warnings:
            self._warnings.setdefault(text.partition(",")[0], text)

    def _noted(self, name: str) -> Path:
        self._run.note_clip(self._folder / name)
        return self._folder / name

    def _tags(self, event: Event) -> dict[str, str]:
        return date_tags(self._began, self._run.origin_s + event.start_s)

    def _open_reel(self) -> Reel:
        return Reel(self._run.source.size, self._run.source.fps, self._run.threads, self._sound)


class RereadClips(_Clips):
    """Encodes each event once it has ended, from a second reading of its frames."""

    def __init__(self, folder: Path, run: Context, again: Rereader) -> None:
        super().__init__(folder, run)
        self._again = again

    def write_findings(self, findings: Findings) -> None:
        for event in findings.all(Event):
            self._cut(event, self._tags(event))

    def close(self) -> None:
        self._again.close()
        super().close()

    def _cut(self, event: Event, tags: dict[str, str]) -> None:
        frames = self._again.frames_from(event.start_s)
        with closing(self._open_reel()) as reel:
            for frame in itertools.islice(frames, event.end_frame - event.start_frame + 1):
                reel.add(frame.image, frame.time_s)
                if not reel.is_recording(None):
                    reel.start(None, self._noted(_name(event.number)), event.start_s, tags)
                reel.write_until(None, frame.time_s)
                reel.forget_before(frame.time_s)
            reel.stop(None, event.end_s)
        self._warn(self._run.losses + reel.warnings)

    def _copy(
        self, excerpts: Excerpts, number: int, start_s: float, end_s: float, tags: dict[str, str]
    ) -> None:
        with writing(path := self._noted(_name(number, excerpts.suffix))):
            self._warn(excerpts.copy(path, start_s, end_s, tags))


class CopiedClips(RereadClips):
    """Cuts each event out of the input file, once it has ended."""

    def __init__(self, folder: Path, run: Context, source: FileSource, excerpts: Excerpts) -> None:
        # What cannot be copied is decoded as the run did it, since a seek could not be trusted either.
        super().__init__(folder, run, Rereader(lambda _: source.afresh().frames(), source.fps, seeks=False))
        self._source, self._excerpts = source, excerpts
        self._encoded, self._first_fault = 0, ""

    @property
    def warnings(self) -> list[str]:
        encoded = (
            f"{self._encoded} of the clips could not be copied, and had to be encoded: {self._first_fault}."
        )
        return [encoded] * bool(self._encoded) + super().warnings

    def close(self) -> None:
        self._excerpts.close()
        super().close()

    def _cut(self, event: Event, tags: dict[str, str]) -> None:
        try:
            if not self._source.has_true_times(event.start_s, event.end_s):
                raise CannotCopy("its timestamps are broken")
            self._copy(self._excerpts, event.number, event.start_s, event.end_s, tags)
        except CannotCopy as fault:
            self._encoded, self._first_fault = self._encoded + 1, self._first_fault or str(fault)
            super()._cut(event, tags)


class JoinedClips(RereadClips):
    """Copies an event that lies in one of the joined files, and encodes one that crosses a seam."""

    def __init__(self, folder: Path, run: Context, source: JoinedSource) -> None:
        super().__init__(folder, run, _seeking(source))
        self._source = source
        self._file: FileSource | None = None
        self._excerpts: Excerpts | None = None

    def close(self) -> None:
        self._close_file()
        super().close()

    def _cut(self, event: Event, tags: dict[str, str]) -> None:
        (file, start_s), (last, end_s) = map(self._source.locate, (event.start_s, event.end_s))
        if self._file is None or self._file.path != file.path:
            self._close_file()
            self._file = FileSource(file.path, file.fps)
            self._excerpts = Excerpts.of(self._file)
        tags = date_tags(self._file.traits.date, start_s)
        if file == last and self._excerpts:
            with suppress(CannotCopy):
                return self._copy(self._excerpts, event.number, start_s, end_s, tags)
        return super()._cut(event, tags)

    def _close_file(self) -> None:
        if self._excerpts:
            self._excerpts.close()


class EncodedClips(_Clips):
    """Writes each event while it goes on, from a reel of the frames that an event could still take in."""

    def __init__(self, folder: Path, run: Context) -> None:
        super().__init__(folder, run)
        self._reel, self._last_number = self._open_reel(), 0
        self._paths: dict[str | None, Path] = {}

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
            self._last_number, path = event.number, self._noted(_name(event.number))
            with writing(path):
                self._paths.pop(event.zone).replace(path)

    def close(self) -> None:
        try:
            self._reel.close()
        finally:
            super().close()
            self._warn(self._run.losses * bool(self._last_number) + self._reel.warnings)

    def _record(self, event: Event) -> None:
        if not self._reel.is_recording(event.zone):
            # An event gets its number when it ends, and those of zones may end in any order.
            drafts = (f"open_{_name(count)}" for count in itertools.count(1))
            taken = {path.name for path in self._paths.values()}
            draft = next(
                name for name in drafts if name not in taken and not os.path.lexists(self._folder / name)
            )
            path = self._paths[event.zone] = self._noted(
                draft if event.zone else _name(self._last_number + 1)
            )
            self._reel.start(event.zone, path, event.start_s, self._tags(event))
        self._reel.write_until(event.zone, event.end_s)
