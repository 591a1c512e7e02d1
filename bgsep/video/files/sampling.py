"""Take a few frames from all over a video file, while decoding as little of it as possible.

There are three ways, from the cheapest: seek to key frames; skim the packets for them, where the file cannot
seek; and decode it all, where key frames are too few. Times here count from the file's first frame.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from threading import Event
from typing import Any, TypeVar

import av
import numpy as np

from bgsep.video.files.container import Container
from bgsep.video.files.probe import Probe
from bgsep.video.source import Clock, is_coarse, with_pauses

Item = TypeVar("Item")
KeyFrames = list[tuple[float, av.VideoFrame]]

_LONGEST_GAP_STEPS = 2.5  # Key frames will do if no two are more than this many even steps apart.


def evenly(items: Sequence[Item], count: int) -> list[Item]:
    """Up to `count` of the items, from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(int)
    return [items[place] for place in places]


class Thinner(list[Item]):
    """Holds evenly spaced items of a series of unknown length: at most `count`, and at least half as many."""

    def __init__(self, count: int) -> None:
        self._count, self._seen, self._stride = count, 0, 1

    def wants_next(self) -> bool:
        """Count the series' next item, and say whether to append it."""
        index, self._seen = self._seen, self._seen + 1
        if index % self._stride == 0 and len(self) >= self._count:
            del self[1::2]
            self._stride *= 2
        return index % self._stride == 0


def by_seeking(
    container: Container, probe: Probe, start_s: float, end_s: float, count: int
) -> KeyFrames | None:
    """Up to `count` key frames between the two times, or None if seeking does not find enough."""
    if probe.stamps_may_restart or is_coarse(probe.tick_s, probe.fps) or not probe.promised_s:
        return None
    end_s = min(end_s, probe.promised_s)
    longest_s, latest_s, found = _longest_gap_s(end_s - start_s, count, probe.fps), start_s, []
    container.prime()
    for aim_s in np.linspace(start_s, end_s - 0.5 / probe.fps, count + 1)[1:]:
        if not container.seek(probe.first_stamp_s + aim_s):
            return None
        frame = next(container.frames(), None)
        if frame and not frame.is_corrupt and (stamp_s := container.stamp_s(frame)) is not None:
            time_s = stamp_s - probe.first_stamp_s
            if latest_s + 0.5 / probe.fps < time_s < end_s - 0.5 / probe.fps:
                found.append((time_s, frame))
                latest_s = time_s
        if aim_s - latest_s > longest_s:
            return None
    return found if start_s < end_s else None


def by_skimming(
    container: Container, probe: Probe, start_s: float, end_s: float, count: int, stop: Event | None = None
) -> KeyFrames | None:
    """Like `by_seeking`, but it reads every packet until `stop`, and so needs no index or length."""
    kept: Thinner[tuple[float, list[av.Packet[Any]]]] = Thinner(4 * count)
    time_s, is_primed = start_s, False
    for time_s, packet in _timed_packets(container, probe):
        if packet.is_keyframe and not is_primed:  # for the reason that `Container.prime` gives
            _alone(container, [packet])
            is_primed = True
        if time_s >= end_s - 0.5 / probe.fps or (stop and stop.is_set()):
            break
        if kept and len(kept[-1][1]) == 1:
            kept[-1][1].append(packet)  # It may hold the key frame's second field.
        if packet.is_keyframe and time_s > start_s and kept.wants_next():
            kept.append((time_s, [packet]))
    found = [(at_s, frame) for at_s, packets in evenly(kept, count) if (frame := _alone(container, packets))]
    times_s = [start_s, *(at_s for at_s, _ in found), time_s]
    longest_s = _longest_gap_s(time_s - start_s, count, probe.fps)
    return found if found and all(later - at_s <= longest_s for at_s, later in pairwise(times_s)) else None


def _longest_gap_s(length_s: float, count: int, fps: float) -> float:
    return max(_LONGEST_GAP_STEPS * length_s / count, 1.5 / fps)


def _timed_packets(container: Container, probe: Probe) -> Iterator[tuple[float, "av.Packet[Any]"]]:
    """The video's packets, timed by the order of decoding, which is that of showing at a key frame."""
    clock, latest_s = Clock(probe.fps, probe.tick_s), 0.0
    packets = (each for each in container.packets() if each.stream.index == container.video.index)

    def stamp_of(packet: "av.Packet[Any]") -> float | None:
        return None if packet.dts is None or container.is_bare else packet.dts * probe.tick_s

    for packet, ends_a_pause in with_pauses(packets, stamp_of, probe.fps):
        if not packet.is_discard:
            latest_s = latest_s if (stamp_s := stamp_of(packet)) is None else stamp_s
            yield clock.tick(latest_s, ends_a_pause), packet


def _alone(container: Container, packets: Iterable["av.Packet[Any]"]) -> av.VideoFrame | None:
    """Decode a key frame with nothing before it."""
    decoder, frames = container.video.codec_context, []
    for packet in (*packets, None):
        with suppress(av.FFmpegError):
            frames += decoder.decode(packet)
    decoder.flush_buffers()
    return next((frame for frame in frames if frame.key_frame and not frame.is_corrupt), None)
