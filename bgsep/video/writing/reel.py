"""Encode frames as they pass and hold the latest, so that a clip can begin in the past.

The frames are held as H.264, which takes a hundredth of the room. A clip is a copy of those packets, and its
edit list hides the ones between the key frame and its start.
"""

from collections import deque
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, cast

import av
import cv2
from av.video.frame import PictureType

from bgsep.errors import OutputError
from bgsep.files import writing
from bgsep.images import Image, to_bgr
from bgsep.video.source import Size, longest_step_s
from bgsep.video.writing import sinks
from bgsep.video.writing.sound import Cue, Playheads, SoundWriter
from bgsep.video.writing.timeline import Timeline, ticks_per_second

_MOST_FRAMES_A_GROUP = 30


class _Coded(NamedTuple):
    time_s: float
    pts: int
    is_key: bool
    data: bytes


class _Bounds(NamedTuple):
    """Where a clip begins, in ticks."""

    key_frame: int
    first_shown: int
    start: int
    """It is later than the first frame that is shown, if that frame is held."""


class Reel:
    """Holds recent frames, and writes clips of them, each under a key. A failure raises `OutputError`."""

    def __init__(self, size: Size, fps: float, threads: int | None, sound: Playheads | None) -> None:
        self._fps, self._sound = fps, sound
        self._time_base = Fraction(1, ticks_per_second(fps))
        self._frame_ticks = round(1 / (fps * self._time_base))
        # The container is never written. It makes the encoder put its headers where an MP4 wants them.
        self._holder = av.open(_Nowhere(), "w", "mp4", options=sinks.fragment_options(fps))
        options = sinks.H264_OPTIONS | {"tune": "zerolatency"}  # Each frame comes out as it goes in.
        self._stream = self._holder.add_stream("libx264", sinks.rate_as_ratio(fps), options=options)
        encoder = self._stream.codec_context
        encoder.width, encoder.height = (side + side % 2 for side in size)
        encoder.pix_fmt, encoder.time_base = "yuv420p", self._time_base
        encoder.gop_size = max(2, min(_MOST_FRAMES_A_GROUP, round(fps)))
        encoder.thread_type, encoder.thread_count = "SLICE", threads or 0
        self._holder.start_encoding()
        self._held: deque[_Coded] = deque()
        self._last_pts = -1
        self._clips: dict[object, _Clip] = {}
        self.warnings: list[str] = []

    def is_recording(self, key: object) -> bool:
        return key in self._clips

    def add(self, image: Image, time_s: float) -> None:
        planes = cast(Image, cv2.cvtColor(sinks.padded_to_even(to_bgr(image)), cv2.COLOR_BGR2YUV_I420))
        frame = av.VideoFrame.from_numpy_buffer(planes, "yuv420p")
        if time_s - self._last_pts * self._time_base > longest_step_s(self._fps):
            frame.pict_type = PictureType.I  # No MP4 could hold the pause in a clip's hidden lead-in.
        frame.pts = self._last_pts = max(self._last_pts + 1, round(time_s / self._time_base))
        frame.time_base = self._time_base
        [packet] = self._stream.encode(frame)
        self._held.append(_Coded(time_s, self._last_pts, packet.is_keyframe, bytes(packet)))

    def forget_before(self, time_s: float) -> None:
        """Drop all that no frame from this time on depends on."""
        for _ in range(self._key_frame_for(time_s)):
            self._held.popleft()

    def start(self, key: object, path: Path, start_s: float, tags: dict[str, str]) -> None:
        """Begin a clip with the frame that is shown at this time."""
        shown = next((coded for coded in reversed(self._held) if coded.time_s <= start_s), self._held[0])
        start = shown.pts + round(max(start_s - shown.time_s, 0) / self._time_base)
        bounds = _Bounds(self._held[self._key_frame_for(start_s)].pts, shown.pts, start)
        sound = Cue(self._sound, start_s) if self._sound else None
        self._clips[key] = _Clip(path, self._stream, self._fps, bounds, sound, tags)

    def write_until(self, key: object, end_s: float) -> None:
        for coded in takewhile(lambda coded: coded.time_s <= end_s, self._held):
            self._clips[key].write(coded)

    def stop(self, key: object, end_s: float = 0.0) -> None:
        """Finish the clip. Its last frame is held until this time, and then for a usual frame's length."""
        self.warnings += self._clips.pop(key).close(end_s, self._frame_ticks)

    def close(self) -> None:
        with self._holder, ExitStack() as stack:
            for key in self._clips:
                stack.callback(self.stop, key)

    def _key_frame_for(self, time_s: float) -> int:
        key = 0
        for index, coded in enumerate(self._held):
            if coded.time_s > time_s:
                break
            key = index if coded.is_key else key
        return key


class _Nowhere:
    def write(self, data: bytes) -> int:
        return len(data)


class _Clip:
    """An MP4 that grows by fragments, so that it still plays if the process is killed."""

    def __init__(
        self,
        path: Path,
        encoder: av.VideoStream,
        fps: float,
        bounds: _Bounds,
        sound: Cue | None,
        tags: dict[str, str],
    ) -> None:
        assert encoder.codec_context.time_base
        self._path, self._bounds = path, bounds
        self._last: _Coded | None = None  # It waits, as its length is not known until the next comes.
        self._time_base, options = encoder.codec_context.time_base, sinks.fragment_options(fps)
        options["movflags"] += "+delay_moov"  # Only a header that waits for packets can have an edit list.
        with writing(path, av.FFmpegError):
            path.unlink(missing_ok=True)  # If it is a link, the file behind it must not be written.
            self._file = av.open(str(path.absolute()), "w", "mp4", options=options)
            self._file.metadata.update(tags)
            self._stream = self._file.add_stream_from_template(encoder)
            self._stream.time_base = self._time_base
            self._sound = SoundWriter(sound, self._file) if sound else None
        self._timeline, self._last_ticks = Timeline(fps, self._sound), 0

    def write(self, coded: _Coded) -> None:
        """Add the frame, unless the clip has it already or does not need it."""
        if coded.pts < (self._last.pts + 1 if self._last else self._bounds.key_frame):
            return
        if coded.pts < self._bounds.first_shown:
            ticks = coded.pts - self._bounds.first_shown
        else:
            ticks = self._timeline.pts(float(max(coded.pts - self._bounds.start, 0) * self._time_base))
        if self._last:
            self._mux(self._last, ticks)
        self._last, self._last_ticks = coded, ticks

    def _mux(self, coded: _Coded, until: int) -> None:
        packet: av.Packet[Any] = av.Packet(coded.data)
        packet.stream, packet.time_base, packet.is_keyframe = self._stream, self._time_base, coded.is_key
        packet.pts = packet.dts = self._last_ticks
        packet.duration = until - self._last_ticks
        with writing(self._path, av.FFmpegError):
            self._file.mux(packet)
            if self._sound:
                self._sound.write_until(float(until * self._time_base))

    def close(self, end_s: float, frame_ticks: int) -> list[str]:
        """Finish the file, and return any warnings."""
        with ExitStack() as stack:
            stack.callback(self._cut_torn_fragment)
            with writing(self._path, av.FFmpegError), self._file:
                if self._sound:
                    stack.callback(self._sound.close)
                if last := self._last:
                    end = last.pts + round(max(end_s - last.time_s, 0) / self._time_base)
                    held = max(end - max(last.pts, self._bounds.start), 0)
                    self._mux(last, self._last_ticks + held + frame_ticks)
                if self._sound:
                    self._sound.finish()
        warnings = self._timeline.warnings + (self._sound.warnings if self._sound else [])
        try:
            with writing(self._path, av.FFmpegError):
                sinks.join_fragments(self._path)
        except OutputError as error:
            warnings.append(f"{error} It has no index, so some programs may misjudge its length.")
        return warnings

    def _cut_torn_fragment(self) -> None:
        with suppress(OSError):
            sinks.cut_torn_fragment(self._path)
