"""Decode a recording's sound, and lay it on the timeline of its frames."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import av
import numpy as np
from av.container import InputContainer
from av.stream import Discard, Disposition
from numpy.typing import NDArray

from bgsep.errors import InputError
from bgsep.video.files.container import Container, open_container
from bgsep.video.source import Clock, longest_step_s, with_pauses

Samples: TypeAlias = NDArray[np.float32]
"""A row for each instant, and a column for each channel."""

_SAMPLE_RATES = (48_000, 44_100)  # any other becomes the first
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}  # any other is mixed down to stereo
_MOST_PLACED_CHANNELS = 8
_LEAD_IN_S = 1.0  # A decoder needs a few packets before its sound is right.
# Sound that is nearer than this to its timestamp runs on unbroken, as each correction is a click.
_DRIFT_S = 0.04
_RESTART_S = 0.25  # A longer step back is the start of another recording.


@dataclass(frozen=True)
class Soundtrack:
    """The sound of a video file, from the moment of one of its frames."""

    path: Path
    fps: float
    start_stamp_s: float
    """That moment, by the file's timestamps."""

    def after(self, seconds: float) -> Self:
        """The same sound from a later moment, for a video that starts there."""
        return replace(self, start_stamp_s=self.start_stamp_s + seconds)


class Stretch(NamedTuple):
    """Where a soundtrack is heard in a new video."""

    track: Soundtrack
    from_s: float = 0.0
    until_s: float = math.inf


@dataclass(frozen=True)
class JoinedSound:
    """The sound of several files, one after another."""

    stretches: tuple[Stretch, ...]

    def after(self, seconds: float) -> "JoinedSound":
        return JoinedSound(
            tuple(
                Stretch(track.after(max(seconds - from_s, 0)), max(from_s - seconds, 0), until_s - seconds)
                for track, from_s, until_s in self.stretches
                if until_s > seconds
            )
        )


Sound: TypeAlias = Soundtrack | JoinedSound


class _Piece(NamedTuple):
    start: int
    """The place of its first sample in the new video. It is negative for sound from before that."""
    samples: Samples


class _Fault(NamedTuple):
    time_s: float
    sentence: str = ""
    damaged: Path | None = None

    def told(self, skipped_s: float) -> str:
        return self.sentence or (
            f"The sound of {self.damaged} is damaged, first at {self.time_s - skipped_s:.1f} s of the "
            "result; what could not be decoded is silent."
        )


class SoundReader:
    """Decodes a soundtrack at one rate and layout, which the first sound sets. It keeps the first fault."""

    def __init__(self, sound: Sound) -> None:
        self._stretches = sound.stretches if isinstance(sound, JoinedSound) else (Stretch(sound),)
        self.rate, self.layout = 0, ""
        self.fault: _Fault | None = None
        self._resampler = av.AudioResampler()
        self._resampled: tuple[str, str, int] | None = None

    def pieces(self) -> Generator[_Piece, None, None]:
        for track, from_s, until_s in self._stretches:
            self._soundtrack, self._path, self._from_s, earlier = track, track.path, from_s, self.fault
            self._resampled = None
            with closing(self._pieces_of_file()) as pieces:
                for place, samples in pieces:
                    start = round(from_s * self.rate) + max(place, 0)
                    if (room := until_s * self.rate - start) < 1:
                        break
                    samples = samples[max(-place, 0) :]
                    yield _Piece(start, samples[: round(min(room, len(samples)))])
            self.fault = earlier or self.fault

    def _pieces_of_file(self) -> Generator[_Piece, None, None]:
        place, next_s = 0, None
        try:
            for time_s, frame in self._frames():
                if time_s is None:
                    time_s = next_s or 0.0
                try:
                    samples = self._samples(frame)
                except (av.FFmpegError, ValueError):  # Damage can pass for an impossible format.
                    self._note_damage(time_s)
                    continue
                if next_s is None or abs(time_s - next_s) > _DRIFT_S:
                    place, next_s = round(time_s * self.rate), time_s
                if place + len(samples) > 0:
                    yield _Piece(place, samples)
                place, next_s = place + len(samples), next_s + frame.samples / frame.sample_rate
        except InputError as error:
            self.fault = _Fault(-math.inf, f"The sound is missing: {error}")

    def _frames(self) -> Iterator[tuple[float | None, av.AudioFrame]]:
        """Yield frames with their times in the new video, from before its start if there is sound there."""
        with closing(self._decoded(seeks=True)) as frames:
            # Without an index, a seek may overshoot. Then the file is read from its beginning instead.
            if (first := next(frames, None)) and first[0] is not None and first[0] <= 0:
                yield from chain([first], frames)
                return
        self.fault = None
        yield from self._decoded(seeks=False)

    def _decoded(self, seeks: bool) -> Generator[tuple[float | None, av.AudioFrame], None, None]:
        start_s = self._soundtrack.start_stamp_s
        with open_container(self._path) as container:
            if (track := self._choose_track(container.file)) is None:
                return
            if seeks:
                is_far_in = start_s - _LEAD_IN_S > (container.file.start_time or 0) / av.time_base
                if container.stamps_may_restart or not (is_far_in and container.seek(start_s - _LEAD_IN_S)):
                    return
            for stream in container.file.streams:
                if stream.index != track.index:
                    stream.discard = Discard.all
            tick_s, time_s = float(track.time_base or 0), 0.0
            for packet, shift_s in _unbroken(container, track, self._soundtrack):
                if packet.pts is not None:
                    time_s = packet.pts * tick_s + shift_s - start_s
                    if time_s + (packet.duration or 0) * tick_s < -_LEAD_IN_S:
                        continue
                try:
                    frames = track.codec_context.decode(packet)
                except av.FFmpegError:
                    self._note_damage(time_s)
                    continue
                for frame in frames:
                    yield None if frame.pts is None else frame.pts * tick_s + shift_s - start_s, frame

    def _choose_track(self, file: InputContainer) -> av.AudioStream | None:
        """The track that a player would play."""
        tracks = [track for track in file.streams.audio if track.codec_context]
        if file.streams.audio and not tracks:
            sentence = f"The sound of {self._path} was left out: FFmpeg has no decoder for it."
            self.fault = _Fault(-math.inf, sentence)
        return max(tracks, key=lambda track: bool(track.disposition & Disposition.default), default=None)

    def _note_damage(self, time_s: float) -> None:
        if time_s >= 0 and not self.fault:
            self.fault = _Fault(time_s + self._from_s, damaged=self._path)

    def _samples(self, frame: av.AudioFrame) -> Samples:
        channels = frame.layout.nb_channels
        if not self.rate:
            self.rate = frame.sample_rate if frame.sample_rate in _SAMPLE_RATES else _SAMPLE_RATES[0]
            self.layout = _LAYOUTS.get(channels, "stereo")
        # FFmpeg mixes only channels whose places it knows. Those of a larger array are averaged.
        is_array = channels > _MOST_PLACED_CHANNELS
        if (kind := (frame.format.name, frame.layout.name, frame.sample_rate)) != self._resampled:
            self._resampler = av.AudioResampler("flt", frame.layout if is_array else self.layout, self.rate)
            self._resampled = kind
        frame.pts = None
        wanted = av.AudioLayout(self.layout).nb_channels
        parts = [part.to_ndarray().ravel() for part in self._resampler.resample(frame)]
        samples = np.concatenate([np.empty(0, np.float32), *parts]).reshape(
            -1, channels if is_array else wanted
        )
        samples = np.nan_to_num(samples).clip(-1, 1)  # The encoder fails on anything but a number.
        if is_array:
            samples = samples.mean(axis=1, keepdims=True).repeat(wanted, axis=1)
        return np.asarray(samples, np.float32)


def _unbroken(
    container: Container, track: av.AudioStream, soundtrack: Soundtrack
) -> Iterator[tuple["av.Packet[Any]", float]]:
    """Yield the track's packets, each with what must be added to its stamp where recordings were joined."""
    tick_s, shift_s, end_s = float(track.time_base or 0), 0.0, None
    packets = (packet for packet in container.packets() if packet.stream.index == track.index)
    marked = with_pauses(
        packets, lambda each: None if each.pts is None else each.pts * tick_s, soundtrack.fps
    )
    with closing(_shifts_of_the_picture(soundtrack)) as shifts_s:
        for packet, ends_a_pause in marked:
            if packet.pts is not None:
                stamp_s = packet.pts * tick_s
                if end_s is not None and not ends_a_pause and _is_a_joint(stamp_s - end_s, soundtrack.fps):
                    shift_s = next(shifts_s, shift_s + end_s - stamp_s)
                end_s = stamp_s + (packet.duration or 0) * tick_s
            yield packet, shift_s


def _shifts_of_the_picture(soundtrack: Soundtrack) -> Generator[float, None, None]:
    """Yield how far the frames' times are ahead of their stamps, after each joint."""
    clock, first_s, last_s = Clock(soundtrack.fps), None, 0.0
    with open_container(soundtrack.path) as container:
        packets = (each for each in container.packets() if each.stream.index == container.video.index)
        stamps_s = (each.dts * float(each.time_base) for each in packets if each.dts is not None)
        for stamp_s, ends_a_pause in with_pauses(stamps_s, float, soundtrack.fps):
            time_s = clock.tick(stamp_s, ends_a_pause)
            if first_s is None:
                first_s = stamp_s
            elif not ends_a_pause and _is_a_joint(stamp_s - last_s, soundtrack.fps):
                yield first_s + time_s - stamp_s
            last_s = stamp_s


def _is_a_joint(step_s: float, fps: float) -> bool:
    return not -_RESTART_S <= step_s <= longest_step_s(fps)
