"""The frames that every method gets."""

from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from threading import Event

from bgsep.compare.schedule import Schedule
from bgsep.errors import InputError
from bgsep.pipeline.loop import Stopped
from bgsep.pipeline.run import Progress
from bgsep.video.source import Source


@dataclass(frozen=True)
class Footage:
    source: Source
    schedule: Schedule

    def check_length(self, frames_read: int) -> None:
        if frames_read != self.schedule.frames:
            raise InputError(
                f"The input changed while it was being compared: it gave {self.schedule.frames} frames, "
                f"then {frames_read}."
            )


def count_frames(source: Source, max_frames: int | None, progress: Progress, stop: Event) -> int:
    """Decode the input once, as a header's length is only a guess."""
    expected = min(filter(None, [source.expected_frames, max_frames]), default=None)
    count = 0
    with closing(source.frames()) as frames:
        for count, _ in enumerate(islice(frames, max_frames), start=1):
            if stop.is_set():
                raise Stopped
            progress(count, expected)
    return count
