"""Choose the video track to read, in a file that also holds a cover picture, thumbnails or a preview."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import av
from av.container import InputContainer
from av.stream import Disposition

_COUNTED_PACKETS = 200
# Beside the longest track, a track with less than these shares is a row of thumbnails or an excerpt.
_LEAST_SHARE_OF_FRAMES = 1 / 10
_LEAST_SHARE_OF_LENGTH = 2 / 3


class Choice(NamedTuple):
    """The stream index of the track to read."""

    stream: int
    is_a_guess: bool = False
    """Another track is as likely, as where a file holds two cameras."""


def video_tracks(file: InputContainer) -> list[av.VideoStream]:
    """The video streams that are not marked as cover art."""
    return [video for video in file.streams.video if not video.disposition & Disposition.attached_pic]


def choose_track(tracks: list[av.VideoStream], packets: Iterable["av.Packet[Any]"]) -> Choice:
    """Take the largest picture among the tracks that move and last. `packets` are the file's first."""
    frames = Counter({track.index: track.frames for track in tracks})
    if not all(frames.values()):
        indices = (packet.stream.index for packet in packets if packet.stream.index in frames)
        frames = Counter(islice(indices, _COUNTED_PACKETS))
    fewest = max(2, _LEAST_SHARE_OF_FRAMES * max(frames.values(), default=0))
    tracks = [track for track in tracks if frames[track.index] >= fewest] or tracks
    shortest_s = _LEAST_SHARE_OF_LENGTH * max(_length_s(track) or 0 for track in tracks)
    tracks = [track for track in tracks if (_length_s(track) or shortest_s) >= shortest_s]
    best = max(tracks, key=lambda track: (_pixels(track), bool(track.disposition & Disposition.default)))
    rivals = [track for track in tracks if track is not best and _pixels(track) in (0, _pixels(best))]
    return Choice(best.index, bool(rivals))


def _pixels(track: av.VideoStream) -> int:
    """0 for a track that FFmpeg has no decoder for."""
    return track.codec_context.width * track.codec_context.height if track.codec_context else 0


def _length_s(track: av.VideoStream) -> float | None:
    if track.duration and track.time_base:
        return float(track.duration * track.time_base)
    try:  # Matroska has a track's length only as a tag.
        hours, minutes, seconds = map(float, track.metadata.get("DURATION", "").split(":"))
    except ValueError:
        return None
    return 3600 * hours + 60 * minutes + seconds
