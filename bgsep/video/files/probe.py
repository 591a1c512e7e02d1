"""Inspect a video file's header and first frames, to find its true rate and how to decode it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av

from bgsep.video import colour
from bgsep.video.colour import SAMPLED_FRAMES, Band, band_in_use
from bgsep.video.files.container import Container, open_container, undecodable
from bgsep.video.files.traits import Traits
from bgsep.video.source import (
    DEFAULT_FPS,
    MAX_FPS,
    MIN_FPS,
    Geometry,
    Size,
    check_size,
    is_plausible_rate,
    measured_rate,
    usual_steps,
)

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


_PROBED_FRAMES = 4
_SAMPLED_FRAMES_WITHOUT_A_LENGTH = 100

# OpenCV gets only what it is known to read rightly, as it misreads some other files and aborts on a few.
# MJPEG and MPEG-TS are not here because their pixel format may change at any frame, which crashes OpenCV 4.
_OPENCV_CONTAINERS = ("mov", "matroska", "avi")
_OPENCV_PIXELS = {
    "h264": ("yuv420p", "yuvj420p"),
    "hevc": ("yuv420p",),
    "vp9": ("yuv420p",),
    "mpeg4": ("yuv420p",),
    "ffv1": ("yuv420p", "bgr0", "gray"),
}


@dataclass(frozen=True)
class Probe:
    """What is known of a file before it is played. The `promised_` fields are the header's claims."""

    geometry: Geometry
    traits: Traits
    fps: float
    first_stamp_s: float
    tick_s: float
    """The unit of the timestamps."""
    promised_frames: int | None
    promised_s: float | None
    """The length of the longest stream, by the header."""
    stamps_may_restart: bool
    """Timestamps restart in MPEG recordings that were joined, so a seek could land in the wrong one."""
    is_interlaced: bool
    band: Band | None
    suits_opencv: bool
    is_planar: bool
    """Whether its first frame can be separated in the planes that it is stored in."""
    pixel_format: str
    sound_stamp_s: float | None
    """The timestamp of the sound that goes with the first frame, or None if the file is silent."""
    warnings: list[str]


def probe(path: Path, fallback_fps: float | None) -> Probe:
    """Inspect the file. Raises `InputError` if no frame can be decoded."""
    with open_container(path) as container:
        video, frames = container.video, container.frames()
        if (first := next(frames, None)) is None:
            raise undecodable(path)
        geometry = Geometry.of(first, float(video.sample_aspect_ratio or 1))
        check_size(geometry.size, path)
        opening = [first, *islice(frames, _PROBED_FRAMES - 1)]
        first_stamp_s = container.stamp_s(first) or 0.0
        fps, rate_warning = find_rate(path, bool(first.interlaced_frame), fallback_fps)
        # In AVI a frame gets the timestamp of the later packet that made the decoder output it.
        delay_s = video.codec_context.reorder_depth / fps if container.format == "avi" else 0.0
        promised_s = _promised_s(container)
        return Probe(
            geometry=geometry,
            traits=Traits.of(container, first),
            fps=fps,
            first_stamp_s=first_stamp_s,
            tick_s=0.0 if container.is_bare else float(video.time_base or 0),
            promised_frames=video.frames or round((promised_s or 0) * fps) or None,
            promised_s=promised_s,
            stamps_may_restart=container.stamps_may_restart,
            is_interlaced=bool(first.interlaced_frame),
            band=_band(path, first, first_stamp_s, promised_s) if colour.may_be_measurement(first) else None,
            suits_opencv=is_plausible_rate(fps) and _suits_opencv(container, opening),
            is_planar=colour.is_planar(first) and geometry.leaves_alone(Size(first.width, first.height)),
            pixel_format=first.format.name,
            sound_stamp_s=first_stamp_s - delay_s if container.file.streams.audio else None,
            warnings=[warning for warning in (_track_warning(container, path), rate_warning) if warning],
        )


def _suits_opencv(container: Container, opening: list[av.VideoFrame]) -> bool:
    """Whether OpenCV would give this file's frames with the right colours and times."""
    first = opening[0]
    return (
        container.format in _OPENCV_CONTAINERS
        and len(container.file.streams.video) == 1  # it cannot be told which to read
        and first.format.name in _OPENCV_PIXELS.get(container.video.codec_context.name, ())
        and len({(frame.format.name, frame.width, frame.height) for frame in opening}) == 1
        and all(map(colour.needs_no_tags, opening))
        and not first.interlaced_frame  # some versions fail to convert these
    )


def _track_warning(container: Container, path: Path) -> str | None:
    if not container.video_is_a_guess:
        return None
    indices = [video.index for video in container.file.streams.video]
    number = indices.index(container.video.index) + 1
    return f"{path} has {len(indices)} video tracks; only number {number} was read."


def _promised_s(container: Container) -> float | None:
    video, duration = container.video, container.file.duration
    if container.format == "avi" and video.frames and video.time_base:
        return video.frames * float(video.time_base)  # FFmpeg shortens the duration of an AVI that was cut
    return duration / av.time_base if duration and duration > 0 and not container.is_bare else None


def _band(path: Path, first: av.VideoFrame, first_stamp_s: float, length_s: float | None) -> Band | None:
    samples = map(colour.Converter().deep, _sampled_frames(path, first_stamp_s, length_s))
    return band_in_use(samples, Band(0, 2**16 - 1), step=2 ** max(0, 16 - colour.bit_depth(first)))


def _sampled_frames(path: Path, first_stamp_s: float, length_s: float | None) -> Iterator[av.VideoFrame]:
    """Yield frames from evenly spaced places in the file, or its first frames if its length is unknown."""
    with open_container(path) as container:
        yield from islice(container.frames(), 1 if length_s else _SAMPLED_FRAMES_WITHOUT_A_LENGTH)
        for place in range(1, SAMPLED_FRAMES):
            if length_s and container.seek(first_stamp_s + length_s * place / (SAMPLED_FRAMES - 1)):
                yield from islice(container.frames(), 1)
