"""The writers of clips/: a video of each event, copied from the input if its format allows, else encoded."""

from contextlib import closing
from pathlib import Path

from bgsep.files import writing
from bgsep.outputs.writer import Context, Writer
from bgsep.stages.stage import Findings, Separated
from bgsep.tracking.records import Activity, Event
from bgsep.video.files.source import FileSource
from bgsep.video.writing.excerpts import CannotCopy, Excerpts
from bgsep.video.writing.reel import Reel
from bgsep.video.writing.sinks import Mp4Sink


def open_clips(folder: Path, run: Context) -> Writer:
    with writing(folder):
        folder.mkdir(exist_ok=True)
    source, sound = run.source, None
    if isinstance(source, FileSource):
        sound = source.soundtrack
        # A deep measurement is stretched to be seen, and a copy of it would look blank.
        if not source.band and (excerpts := Excerpts.of(source.path, source.fps, run.span, sound)):
            return CopiedClips(folder, excerpts, run, source)
    return EncodedClips(folder, Reel(source.size, source.fps, run.threads, sound))


def _name(event: Event, suffix: str = ".mp4") -> str:
    return f"event_{event.number:04}{suffix}"


class CopiedClips(Writer):
    """Cuts each event out of the input file, once it has ended."""

    def __init__(self, folder: Path, excerpts: Excerpts, run: Context, source: FileSource) -> None:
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
        path = self._folder / _name(event, self._excerpts.suffix)
        try:
            with writing(path):
                self._sound_warnings += self._excerpts.copy(path, event.start.time_s, event.end.time_s)
        except CannotCopy as fault:
            self._encoded, self._first_fault = self._encoded + 1, self._first_fault or str(fault)
            self._encode(event)

    def _encode(self, event: Event) -> None:
        """Decode the input again as the run did, as its timestamps cannot be trusted for a seek."""
        run, start_s, sound = self._run, event.start.time_s, self._source.soundtrack
        source = FileSource(self._source.path, self._source.fps, not run.threads, run.span)
        path = self._folder / _name(event)
        sink = Mp4Sink(path, source.size, source.fps, run.threads, sound and sound.after(start_s))
        with closing(sink), closing(source.frames()) as frames:
            for number, frame in zip(range(1, event.end.frame + 1), frames, strict=False):
                if number >= event.start.frame:
                    sink.write(frame.image, frame.time_s - start_s)
        self._sound_warnings += sink.warnings


class EncodedClips(Writer):
    """Writes each event while it goes on, from a reel of the frames that an event could still take in."""

    def __init__(self, folder: Path, reel: Reel) -> None:
        self._folder, self._reel = folder, reel

    @property
    def warnings(self) -> list[str]:
        return self._reel.warnings[:1]

    def write(self, separated: Separated) -> None:
        activity = separated.findings.one(Activity)
        self._reel.add(separated.frame.image, separated.frame.time_s)
        if activity.ongoing:
            self._record(activity.ongoing)
        self._reel.forget_before(activity.undecided_from_s)

    def write_findings(self, findings: Findings) -> None:
        for event in findings.all(Event):
            self._record(event)
            self._reel.stop()

    def close(self) -> None:
        self._reel.close()

    def _record(self, event: Event) -> None:
        if not self._reel.is_recording:
            self._reel.start(self._folder / _name(event), event.start.time_s)
        self._reel.write_until(event.end.time_s)
