"""Find a video file's true frame rate. The header's rate counts only if the timestamps bear it out."""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from bgsep.video.container import Container, open_container
from bgsep.video.source import DEFAULT_FPS, MAX_FPS, MIN_FPS, is_plausible_rate, measured_rate, usual_steps

_MOST_PACKETS, _FEWEST_PACKETS, _MOST_BYTES = 1000, 32, 2**25
_REORDERED_FRAMES = 16  # the most that H.264 and HEVC allow
_AGREEMENT = 0.03
_DROPPED_SHARE = 0.1  # of the steps, which may span dropped frames without changing the rate
# Encoders that know no rate write their clock's: that of Matroska or MPEG, or half of it.
_CLOCK_RATES = (1000, 45_000, 90_000)
_FASTEST_BARE_FPS = 200_000


class Rate(NamedTuple):
    """A nominal rate, and a warning if it is not the file's own."""

    fps: float
    warning: str | None = None


def find_rate(path: Path, is_interlaced: bool, fallback_fps: float | None) -> Rate:
    """`fallback_fps` is for a file whose timestamps are missing or useless."""
    with open_container(path) as container:
        video = container.video
        if container.is_bare:
            written = _written_rate(container)
            is_real = MIN_FPS <= written <= _FASTEST_BARE_FPS and written not in _CLOCK_RATES
            return Rate(fallback_fps or (written if is_real else DEFAULT_FPS))
        claims = [float(rate) for rate in (video.average_rate, video.guessed_rate) if rate]
        # Interlaced video may have a packet for each field, so its frames are decoded.
        stamps_s = _frame_stamps(container) if is_interlaced else _packet_stamps(container)
        tick_s = float(video.time_base or 0)
    if not (measured := measured_rate(stamps_s)):
        return Rate(fallback_fps or next(filter(is_plausible_rate, claims), DEFAULT_FPS))
    fps = _borne_out(claims, usual_steps(stamps_s), tick_s) or measured
    if MIN_FPS <= fps <= MAX_FPS:
        return Rate(fps)
    taken = fallback_fps or DEFAULT_FPS
    return Rate(
        taken,
        f"The timestamps of {path} give {fps:g} frames a second, which is outside the range from "
        f"{MIN_FPS:g} to {MAX_FPS:g}; it was read at {taken:g}.",
    )


def _written_rate(container: Container) -> float:
    """The rate that a bare stream's encoder wrote. The stream's average rate is made up."""
    next(container.frames(), None)
    return float(container.video.codec_context.framerate or container.video.guessed_rate or 0)


def _borne_out(claims: list[float], steps_s: list[float], tick_s: float) -> float | None:
    """The first claimed rate that fits all the steps, or else all but the longest few."""
    for steps in (steps_s, sorted(steps_s)[: math.ceil((1 - _DROPPED_SHARE) * len(steps_s))]):
        for claim in claims:
            # The stamps are rounded to ticks, which matters if the frames last only a few of them in all.
            if math.isclose(len(steps) / claim, sum(steps), rel_tol=_AGREEMENT, abs_tol=tick_s) and any(
                steps
            ):
                return claim
    return None


def _frame_stamps(container: Container) -> list[float]:
    stamps_s = map(container.stamp_s, islice(container.frames(), _FEWEST_PACKETS))
    return [stamp_s for stamp_s in stamps_s if stamp_s is not None]


def _packet_stamps(container: Container) -> list[float]:
    """The stamps of the first frames in rising order, found without decoding them."""
    stamps_s = sorted(_first_stamps(container))
    # If the file goes on, frames that are shown before the last ones read may be still to come.
    goes_on = len(stamps_s) >= _FEWEST_PACKETS and next(container.packets(), None) is not None
    return stamps_s[:-_REORDERED_FRAMES] if goes_on else stamps_s


def _first_stamps(container: Container) -> Iterator[float]:
    size, last_dts = 0, None
    packets = (packet for packet in container.packets() if packet.stream.index == container.video.index)
    for count, packet in enumerate(islice(packets, _MOST_PACKETS)):
        size += packet.size
        if size > _MOST_BYTES and count >= _FEWEST_PACKETS:
            return
        if not container.stamps_may_restart:
            if (stamp_s := container.stamp_s(packet)) is not None:
                yield stamp_s
        elif packet.dts is not None:  # MPEG need not store each frame's time, but FFmpeg works this one out.
            if last_dts is not None and packet.dts < last_dts:
                return
            last_dts = packet.dts
            yield packet.dts * float(packet.time_base)
