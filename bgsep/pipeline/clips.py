"""The writers of clips/: a video of each event, copied from the input if its format allows, else encoded."""

from contextlib import closing
from pathlib import Path

from bgsep.files import writing
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Separated
from bgsep.pipeline.outputs import Writer
from bgsep.tracking.records import Event
from bgsep.video.files.source import FileSource
from bgsep.video.source import Source
from bgsep.video.writing.excerpts import CannotCopy, Excerpts
from bgsep.video.writing.reel import Reel
from bgsep.video.writing.sinks import Mp4Sink


def open_clips(folder: Path, job: Job, source: Source) -> Writer:
    with writing(folder):
        folder.mkdir(exist_ok=True)
    sound = None
    if isinstance(source, FileSource):
        sound = source.soundtrack
        # A deep measurement is stretched to be seen, and a copy of it would look blank.
        if not source.band and (excerpts := Excerpts.of(source.path, source.fps, job.span, sound)):
            return CopiedClips(folder, excerpts, job, source)
    return EncodedClips(folder, Reel(source.size, source.fps, job.threads, sound))


def _name(event: Event, suffix: str = ".mp4") -> str:
    return f"event_{event.number:04}{suffix}"


class CopiedClips:
    """Cuts each event out of the input file, once it has ended."""

    def __init__(self, folder: Path, excerpts: Excerpts, job: Job, source: FileSource) -> None:
        self._folder, self._excerpts, self._job, self._source = folder, excerpts, job, source
        self._encoded = 0
        self._first_fault = ""
        self._sound_warnings: list[str] = []

    @property
    def warnings(self) -> list[str]:
        encoded = (
            f"{self._encoded} of the clips could not be copied, and had to be encoded: {self._first_fault}."
        )
        return [encoded] * bool(self._encoded) + self._sound_warnings[:1]

    def write(self, separated: Separated) -> None:
        """The frames are not needed."""

    def write_event(self, event: Event) -> None:
        path = self._folder / _name(event, self._excerpts.suffix)
        try:
            with writing(path):
                self._sound_warnings += self._excerpts.copy(path, event.start.time_s, event.end.time_s)
        except CannotCopy as fault:
            self._encoded, self._first_fault = self._encoded + 1, self._first_fault or str(fault)
            self._encode(event)

    def close(self) -> None:
        """Each clip was finished as it came."""

    def _encode(self, event: Event) -> None:
        """Decode the input again as the run did, as its timestamps cannot be trusted for a seek."""
        job, start_s, sound = self._job, event.start.time_s, self._source.soundtrack
        source = FileSource(self._source.path, job.fallback_fps, not job.threads, job.span)
        path = self._folder / _name(event)
        sink = Mp4Sink(path, source.size, source.fps, job.threads, sound and sound.after(start_s))
        with closing(sink), closing(source.frames()) as frames:
            for number, frame in zip(range(1, event.end.frame + 1), frames, strict=False):
                if number >= event.start.frame:
                    sink.write(frame.image, frame.time_s - start_s)
        self._sound_warnings += sink.warnings


class EncodedClips:
    """Writes each event while it goes on, from a reel of the frames that an event could still take in."""

    def __init__(self, folder: Path, reel: Reel) -> None:
        self._folder, self._reel = folder, reel

    @property
    def warnings(self) -> list[str]:
        return self._reel.warnings[:1]

    def write(self, separated: Separated) -> None:
        findings = separated.findings
        assert findings
        self._reel.add(separated.frame.image, separated.frame.time_s)
        if findings.ongoing:
            self._record(findings.ongoing)
        self._reel.forget_before(findings.undecided_from_s)

    def write_event(self, event: Event) -> None:
        self._record(event)
        self._reel.stop()

    def close(self) -> None:
        self._reel.close()

    def _record(self, event: Event) -> None:
        if not self._reel.is_recording:
            self._reel.start(self._folder / _name(event), event.start.time_s)
        self._reel.write_until(event.end.time_s)
