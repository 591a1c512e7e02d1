"""Several video files as one `Source`, as dash cameras and recorders split a recording."""

import math
from bisect import bisect_right
from collections.abc import Generator
from contextlib import closing
from threading import Event
from typing import Self

import numpy as np

from bgsep.errors import InputError
from bgsep.frames import Frame
from bgsep.span import WHOLE, Span
from bgsep.video.files.seams import Layout, Member
from bgsep.video.files.sound import JoinedSound, Stretch
from bgsep.video.files.source import FileSource
from bgsep.video.source import same_time_s


class JoinedSource:
    """A `Source` that plays the files of a layout, or the `span` of them. Each follows the last at once."""

    def __init__(
        self,
        layout: Layout,
        span: Span = WHOLE,
        decodes_ahead: bool = True,
        planar: bool = False,
        gpu: int | None = None,
    ) -> None:
        self.layout, self._span, self._options = layout, span, (decodes_ahead, planar, gpu)
        self._members, self.size, self.fps = layout.members, layout.size, layout.members[0].fps
        self.end_s = min(self._members[-1].end_s, span.end_s or math.inf)
        self.expected_frames = max(round((self.end_s - span.start_s) * self.fps), 1)
        self._faults: list[str] = []
        self.origin_s = 0.0
        """The time in the recording of the span's first frame."""
        if span != WHOLE:
            with closing(self._timed(None)) as frames:
                if (first := next(frames, None)) is None:
                    raise InputError(
                        f"The joined files have no frame {span}: they last {self._members[-1].end_s:g} s."
                    )
            self.origin_s = first.time_s

    @property
    def warnings(self) -> list[str]:
        return [*self.layout.warnings, *self._faults]

    @property
    def starts_s(self) -> dict[str, float]:
        """When each file takes over, in the whole recording."""
        return {str(member.path): round(member.start_s, 6) for member in self._members}

    @property
    def soundtrack(self) -> JoinedSound | None:
        stretches = tuple(
            Stretch(member.sound.after(member.skipped_s), member.start_s, member.end_s)
            for member in self._members
            if member.sound
        )
        return JoinedSound(stretches).after(self.origin_s) if stretches else None

    def locate(self, time_s: float) -> tuple[Member, float]:
        """The file that is shown at this time of a pass, and the time in it."""
        time_s += self.origin_s
        index = bisect_right(self._members, time_s + same_time_s(self.fps), key=lambda each: each.start_s)
        member = self._members[max(index - 1, 0)]
        return member, max(time_s - member.zero_s, 0.0)

    def starting_at(self, start_s: float) -> Self:
        """The same, from this time of the recording."""
        return type(self)(self.layout, Span(start_s, self._span.end_s), *self._options)

    def key_frame_before(self, time_s: float) -> float:
        member, own_s = self.locate(time_s - self.origin_s)
        return member.zero_s + self._open(member, WHOLE).key_frame_before(own_s)

    def frames(self) -> Generator[Frame, None, None]:
        self._faults = []
        with closing(self._timed(self._faults)) as frames:
            for frame in frames:
                yield Frame(frame.picture, frame.time_s - self.origin_s)

    def sample_frames(
        self, count: int, before_s: float = math.inf, stop: Event | None = None
    ) -> Generator[Frame, None, None]:
        """Yield the first frame and others from all over the span, up to `count` in all and in order."""
        end_s, latest_s = min(self.end_s - self.origin_s, before_s), -1.0
        for aim_s in np.linspace(0, end_s, count, endpoint=False).tolist():
            if aim_s > latest_s and not (aim_s and stop and stop.is_set()):
                with closing(self._timed(None, self.origin_s + aim_s)) as frames:
                    frame = next(frames, None)
                if frame and latest_s < frame.time_s - self.origin_s < end_s:
                    latest_s = frame.time_s - self.origin_s
                    yield Frame(frame.image, latest_s)

    def _timed(self, faults: list[str] | None, start_s: float = 0.0) -> Generator[Frame, None, None]:
        """Yield frames with their times in the whole recording, and note the faults of each file."""
        start_s = max(start_s, self._span.start_s)
        for member in self._members:
            if self._span.is_over_at(member.start_s, self.fps):
                return
            own = Span(max(start_s - member.zero_s, member.skipped_s))
            if own.starts_after(member.length_s - 1 / member.fps, member.fps):
                continue
            source = self._open(member, own)
            with closing(source.frames()) as frames:
                for frame in frames:
                    time_s = member.zero_s + source.origin_s + frame.time_s
                    if self._span.is_over_at(time_s, self.fps):
                        break
                    yield Frame(frame.picture, time_s)
            if faults is not None:
                faults += source.warnings

    def _open(self, member: Member, span: Span) -> FileSource:
        decodes_ahead, planar, gpu = self._options
        return FileSource(member.path, member.fps, decodes_ahead, span, planar, gpu)
