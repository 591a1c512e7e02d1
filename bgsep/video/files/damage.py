"""Say what was wrong with a file, after a pass over it: lost frames, broken times, or an end that moved.

Damage is found by comparing the frames decoded with the packets stored. Neither decoder says what it dropped,
and a header's frame count is wrong in many intact files.
"""

import math
from dataclasses import dataclass
from pathlib import Path

from bgsep.span import timecode
from bgsep.video.files.container import Container, open_container, size_of
from bgsep.video.files.probe import Probe
from bgsep.video.source import is_coarse

BROKEN_TIMES = "had timestamps that repeat, go back or leap"
_REPAIRED_FRAMES, _ADRIFT_FRAMES = 0.5, 1.5
_LENGTH_SLACK_S = 0.25
_STAMP_SLACK_S = 1e-4
_REORDERED_FRAMES = 16  # the most that H.264 and HEVC allow
# More than Matroska's own headers put between two packets: FFmpeg skipped bytes that it could not parse.
_SKIPPED_BYTES = 64


@dataclass
class Tally:
    """How many frames one pass decoded, and the times that it covered, in seconds after the first frame."""

    frames: int = 0
    from_s: float = -math.inf
    to_s: float = math.inf
    """It is infinite if the pass reached the end of the file."""
    last_s: float = 0.0
    repaired_s: float | None = None
    """The first time that had to be made up."""
    adrift_from_s: float = math.inf
    adrift_to_s: float = -math.inf
    """Between these two, a frame's time may be the stamp of another frame."""

    def note_drift(self, time_s: float, frames: float) -> None:
        """Take a frame whose time is so many frames away from its stamp."""
        if frames > _REPAIRED_FRAMES and self.repaired_s is None:
            self.repaired_s = time_s
        if frames > _ADRIFT_FRAMES:
            self.adrift_from_s, self.adrift_to_s = min(self.adrift_from_s, time_s), time_s


@dataclass
class _Census:
    """What the file's packets show of the times that a pass covered. `stored` counts its video packets."""

    stored: int = 0
    breaks: int = 0
    """Places where the container is broken, and so may have lost whole packets."""
    earliest_s: float = math.inf
    latest_s: float = -math.inf
    end_s: float = 0.0
    """The time at which the last packet of any stream ends."""


def repair_warnings(path: Path, tally: Tally) -> list[str]:
    if tally.repaired_s is None:
        return []
    return [
        f"{path} {BROKEN_TIMES}, first at {timecode(tally.repaired_s)}; those frames follow at the nominal "
        "rate, so their times may not be the ones that a player shows."
    ]


def pass_warnings(path: Path, probe: Probe, tally: Tally, opened_size: int) -> list[str]:
    """`opened_size` is the file's size before it was probed."""
    if tally.to_s < math.inf or size_of(path) <= opened_size:
        return _damage_warnings(path, probe, tally, None)
    return [
        f"{path} grew while it was read, as a recording does; the results end at {timecode(tally.last_s)}.",
        *_damage_warnings(path, probe, tally, opened_size),
    ]


def _damage_warnings(path: Path, probe: Probe, tally: Tally, grew_from: int | None) -> list[str]:
    """Return a warning if the pass lost frames or the container is broken, and otherwise an empty list."""
    is_whole = (tally.from_s, tally.to_s) == (-math.inf, math.inf)
    with open_container(path) as container:
        if not is_whole and (container.is_bare or is_coarse(probe.tick_s, probe.fps)):
            return []  # nothing says which packets the pass covered
        census = _take_census(container, probe, tally, grew_from)
        stored = census.stored
        if container.format == "avi" and tally.from_s == -math.inf and (tally.to_s < math.inf or grew_from):
            # In AVI a frame gets the timestamp of the later packet that made the decoder output it.
            # So the last few packets counted were still buffered in the decoder, and are not lost.
            stored -= container.video.codec_context.reorder_depth
    if probe.is_interlaced and stored >= 2 * tally.frames - 1:  # a packet for each field
        stored //= 2
    if census.breaks > 0 and census.stored:
        stored = max(stored, round((census.latest_s - census.earliest_s) * probe.fps) + 1)
    length_s, promised = probe.promised_s or 0, probe.promised_frames or 0
    if tally.to_s == math.inf and not grew_from and census.end_s < length_s - _LENGTH_SLACK_S:
        promised -= round(max(0, tally.from_s) * probe.fps)
        if tally.frames < promised:
            return [
                f"Only {tally.frames} of the {promised} frames that {path} promises could be decoded; "
                "it may be damaged or cut short."
            ]
    if tally.frames < stored:
        return [
            f"Only {tally.frames} of the {stored} frames read from {path} could be decoded; it is damaged."
        ]
    if census.breaks > 0:
        return [f"{path} is damaged: at least {census.breaks} of the {stored} frames read may look wrong."]
    return []


def _take_census(container: Container, probe: Probe, tally: Tally, grew_from: int | None) -> _Census:
    """Of a file that grew, the count stops at the last frame that was read, which may have been torn."""
    has_times = tally.repaired_s is None and not (container.is_bare or is_coarse(probe.tick_s, probe.fps))
    census, period_s = _Census(), 1 / probe.fps
    slack_s = min(_STAMP_SLACK_S, period_s / 4)
    first_s = probe.first_stamp_s + tally.from_s - slack_s
    last_s = probe.first_stamp_s + tally.to_s + slack_s
    previous_s, reordering_s = probe.first_stamp_s, _REORDERED_FRAMES * period_s
    previous_dts, next_byte, follows_a_hole = -math.inf, None, False
    for packet in container.packets():
        if (ticks := packet.dts if packet.pts is None else packet.pts) is not None and packet.time_base:
            lasts_s = (packet.duration or 0) * float(packet.time_base) or period_s
            census.end_s = max(census.end_s, ticks * float(packet.time_base) + lasts_s)
        if container.format == "matroska" and packet.pos is not None:
            follows_a_hole |= next_byte is not None and packet.pos - next_byte > _SKIPPED_BYTES
            next_byte = max(packet.pos, next_byte or 0) + packet.size  # laced packets share a position
        if packet.stream.index != container.video.index or packet.is_discard:  # cut by an edit list
            continue
        if packet.size == 1 and container.video.codec_context.name == "mpeg4":  # DivX's filler, not a frame
            continue
        stamp_s = container.stamp_s(packet)
        stamp_s = previous_s if stamp_s is None else stamp_s
        if grew_from and has_times and stamp_s >= probe.first_stamp_s + tally.last_s - slack_s:
            census.stored += 1
            break
        if grew_from and not has_times and (packet.pos or 0) + packet.size >= grew_from:
            break
        if first_s <= stamp_s <= last_s:
            census.stored += 1
            census.earliest_s = min(census.earliest_s, stamp_s)
            census.latest_s = max(census.latest_s, stamp_s)
            census.breaks += packet.is_corrupt or (follows_a_hole and stamp_s - previous_s > 1.5 * period_s)
            if container.format == "mpegts" and packet.dts is not None:
                census.breaks -= packet.dts < previous_dts  # two recordings joined, which FFmpeg flags too
                previous_dts = packet.dts
        elif stamp_s > last_s + reordering_s:
            break
        previous_s, follows_a_hole = stamp_s, False
    return census
