"""Inspect a video file's header and first frames, to decide how to decode it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import av

from bgsep.video import colour
from bgsep.video.colour import SAMPLED_FRAMES, Band, band_in_use
from bgsep.video.container import Container, open_container, undecodable
from bgsep.video.source import DEFAULT_FPS, Geometry, check_size, is_plausible_rate, measured_rate

_PROBED_FRAMES = 4
_SAMPLED_FRAMES_WITHOUT_A_LENGTH = 100


@dataclass(frozen=True)
class Probe:
    """What is known of a file before it is played. The `promised_` fields are the header's claims."""

    geometry: Geometry
    fps: float
    first_stamp_s: float
    promised_frames: int | None
    promised_s: float | None
    """The length of the longest stream, by the header."""
    stamps_may_restart: bool
    """Timestamps restart in MPEG recordings that were joined, so a seek could land in the wrong one."""
    is_interlaced: bool
    band: Band | None
    suits_opencv: bool


def probe(path: Path, fallback_fps: float | None) -> Probe:
    """Inspect the file. Raises `InputError` if no frame can be decoded."""
    with open_container(path) as container:
        video, frames = container.video, container.frames()
        if (first := next(frames, None)) is None:
            raise undecodable(path)
        geometry = Geometry.of(first, float(video.sample_aspect_ratio or 1))
        check_size(geometry.size, path)
        stamps_s = [container.stamp_s(frame) or 0.0 for frame in (first, *islice(frames, _PROBED_FRAMES - 1))]
        # A bare stream's average rate is made up, and the guess is the one that its encoder wrote.
        rates = [video.guessed_rate] if container.is_bare else [video.average_rate, video.guessed_rate]
        header_fps = next((float(rate) for rate in rates if rate and is_plausible_rate(float(rate))), None)
        if stamped_fps := measured_rate(stamps_s):
            fps = header_fps or stamped_fps
        else:
            fps = fallback_fps or header_fps or DEFAULT_FPS
        promised_s = _promised_s(container)
        return Probe(
            geometry=geometry,
            fps=fps,
            first_stamp_s=stamps_s[0],
            promised_frames=video.frames or round((promised_s or 0) * fps) or None,
            promised_s=promised_s,
            stamps_may_restart=container.format in ("mpegts", "mpeg"),
            is_interlaced=bool(first.interlaced_frame),
            band=_band(path, first, stamps_s[0], promised_s) if colour.may_be_measurement(first) else None,
            suits_opencv=_suits_opencv(container, first),
        )


def _suits_opencv(container: Container, first: av.VideoFrame) -> bool:
    """Whether OpenCV would give this file's frames with the right colours and times."""
    return (
        colour.needs_no_tags(first)
        and not first.interlaced_frame  # some versions fail to convert these
        and not container.is_bare  # it would pass made-up timestamps off as real
        and container.video.index == container.file.streams.video[0].index  # it would read the cover picture
    )


def _promised_s(container: Container) -> float | None:
    video, duration = container.video, container.file.duration
    if container.format == "avi" and video.frames and video.time_base:
        return video.frames * float(video.time_base)  # FFmpeg shortens the duration of an AVI that was cut
    return duration / av.time_base if duration and duration > 0 and not container.is_bare else None


def _band(path: Path, first: av.VideoFrame, first_stamp_s: float, length_s: float | None) -> Band | None:
    samples = map(colour.Converter().deep, _spread_frames(path, first_stamp_s, length_s))
    return band_in_use(samples, Band(0, 2**16 - 1), step=2 ** max(0, 16 - colour.bit_depth(first)))


def _spread_frames(path: Path, first_stamp_s: float, length_s: float | None) -> Iterator[av.VideoFrame]:
    """Yield frames from evenly spaced places in the file, or its first frames if its length is unknown."""
    with open_container(path) as container:
        yield from islice(container.frames(), 1 if length_s else _SAMPLED_FRAMES_WITHOUT_A_LENGTH)
        for place in range(1, SAMPLED_FRAMES):
            if length_s and container.seek(first_stamp_s + length_s * place / (SAMPLED_FRAMES - 1)):
                yield from islice(container.frames(), 1)
