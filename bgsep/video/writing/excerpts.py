"""Copy a stretch of a video file into a file of its own, without encoding its pictures again.

A copy has to begin at a key frame. The frames from there to the wanted start get negative times, for which
FFmpeg writes an edit list, so that players decode them but do not show them.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import dropwhile, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import av
from av.container import OutputContainer
from av.stream import Disposition

from bgsep.files import replacing
from bgsep.video.files.container import Container, open_container, size_of
from bgsep.video.files.source import FileSource
from bgsep.video.source import is_coarse, longest_pause_s, longest_step_s
from bgsep.video.writing.likeness import CannotCopy, add_copy, changes_headers, check_copy, muxer_options
from bgsep.video.writing.sound import Cue, Playheads, SoundWriter

_SUFFIXES = {
    **dict.fromkeys(("h264", "hevc", "av1", "vp9", "mpeg4", "mpeg2video"), ".mp4"),
    **dict.fromkeys(("prores", "dnxhd", "mjpeg"), ".mov"),
}
_CONTAINERS = ("mov", "matroska", "flv", "mpegts", "avi")
_COPIED_SOUNDS = ("aac", "mp3")
_SOUND_LEAD_IN_S = 0.1  # A decoder needs a few packets before its sound is right.
# Without an index, a seek may overshoot, or miss the key frame.
_SEEK_BACK_S = (0, 2, 10, 60, 600, 6000, 60_000)
_MOST_REORDERED = 16  # frames
_HELD_FRAMES = 1.4
_INTERLEAVING_S = 2.0


class _Plan(NamedTuple):
    """The video packets to copy. Times are in the ticks of their stream."""

    seek_s: float | None
    headers: bytes | None
    """The codec's, as they are at the key frame."""
    stamps: list[int]
    """From the key frame on, in the order of decoding."""
    first_shown: int
    start: int
    end: int
    """These two are stamps, unless they fall within a frame that is held."""
    keeps_headers: bool
    """Whether no packet among them brings other ones."""


class _Reader:
    """Keeps the file open from one clip to the next, as opening it may mean reading an index of all of it."""

    def __init__(self, path: Path) -> None:
        self._path, self._opened, self._size = path, ExitStack(), 0
        self._container: Container | None = None
        self.headers: bytes | None = None

    def at(self, stamp_s: float | None) -> Container | None:
        """The file from a key frame near this stamp, or else from its start. None if the seek fails."""
        # The index of a file that is still being recorded goes out of date.
        if self._container is None or stamp_s is None or size_of(self._path) != self._size:
            self.close()
            self._size = size_of(self._path)
            self._container = self._opened.enter_context(open_container(self._path))
            self.headers = self._container.video.codec_context.extradata
        return self._container if stamp_s is None or self._container.seek(stamp_s) else None

    def video_packets(self) -> Iterator["av.Packet[Any]"]:
        assert self._container
        for packet in _video_packets(self._container):
            if packet.has_sidedata("new_extradata"):  # An MP4 says so only once, also across seeks.
                self.headers = bytes(packet.get_sidedata("new_extradata"))
            yield packet

    def close(self) -> None:
        self._container = None
        self._opened.close()


class Excerpts:
    """Cuts stretches out of one file. Their times count from the source's first frame. Close it after use."""

    def __init__(self, source: FileSource, container: Container, suffix: str) -> None:
        self.suffix, self._fps, self._traits, self._tick_s = (
            suffix,
            source.fps,
            source.traits,
            _tick_s(container),
        )
        self._first_s, self._origin_s = source.first_stamp_s, source.first_stamp_s + source.origin_s
        self._pictures, self._sound_packets = _Reader(source.path), _Reader(source.path)
        track = _played_track(container)
        fits = track is not None and track.codec_context.codec.canonical_name in _COPIED_SOUNDS
        self._copies_sound = fits and container.format != "avi"  # It has no true times for its sound.
        self._start_s = (container.file.start_time or 0) / av.time_base
        self._sound = Playheads(source.soundtrack) if source.soundtrack else None

    @classmethod
    def of(cls, source: FileSource) -> Self | None:
        """None if the file's format does not allow it."""
        with open_container(source.path) as container:
            video, fps = container.video, source.fps
            suffix = _SUFFIXES.get(video.codec_context.codec.canonical_name)
            if not suffix or container.format not in _CONTAINERS or is_coarse(_tick_s(container), fps):
                return None
            if source.band:  # A deep measurement is stretched to be seen, and a copy of it would look blank.
                return None
            if container.format == "avi" and video.codec_context.has_b_frames:  # Their order is not stored.
                return None
            if container.stamps_may_restart and _has_joints(container, fps):
                return None
            return cls(source, container, suffix)

    def copy(self, target: Path, start_s: float, end_s: float, tags: dict[str, str]) -> list[str]:
        """Write the frames that are shown at these two times and all between, and return any warnings.

        Raises `CannotCopy`, or `OSError` if the target cannot be written. Either leaves no file.
        """
        plan = self._plan(self._origin_s + start_s, self._origin_s + end_s)
        try:
            with replacing(target.absolute()) as draft:
                options = muxer_options(self._traits)
                with av.open(str(draft), "w", self.suffix[1:], container_options=options) as output:
                    output.metadata.update(tags)
                    warnings = self._write(output, plan, start_s)
                return warnings + check_copy(draft, self._traits)
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, OSError):
                raise
            raise CannotCopy(str(error)) from error

    def close(self) -> None:
        self._pictures.close()
        self._sound_packets.close()
        if self._sound:
            self._sound.close()

    def _plan(self, start_s: float, end_s: float) -> _Plan:
        slack_s, tick_s = 0.25 / self._fps, self._tick_s
        seek_s, headers, stamps, changed = self._read_stamps(start_s + slack_s, end_s + slack_s)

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
        shown = [start, *sorted(stamp for stamp in stamps if start < stamp <= end)]
        if any((later - stamp) * tick_s > longest_step_s(self._fps) for stamp, later in pairwise(shown)):
            raise CannotCopy("it pauses for over an hour within an event")
        return _Plan(seek_s, headers, stamps[: last + 1], first_shown, start, end, changed > last)

    def _read_stamps(
        self, start_s: float, end_s: float
    ) -> tuple[float | None, bytes | None, list[int], float]:
        """Find the last key frame up to `start_s`, and read from it to a little past `end_s`.

        The last value is the place among them of the first packet that changes the headers.
        """
        for seek_s in (*(start_s - back for back in _SEEK_BACK_S if start_s - back > self._first_s), None):
            if (container := self._pictures.at(seek_s)) is None:
                continue
            stamps: list[int] = []
            headers, changed, late = None, math.inf, 0
            for packet in self._pictures.video_packets():
                stamp = _stamp(container, packet)
                if packet.is_keyframe and stamp * self._tick_s <= start_s:
                    stamps, headers, changed = [stamp], self._pictures.headers, math.inf
                elif stamps:
                    stamps.append(stamp)
                if stamps and changed == math.inf and changes_headers(container, packet, headers):
                    changed = len(stamps) - 1
                late += stamp * self._tick_s > (end_s if stamps else start_s)
                if late > _MOST_REORDERED:
                    break
            if stamps:
                return seek_s, headers, stamps, changed
        raise CannotCopy("no key frame comes before it")

    def _write(self, output: OutputContainer, plan: _Plan, from_s: float) -> list[str]:
        if (container := self._pictures.at(plan.seek_s)) is None:
            raise CannotCopy("it changed while it was read")
        copy, warnings = add_copy(output, container, self._traits, plan.headers, plan.keeps_headers)
        tick_s, frame_ticks = self._tick_s, round(1 / (self._fps * self._tick_s))
        length_s = (plan.end - plan.start) * tick_s + 1 / self._fps
        with ExitStack() as stack:
            writer: SoundWriter | _SoundCopier | None = None
            if self._copies_sound:
                writer = self._copy_sound(output, plan.start * tick_s)
            elif self._sound:
                writer = stack.enter_context(closing(SoundWriter(Cue(self._sound, from_s), output)))
            for packet in _retimed(container, self._pictures.video_packets(), plan, frame_ticks):
                packet.stream, reached_s = copy, (packet.dts or 0) * tick_s
                output.mux(packet)
                if writer:
                    writer.write_until(min(reached_s, length_s))
            if writer:
                writer.write_until(length_s)
                writer.finish()
            return warnings + (writer.warnings if writer else [])

    def _copy_sound(self, output: OutputContainer, start_s: float) -> "_SoundCopier":
        seek_s = start_s - _INTERLEAVING_S
        container = self._sound_packets.at(seek_s) if seek_s > self._start_s else None
        container = container or self._sound_packets.at(None)
        assert container
        return _SoundCopier(container, output, start_s)


class _SoundCopier:
    """Stands in for a `SoundWriter`, and copies the packets from the stamp `start_s` on."""

    def __init__(self, container: Container, output: OutputContainer, start_s: float) -> None:
        self.warnings: list[str] = []
        self._output, track = output, _played_track(container)
        assert track and track.time_base
        self._copy, self._tick_s = output.add_stream_from_template(track), float(track.time_base)
        self._start, self._last = round(start_s / self._tick_s), round(-_SOUND_LEAD_IN_S / self._tick_s)
        self._packets = (packet for packet in container.packets() if packet.stream.index == track.index)
        self._packet = next(self._packets, None)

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


def _retimed(
    container: Container, packets: Iterator["av.Packet[Any]"], plan: _Plan, frame_ticks: int
) -> Iterator["av.Packet[Any]"]:
    """The plan's packets, timed from its start. Times of decoding are made anew, as Matroska has none."""
    # In an open group, the frames that are shown before the key frame depend on the group before.
    kept, step = [stamp for stamp in plan.stamps if stamp >= plan.stamps[0]], max(1, frame_ticks)
    # The frames beyond the end follow at once, however long the file holds the one before them.
    times = {
        stamp: plan.end + step * turn for turn, stamp in enumerate(sorted(x for x in kept if x > plan.end), 1)
    }
    # So do the hidden ones before the start, as there may be a pause of hours among them.
    hidden = sorted((stamp for stamp in kept if stamp <= plan.first_shown), reverse=True)
    times |= {stamp: plan.start - step * turn for turn, stamp in enumerate(hidden)}
    in_order = sorted(times.get(stamp, stamp) for stamp in kept)
    # Each packet is decoded a fixed number of frames before its turn to be shown.
    depth = max(index - bisect_left(in_order, times.get(stamp, stamp)) for index, stamp in enumerate(kept))
    turns = iter([*range(in_order[0] - depth * step, in_order[0], step), *in_order])
    ends = dict(pairwise([*in_order, max(in_order[-1], plan.end) + step]))
    if plan.end > in_order[-1]:  # An MP4 takes a length only from the packet that is decoded last.
        ends[times.get(kept[-1], kept[-1])] = plan.end + step
    packets = dropwhile(
        lambda each: not each.is_keyframe or _stamp(container, each) != plan.stamps[0], packets
    )
    for stamp in plan.stamps:
        packet = next(packets, None)
        if packet is None or stamp != _stamp(container, packet):
            raise CannotCopy("it changed while it was read")
        if stamp >= plan.stamps[0]:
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
    return any(not 0 < step_s <= longest_pause_s(fps) for step_s in steps_s)
