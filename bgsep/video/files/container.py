"""Open a video file with PyAV, choose its video track, and read on past what is damaged in it."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, cast

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.reformatter import VideoReformatter

from bgsep.errors import InputError
from bgsep.video import hardware
from bgsep.video.source import MAX_PIXELS, Size, check_size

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


_FAILED_READS_IN_A_ROW = 100
# FFmpeg would draw a .txt file as a scrolling terminal.
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
_MP4_FIRST_BOX = slice(4, 8)
_EDIT_TICK_S = 0.001


class Container:
    """An open file and the video stream to read. `is_bare` marks a raw stream, which has no timestamps."""

    def __init__(self, file: InputContainer, video: av.VideoStream, video_is_a_guess: bool = False) -> None:
        self.file, self.video, self.video_is_a_guess = file, video, video_is_a_guess
        self.format = file.format.name.split(",")[0]
        self.stamps_may_restart = self.format in ("mpegts", "mpeg")  # in recordings that were joined
        self.is_bare = bool(file.format.flags & cast(int, av.format.Flags.no_timestamps.value))

    def packets(self) -> Iterator["av.Packet[Any]"]:
        """Yield the packets of every stream, skipping empty ones and read errors."""
        failures = 0
        while failures < _FAILED_READS_IN_A_ROW:
            try:
                for packet in self.file.demux():
                    if packet.size:
                        failures = 0
                        yield packet
                return
            except (av.FFmpegError, IndexError):  # PyAV trips on a stream that appears in mid-file
                failures += 1

    def frames(self, threads: int = 1) -> Iterator[av.VideoFrame]:
        """Yield every frame that decodes. With `threads` at 0, the decoder chooses the number of threads."""
        decoder = self.video.codec_context
        if not decoder.is_open:
            decoder.thread_type, decoder.thread_count = "AUTO", threads
            decoder.options = {"max_pixels": str(2 * MAX_PIXELS)}  # for a size that changes midway
        for packet in chain(self._video_packets(), [None]):
            with suppress(av.FFmpegError):
                yield from decoder.decode(packet)

    def frames_from_gpu(self) -> Iterator[av.VideoFrame]:
        """Yield what NVDEC decodes. Any error is a `HardwareFault`, as it cannot be told from damage."""
        decoder, reformatter = self.video.codec_context, VideoReformatter()
        if not decoder.is_hwaccel:
            raise hardware.HardwareFault(f"it has no decoder for {decoder.codec.canonical_name}")
        if not decoder.is_open:
            decoder.thread_count = 1  # Each thread would hold frames on the GPU.
            decoder.options = {"max_pixels": str(2 * MAX_PIXELS)}
        has_started = False
        for packet in chain(self._video_packets(), [None]):
            with hardware.as_faults(is_starting=not has_started):
                frames = [hardware.as_stored(frame, reformatter) for frame in decoder.decode(packet)]
            has_started = has_started or bool(frames)
            yield from frames

    def _video_packets(self) -> Iterator["av.Packet[Any]"]:
        for packet in self.packets():
            # Except in MPEG-TS, a corrupt packet is a truncated one. It is skipped, because a threaded
            # decoder that fails on it also drops the frames that it has buffered.
            is_cut_off = packet.is_corrupt and self.format != "mpegts"
            if packet.stream.index == self.video.index and not is_cut_off:
                yield packet

    def stamp_s(self, item: "av.VideoFrame | av.Packet[Any]") -> float | None:
        """The item's timestamp in seconds, or None if the file stores none."""
        # AVI stores no presentation times, and those that FFmpeg makes up are out of order with B-frames.
        ticks = item.dts if self.format == "avi" else item.pts
        if ticks is None or self.is_bare or not self.video.time_base:
            return None
        return ticks * float(self.video.time_base)

    def prime(self, threads: int = 1) -> None:
        """Decode the first frame, before a jump to another.

        Only there does x264 give its version, without which the 4:4:4 video of older ones decodes wrongly.
        """
        next(self.frames(threads), None)

    def seek(self, stamp_s: float) -> bool:
        """Go to a key frame near this stamp, and before it if the file has an index. False if that fails."""
        if self.is_bare or not self.video.time_base:
            return False
        try:
            self.file.seek(int(stamp_s / float(self.video.time_base)), stream=self.video)
        except (av.FFmpegError, OverflowError):
            return False
        return True


@contextmanager
def open_container(path: Path, gpu: int | None = None) -> Iterator[Container]:
    """Open the file's real video stream, and no cover or preview. Raises `InputError`, with the cause.

    With the number of a `gpu` it is for `frames_from_gpu`, and may raise `HardwareFault`.
    """
    with _open(path, gpu) as file:
        if file.format.name in _TEXT_FORMATS:
            raise undecodable(path)
        if not (tracks := video_tracks(file)):
            raise InputError(f"{path} has no video stream{', only sound' if file.streams.audio else ''}.")
        choice = _choose_among_tracks(path) if len(tracks) > 1 else Choice(tracks[0].index)
        video = cast(av.VideoStream, file.streams[choice.stream])
        if video.codec_context is None:
            raise InputError(f"Cannot decode {path}: FFmpeg has no decoder for its video.")
        check_size(Size(video.codec_context.width, video.codec_context.height), path)
        yield Container(file, video, choice.is_a_guess)


def _open(path: Path, gpu: int | None = None) -> InputContainer:
    # Absolute, or FFmpeg reads "cam:1.mp4" as a protocol. Cameras write titles in any encoding.
    opened = partial(av.open, str(path.absolute()), "r", metadata_errors="ignore")
    try:
        with nullcontext() if gpu is None else hardware.as_faults():
            opened = opened if gpu is None else partial(opened, hwaccel=hardware.decoder_on(gpu))
            file = opened()
            if file.format.name.startswith("mov") and any(map(_is_cut_by_rounding, file.streams.video)):
                file.close()
                file = opened(container_options={"advanced_editlist": "0"})
    except av.FFmpegError:
        raise _unopened(path) from None
    return file


def _is_cut_by_rounding(video: av.VideoStream) -> bool:
    """Whether an edit list, which counts whole milliseconds, may hide a high-speed video's last frames."""
    rate, length_s = float(video.average_rate or 0), (video.duration or 0) * float(video.time_base or 0)
    return rate * _EDIT_TICK_S > 1 and abs(video.frames / rate - length_s) < _EDIT_TICK_S


def _choose_among_tracks(path: Path) -> Choice:
    with _open(path) as file:  # a second time, as the choice uses up packets and not every file can seek
        tracks = video_tracks(file)
        return choose_track(tracks, Container(file, tracks[0]).packets())


def undecodable(path: Path) -> InputError:
    return InputError(f"Cannot decode a frame of {path}: it is damaged, or not a video.")


def vanished(path: Path) -> InputError:
    return InputError(f"{path} was changed or removed while it was being read.")


def size_of(path: Path) -> int:
    """0 for a file that has gone, which is for its reader to report."""
    try:
        return path.stat().st_size
    except OSError:
        return 0


def _unopened(path: Path) -> InputError:
    """The error for a file that FFmpeg could not open, with the likeliest cause."""
    try:
        with path.open("rb") as file:
            head = file.read(_MP4_FIRST_BOX.stop)
    except OSError:
        return vanished(path)
    if head[_MP4_FIRST_BOX] == b"ftyp":
        return InputError(
            f"Cannot read {path}: its index is missing or damaged, as when a recording or a download "
            "stops early."
        )
    return undecodable(path)


def date_of(container: Container) -> datetime | None:
    """When the recording began, if the file says so. A time with no zone is in UTC, as FFmpeg takes it."""
    for tags in (container.file.metadata, container.video.metadata):
        with suppress(KeyError, ValueError):
            date = datetime.fromisoformat(tags["creation_time"])
            return date if date.tzinfo else date.replace(tzinfo=UTC)
    return None
