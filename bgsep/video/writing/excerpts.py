"""Copy a stretch of a video file into a file of its own, without encoding its pictures again.

A copy has to begin at a key frame. The frames from there to the wanted start get negative times, for which
FFmpeg writes an edit list, so that players decode them but do not show them.
"""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import av
from av.container import OutputContainer
from av.stream import Disposition

from bgsep.files import replacing
from bgsep.span import Span
from bgsep.video.files.container import Container, open_container
from bgsep.video.files.probe import probe
from bgsep.video.files.sound import Soundtrack, SoundWriter
from bgsep.video.source import is_coarse, longest_step_s

_SUFFIXES = {
    **dict.fromkeys(("h264", "hevc", "av1", "vp9", "mpeg4", "mpeg2video"), ".mp4"),
    **dict.fromkeys(("prores", "dnxhd", "mjpeg"), ".mov"),
}
_CONTAINERS = ("mov", "matroska", "flv", "mpegts", "avi")
_COPIED_SOUNDS = ("aac", "mp3")
_SOUND_LEAD_IN_S = 0.1  # A decoder needs a few packets before its sound is right.
_SEEK_BACK_S = (0, 2, 10, 60)  # Without an index, a seek may overshoot, or miss the key frame.
_MOST_REORDERED = 16  # frames
_HELD_FRAMES = 1.4
_INTERLEAVING_S = 2.0


class CannotCopy(Exception):
    """The file's packets do not match the frames that were decoded from it, or no MP4 takes them."""


class _Plan(NamedTuple):
    """The video packets to copy. Times are in the ticks of their stream."""

    seek_s: float | None
    skipped: int
    """How many come after the seek and before the key frame."""
    stamps: list[int]
    """From the key frame on, in the order of decoding."""
    first_shown: int
    start: int
    end: int
    """These two are stamps, unless they fall within a frame that is held."""


class Excerpts:
    """Cuts stretches out of one file. Their times count from the first frame of `span`."""

    def __init__(self, path: Path, suffix: str, fps: float, span: Span, sound: Soundtrack | None) -> None:
        self._path, self.suffix, self._fps, self._sound = path, suffix, fps, sound
        self._first_s = self._origin_s = probe(path, fps).first_stamp_s
        if span.start_s:
            self._origin_s = self._first_stamp_in(span)

    @classmethod
    def of(cls, path: Path, fps: float, span: Span, sound: Soundtrack | None) -> Self | None:
        """None if the file's format does not allow it."""
        with open_container(path) as container:
            video = container.video
            suffix = _SUFFIXES.get(video.codec_context.codec.canonical_name)
            if not suffix or container.format not in _CONTAINERS or is_coarse(_tick_s(container), fps):
                return None
            if container.format == "avi" and video.codec_context.has_b_frames:  # Their order is not stored.
                return None
            if container.stamps_may_restart and _has_joints(container, fps):
                return None
        try:
            return cls(path, suffix, fps, span, sound)
        except CannotCopy:
            return None

    def copy(self, target: Path, start_s: float, end_s: float, tags: dict[str, str]) -> list[str]:
        """Write the frames that are shown at these two times and all between, and return any warnings.

        Raises `CannotCopy`, or `OSError` if the target cannot be written. Either leaves no file.
        """
        plan = self._plan(self._origin_s + start_s, self._origin_s + end_s)
        try:
            with (
                replacing(target.absolute()) as draft,
                open_container(self._path) as container,
                av.open(str(draft), "w", self.suffix[1:], options={"movflags": "+faststart"}) as output,
            ):
                output.metadata.update(tags)
                return self._write(container, output, plan, self._sound and self._sound.after(start_s))
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, OSError):
                raise
            raise CannotCopy(str(error)) from error

    def _first_stamp_in(self, span: Span) -> float:
        wanted_s = self._first_s + span.start_s
        _, _, stamps, tick_s = self._read_stamps(wanted_s, wanted_s)
        inside = [s * tick_s for s in stamps if not span.starts_after(s * tick_s - self._first_s, self._fps)]
        if not inside:
            raise CannotCopy("no packet has the time of the first frame")
        return min(inside)

    def _plan(self, start_s: float, end_s: float) -> _Plan:
        slack_s = 0.25 / self._fps
        seek_s, skipped, stamps, tick_s = self._read_stamps(start_s + slack_s, end_s + slack_s)

        def shown_at(time_s: float) -> tuple[int, int]:
            """The frame's stamp, and the time in ticks."""
            stamp = max((each for each in stamps if each * tick_s <= time_s + slack_s), default=None)
            if stamp is not None and time_s - stamp * tick_s <= slack_s:
                return stamp, stamp
            following = min((each for each in stamps if each * tick_s > time_s), default=None)
            if stamp is None or following is None or (following - stamp) * tick_s * self._fps < _HELD_FRAMES:
                raise CannotCopy("its timestamps are broken")
            return stamp, round(time_s / tick_s)

        (first_shown, start), (_, end) = shown_at(start_s), shown_at(end_s)
        # A later frame is kept only if it is decoded before a wanted one, which may depend on it.
        last = max(index for index, stamp in enumerate(stamps) if stamp <= end)
        return _Plan(seek_s, skipped, stamps[: last + 1], first_shown, start, end)

    def _read_stamps(self, start_s: float, end_s: float) -> tuple[float | None, int, list[int], float]:
        """Find the last key frame up to `start_s`, and read from it to a little past `end_s`."""
        for seek_s in (*(start_s - back for back in _SEEK_BACK_S if start_s - back > self._first_s), None):
            with open_container(self._path) as container:
                if seek_s is not None and not container.seek(seek_s):
                    continue
                stamps: list[int] = []
                tick_s, skipped, late = _tick_s(container), 0, 0
                for index, packet in enumerate(_video_packets(container)):
                    stamp = _stamp(container, packet)
                    if packet.is_keyframe and stamp * tick_s <= start_s:
                        stamps, skipped = [stamp], index
                    elif stamps:
                        stamps.append(stamp)
                    late += stamp * tick_s > (end_s if stamps else start_s)
                    if late > _MOST_REORDERED:
                        break
                if stamps:
                    return seek_s, skipped, stamps, tick_s
        raise CannotCopy("no key frame comes before it")

    def _write(
        self, container: Container, output: OutputContainer, plan: _Plan, sound: Soundtrack | None
    ) -> list[str]:
        video, tick_s = container.video, _tick_s(container)
        copy = output.add_stream_from_template(video, opaque=True)
        copy.time_base = video.time_base
        if video.codec_context.name == "hevc" and video.codec_context.codec_tag == "hvc1":
            copy.codec_context.codec_tag = "hvc1"  # Apple's players take no other.
        start_s, length_s = plan.start * tick_s, (plan.end - plan.start) * tick_s + 1 / self._fps
        with ExitStack() as stack:
            writer = stack.enter_context(closing(self._open_sound(output, sound, start_s))) if sound else None
            for packet in _retimed(container, plan, round(1 / (self._fps * tick_s))):
                packet.stream, reached_s = copy, (packet.dts or 0) * tick_s
                output.mux(packet)
                if writer:
                    writer.write_until(min(reached_s, length_s))
            if writer:
                writer.write_until(length_s)
                writer.finish()
            return writer.warnings if writer else []

    def _open_sound(
        self, output: OutputContainer, sound: Soundtrack, start_s: float
    ) -> "SoundWriter | _SoundCopier":
        with open_container(self._path) as container:
            track = _played_track(container)
            fits = track and track.codec_context.codec.canonical_name in _COPIED_SOUNDS
            fits = fits and container.format != "avi"  # It has no true times for its sound.
        return _SoundCopier(self._path, output, start_s) if fits else SoundWriter(sound, output)


class _SoundCopier:
    """Stands in for a `SoundWriter`, and copies the packets from the stamp `start_s` on."""

    def __init__(self, path: Path, output: OutputContainer, start_s: float) -> None:
        self.warnings: list[str] = []
        self._output = output
        with ExitStack() as stack:
            container = stack.enter_context(open_container(path))
            track = _played_track(container)
            assert track and track.time_base
            if start_s - _INTERLEAVING_S > (container.file.start_time or 0) / av.time_base:
                container.seek(start_s - _INTERLEAVING_S)
            self._copy, self._tick_s = output.add_stream_from_template(track), float(track.time_base)
            self._start, self._last = round(start_s / self._tick_s), round(-_SOUND_LEAD_IN_S / self._tick_s)
            self._packets = (packet for packet in container.packets() if packet.stream.index == track.index)
            self._packet = next(self._packets, None)
            self.close = stack.pop_all().close

    def write_until(self, time_s: float) -> None:
        while packet := self._packet:
            stamp = self._last if packet.pts is None else packet.pts - self._start
            if stamp * self._tick_s >= time_s:
                return
            if stamp > self._last:
                packet.stream = self._copy
                packet.pts = packet.dts = self._last = stamp
                self._output.mux(packet)
            self._packet = next(self._packets, None)

    def finish(self) -> None:
        """Nothing is held back."""


def _retimed(container: Container, plan: _Plan, frame_ticks: int) -> Iterator["av.Packet[Any]"]:
    """The plan's packets, timed from its start. Times of decoding are made anew, as Matroska has none."""
    # In an open group, the frames that are shown before the key frame depend on the group before.
    kept, step = [stamp for stamp in plan.stamps if stamp >= plan.stamps[0]], max(1, frame_ticks)
    # The frames beyond the end follow at once, however long the file holds the one before them.
    times = {
        stamp: plan.end + step * turn for turn, stamp in enumerate(sorted(x for x in kept if x > plan.end), 1)
    }
    times[plan.first_shown] = plan.start
    in_order = sorted(times.get(stamp, stamp) for stamp in kept)
    # Each packet is decoded a fixed number of frames before its turn to be shown.
    depth = max(index - bisect_left(in_order, times.get(stamp, stamp)) for index, stamp in enumerate(kept))
    turns = iter([*range(in_order[0] - depth * step, in_order[0], step), *in_order])
    ends = dict(pairwise([*in_order, max(in_order[-1], plan.end) + step]))
    if plan.end > in_order[-1]:  # An MP4 takes a length only from the packet that is decoded last.
        ends[times.get(kept[-1], kept[-1])] = plan.end + step
    if plan.seek_s is not None:
        container.seek(plan.seek_s)
    packets = _video_packets(container)
    for stamp in [None] * plan.skipped + plan.stamps:
        packet = next(packets, None)
        if packet is None or stamp not in (None, _stamp(container, packet)):
            raise CannotCopy("it changed while it was read")
        if stamp is not None and stamp >= plan.stamps[0]:
            shown = times.get(stamp, stamp)
            packet.pts, packet.dts = shown - plan.start, next(turns) - plan.start
            packet.duration = ends[shown] - shown
            yield packet


def _video_packets(container: Container) -> Iterator["av.Packet[Any]"]:
    return (packet for packet in container.packets() if packet.stream.index == container.video.index)


def _stamp(container: Container, packet: "av.Packet[Any]") -> int:
    if (stamp := packet.dts if container.format == "avi" else packet.pts) is None:
        raise CannotCopy("a frame has no timestamp")
    return stamp


def _tick_s(container: Container) -> float:
    return float(container.video.time_base or 0)


def _played_track(container: Container) -> av.AudioStream | None:
    tracks = [track for track in container.file.streams.audio if track.codec_context]
    return max(tracks, key=lambda track: bool(track.disposition & Disposition.default), default=None)


def _has_joints(container: Container, fps: float) -> bool:
    """Whether recordings were joined, so that a timestamp may stand for several frames."""
    stamps = (packet.dts for packet in _video_packets(container) if packet.dts is not None)
    steps_s = ((later - earlier) * _tick_s(container) for earlier, later in pairwise(stamps))
    return any(not 0 < step_s <= longest_step_s(fps) for step_s in steps_s)
