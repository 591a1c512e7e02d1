"""Carry a recording's sound into a video that is made from its frames.

The sound is always decoded, laid on the frames' timeline and encoded as AAC. Copied packets could not be
cut at a frame, nor checked for damage, and many codecs do not fit an MP4 or do not play in a browser.
"""

from collections import deque
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
from av.container import OutputContainer

from bgsep.video.files.sound import Samples, Sound, SoundReader

_BITS_A_CHANNEL = 80_000
_MOST_PLAYHEADS = 8


class _Playhead:
    """A reader of a sound from `origin_s` on, and the piece that it has reached."""

    def __init__(self, sound: Sound, origin_s: float = 0.0) -> None:
        self.reader = SoundReader(sound.after(origin_s))
        self.origin_s = self.reached_s = origin_s
        self.pieces = self.reader.pieces()
        self.piece = next(self.pieces, None)


class Playheads:
    """Readers of one sound that the clips of a run pass on, so that none reads the file from its start again.

    Each moves only forward. There are several if the events of zones overlap.
    """

    def __init__(self, sound: Sound) -> None:
        self._sound, self._idle = sound, list[_Playhead]()

    def take(self, start_s: float) -> _Playhead:
        if not (behind := [head for head in self._idle if head.reached_s <= start_s]):
            return _Playhead(self._sound, start_s)
        self._idle.remove(head := max(behind, key=lambda head: head.reached_s))
        return head

    def give_back(self, head: _Playhead) -> None:
        self._idle.append(head)
        if len(self._idle) > _MOST_PLAYHEADS:
            self._idle.pop(0).pieces.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().pieces.close()


class Cue(NamedTuple):
    """A shared sound from this time on."""

    playheads: Playheads
    start_s: float


class SoundWriter:
    """Adds a soundtrack to a video while that is written. A fault in the sound is only ever a warning.

    Make it before the first packet is muxed. Call `write_until` as the frames are written, `finish` after
    the last one, and `close` in any case.
    """

    def __init__(self, sound: Sound | Cue, output: OutputContainer) -> None:
        self._lender = sound.playheads if isinstance(sound, Cue) else None
        self._head = sound.playheads.take(sound.start_s) if isinstance(sound, Cue) else _Playhead(sound)
        self._output, self._reader = output, self._head.reader
        self._written, self._skipped_s = 0, 0.0
        self._cuts = deque[tuple[float, float]]()
        self._fault: str | None = None
        if isinstance(sound, Cue):
            self._skip(sound.start_s - self._head.origin_s)
        self._stream = self._add_stream() if self._head.piece else None

    @property
    def has_sound(self) -> bool:
        return self._stream is not None

    @property
    def warnings(self) -> list[str]:
        return [self._fault] if self._fault else []

    def leave_out(self, at_s: float, length_s: float) -> None:
        """Skip so much of the sound at this time of the video, which must not have been written yet."""
        self._cuts.append((at_s, length_s))

    def write_until(self, time_s: float) -> None:
        """Write the sound up to this time of the video. Gaps become silence, and overlaps are dropped."""
        while self._cuts and self._cuts[0][0] < time_s:
            at_s, length_s = self._cuts.popleft()
            self._write_until(at_s)
            self._skip(length_s)
        self._write_until(time_s)

    def finish(self) -> None:
        if self._stream and self._written:
            self._output.mux(self._stream.encode(None))

    def close(self) -> None:
        if self._lender:
            self._lender.give_back(self._head)
        else:
            self._head.pieces.close()

    def _write_until(self, time_s: float) -> None:
        head, rate = self._head, self._reader.rate
        end, skipped = round(time_s * rate), round(self._skipped_s * rate)
        while head.piece and self._written < end:
            start, samples = head.piece.start - skipped, head.piece.samples
            if start > self._written:
                silence = min(start, end, self._written + rate) - self._written
                self._encode(np.zeros((silence, samples.shape[1]), np.float32))
            elif start + len(samples) > self._written:
                self._encode(samples[self._written - start : end - start])
            else:
                head.piece = next(head.pieces, None)
        head.reached_s = head.origin_s + self._skipped_s + max(time_s, 0)
        if not self._fault and (fault := self._reader.fault) and fault.time_s < self._skipped_s + time_s:
            self._fault = fault.told(self._skipped_s)

    def _skip(self, length_s: float) -> None:
        head, reader = self._head, self._reader
        self._skipped_s += length_s
        place = round(self._skipped_s * reader.rate) + self._written
        while True:
            if reader.fault and reader.fault.damaged and reader.fault.time_s * reader.rate < place:
                reader.fault = None  # Nobody will hear it.
            if not head.piece or head.piece.start + len(head.piece.samples) > place:
                break
            head.piece = next(head.pieces, None)
        head.reached_s = head.origin_s + self._skipped_s

    def _add_stream(self) -> av.AudioStream:
        layout = av.AudioLayout(self._reader.layout)
        stream = self._output.add_stream("aac", self._reader.rate, options={"aac_coder": "fast"})
        stream.layout, stream.bit_rate = layout, _BITS_A_CHANNEL * layout.nb_channels
        return stream

    def _encode(self, samples: Samples) -> None:
        assert self._stream
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), "flt", self._reader.layout)
        frame.sample_rate, frame.time_base = self._reader.rate, Fraction(1, self._reader.rate)
        frame.pts = self._written
        self._written += len(samples)
        self._output.mux(self._stream.encode(frame))
