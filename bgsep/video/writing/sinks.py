"""Writers of frames: lossless PNG files, H.264 in an MP4 that browsers play, or ProRes 4444 with alpha."""

import os
import struct
from abc import ABC, abstractmethod
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Protocol, cast

import av
import cv2
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from bgsep.errors import OutputError
from bgsep.files import replacing, writing
from bgsep.images import Image, to_bgr
from bgsep.video import hardware
from bgsep.video.files.sound import Sound
from bgsep.video.source import Size
from bgsep.video.writing.sound import SoundWriter
from bgsep.video.writing.timeline import Timeline, ticks_per_second

_FRAGMENT_S, _MOST_FRAMES_A_FRAGMENT = 1, 1000
_BOX_HEADER = struct.Struct(">I4s")

_X264_OPTIONS = {
    # The layers hardly move, so motion search and lookahead buy little. With its three cheapest tools put
    # back, this is as sharp as `veryfast` in two thirds of the time, in larger files.
    "preset": "ultrafast",
    "x264-params": "cabac=1:deblock=1:8x8dct=1",
    "crf": "23",
}
_ANY_H264_OPTIONS = {
    "bf": "0",  # with B-frames and a variable rate, the file's duration comes out seconds short
    # OpenCV converts to 4:2:0 ten times as fast as FFmpeg does. It uses the BT.601 matrix and limited
    # range, and takes chroma from the top left pixel. Untagged, a player would assume BT.709 for HD.
    "colorspace": "smpte170m",
    "color_range": "tv",
    "color_primaries": "bt709",
    "color_trc": "bt709",
    "chroma_sample_location": "topleft",
}
H264_OPTIONS = _X264_OPTIONS | _ANY_H264_OPTIONS


class Sink(Protocol):
    """Where frames are written: BGR or grey images of one size. A failure raises `OutputError`."""

    def write(self, image: Image, time_s: float) -> None:
        """Add the next frame. Its time is later than the last one's."""

    def close(self) -> None:
        """Finish, so that everything written can be read."""


class PngSink:
    """A `Sink` that writes 000001.png onward into a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.frames = 0
        with writing(folder):
            folder.mkdir(exist_ok=True)

    def write(self, image: Image, time_s: float) -> None:
        write_png(self._folder / f"{self.frames + 1:06}.png", image)
        self.frames += 1

    def close(self) -> None:
        """Each frame was finished as it came."""


def write_png(path: Path, image: Image) -> None:
    # Python writes the bytes, as `cv2.imwrite` does not say why it failed.
    encoded, data = cv2.imencode(".png", image)
    if not encoded:
        raise OutputError(f"Cannot encode {path} as PNG.")
    with writing(path):
        try:
            path.unlink(missing_ok=True)  # If it is a link, the file behind it must not be written.
            path.write_bytes(data.data)
        except OSError:
            with suppress(OSError):
                path.unlink()  # half a picture cannot be read
            raise


class MovieSink(ABC):
    """A `Sink` that writes an MP4 or a QuickTime file. A subclass chooses the codec.

    The file is written in one-second fragments, so that it still plays if the process is killed. `close`
    joins them into an ordinary file.
    """

    _FORMAT = "mp4"

    def __init__(
        self, path: Path, size: Size, fps: float, threads: int | None = None, sound: Sound | None = None
    ) -> None:
        """If `threads` is set, the encoder uses that many, and works only during `write`.

        The `sound` starts at time 0, and is cut where the last frame ends.
        """
        self._path = path
        self._failed = False
        self.frames = 0
        """The frames written; after `close`, those of them that the file holds."""
        self.warnings: list[str] = []
        self._ticks_per_second = ticks_per_second(fps)
        self._time_base = Fraction(1, self._ticks_per_second)
        self._frame_ticks = round(self._ticks_per_second / fps)
        self._sound: SoundWriter | None = None
        with writing(path, av.FFmpegError):
            # The path is absolute, or FFmpeg would read a colon in the name as a protocol.
            self._container = av.open(str(path.absolute()), "w", self._FORMAT, options=fragment_options(fps))
            self._stream = self._add_video(size, rate_as_ratio(fps))
            self._sound = SoundWriter(sound, self._container) if sound else None
        self._timeline = Timeline(fps, self._sound)
        if self._sound and self._sound.has_sound:
            # Only a header that waits for the first packets can tell players to skip AAC's lead-in.
            self._container.options["movflags"] += "+delay_moov"
        self._stream.time_base = self._stream.codec_context.time_base = self._time_base
        self._stream.codec_context.thread_type = "SLICE" if threads else "FRAME"
        self._stream.codec_context.thread_count = threads or 0

    @abstractmethod
    def write(self, image: Image, time_s: float) -> None: ...

    @abstractmethod
    def _add_video(self, size: Size, rate: Fraction) -> av.VideoStream:
        """Add the video's stream to the container, with its size and its pixel format."""

    def add_tags(self, tags: dict[str, str]) -> None:
        """Call this before the first frame."""
        self._container.metadata.update(tags)

    def _abandon(self) -> None:
        """Let go before the first frame. Until then, there is no file."""
        if self._sound:
            self._sound.close()
        self._container.close()

    def _write_frame(self, frame: av.VideoFrame, time_s: float) -> None:
        frame.pts, frame.time_base = self._timeline.pts(time_s), self._time_base
        try:
            with writing(self._path, av.FFmpegError):
                self._encode(frame)
        except OutputError:
            self._failed = True
            raise
        self.frames += 1

    def close(self) -> None:
        written = self.frames
        try:
            self._finish_fragments()
            if self.frames < written:  # FFmpeg does not report every failure of its last writes
                raise OutputError(
                    f"Cannot write {self._path}: only {self.frames} of {written} frames fitted."
                )
        except OutputError:
            if not self._failed:  # otherwise `write` has already raised this error
                raise
        else:
            if self.frames:
                self._join()

    def _finish_fragments(self) -> None:
        try:
            with writing(self._path, av.FFmpegError), self._container:
                self._encode(None)
                if self._sound:
                    self._sound.finish()
        finally:
            self.warnings += self._timeline.warnings
            if self._sound:
                self._sound.close()
                self.warnings += self._sound.warnings
            with suppress(OSError):
                cut_torn_fragment(self._path)
            self.frames = _stored_frames(self._path)

    def _join(self) -> None:
        try:
            with writing(self._path, av.FFmpegError):
                join_fragments(self._path, self._FORMAT)
        except OutputError as error:
            self.warnings.append(
                f"{error} It holds every frame, but has no index, so some programs may misjudge its length."
            )

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            packet.duration = self._frame_ticks  # or the last frame would last no time
            end_s = ((packet.pts or 0) + self._frame_ticks) / self._ticks_per_second
            self._container.mux(packet)
            if self._sound:
                self._sound.write_until(end_s)


class Mp4Sink(MovieSink):
    """A `Sink` that encodes H.264. Odd sides are padded to even."""

    def __init__(
        self,
        path: Path,
        size: Size,
        fps: float,
        threads: int | None = None,
        sound: Sound | None = None,
        gpu: int | None = None,
    ) -> None:
        """With the number of a `gpu`, its NVENC is tried first."""
        self._gpu = gpu
        if gpu is None:
            super().__init__(path, size, fps, threads, sound)
            return
        try:
            super().__init__(path, size, fps, threads, sound)
            # A card allows only so many encoders at once, so nothing short of opening this one is a test.
            with hardware.as_faults():
                self._stream.codec_context.open()
        except hardware.HardwareFault as fault:
            self._abandon()
            self._gpu = None
            super().__init__(path, size, fps, threads, sound)
            self.warnings.append(f"NVENC could not be used ({fault}), so the CPU encoded instead.")

    def write(self, image: Image, time_s: float) -> None:
        planes = cast(Image, cv2.cvtColor(padded_to_even(to_bgr(image)), cv2.COLOR_BGR2YUV_I420))
        self.write_planes(planes, time_s)

    def write_planes(self, planes: Image, time_s: float) -> None:
        """Add a frame that is I420 already."""
        self._write_frame(av.VideoFrame.from_numpy_buffer(planes, "yuv420p"), time_s)

    def _add_video(self, size: Size, rate: Fraction) -> av.VideoStream:
        if self._gpu is None:
            stream = self._container.add_stream("libx264", rate, options=dict(H264_OPTIONS))
        else:
            options = hardware.ENCODER_OPTIONS | _ANY_H264_OPTIONS | {"gpu": str(self._gpu)}
            with hardware.as_faults():
                stream = cast(av.VideoStream, self._container.add_stream(hardware.ENCODER, rate, options))
        stream.width, stream.height = (side + side % 2 for side in size)
        stream.pix_fmt = "yuv420p"
        return stream


def rate_as_ratio(fps: float) -> Fraction:
    """The rate as a ratio of numbers that fit 32 bits."""
    return Fraction(fps).limit_denominator(1001) if fps >= 1 else 1 / rate_as_ratio(1 / fps)


def fragment_options(fps: float) -> dict[str, str]:
    microseconds = str(round(1e6 * min(_FRAGMENT_S, _MOST_FRAMES_A_FRAGMENT / fps)))
    return {
        "movflags": "+empty_moov+default_base_moof",
        "frag_duration": microseconds,
        "max_interleave_delta": microseconds,  # or frames would wait ten seconds for sound that has ended
        "flush_packets": "1",
        **clock_options(ticks_per_second(fps)),
    }


def clock_options(ticks_per_second: int) -> dict[str, str]:
    """Left to itself, FFmpeg speeds up a slow clock until it overflows, and ends a video on a millisecond."""
    return dict.fromkeys(("video_track_timescale", "movie_timescale"), str(ticks_per_second))


def _stored_frames(path: Path) -> int:
    count = 0
    if path.is_file():
        with suppress(av.FFmpegError, IndexError), av.open(str(path.absolute()), "r", "mp4") as file:
            for packet in file.demux(video=0):
                count += packet.size > 0
    return count


def join_fragments(path: Path, file_format: str = "mp4") -> None:
    """Copy the packets into a file with its length and index up front. A failure leaves `path` as it was."""
    with (
        replacing(path.absolute()) as draft,
        av.open(str(path.absolute()), "r", "mp4") as fragments,
        av.open(str(draft), "w", file_format, options={"movflags": "+faststart"}) as joined,
    ):
        joined.options.update(clock_options(round(1 / (fragments.streams.video[0].time_base or 1))))
        joined.metadata.update(
            {key: value for key, value in fragments.metadata.items() if key == "creation_time"}
        )
        copies = [joined.add_stream_from_template(stream) for stream in fragments.streams]
        for copy, stream in zip(copies, fragments.streams, strict=True):
            copy.time_base = stream.time_base
            if stream.type == "video":  # FFmpeg would label every kind of ProRes as 422, which has no alpha.
                copy.codec_context.codec_tag = stream.codec_context.codec_tag
        for packet in fragments.demux():
            if packet.size:  # an empty one marks the end
                packet.stream = copies[packet.stream.index]
                joined.mux(packet)


def cut_torn_fragment(path: Path) -> None:
    """End the file at its last whole fragment, as a decoder would fail on half a frame."""
    with path.open("r+b") as file:
        length, position, whole = file.seek(0, os.SEEK_END), 0, 0
        while position + _BOX_HEADER.size <= length:
            file.seek(position)
            size, kind = _BOX_HEADER.unpack(file.read(_BOX_HEADER.size))
            position += size
            if size < _BOX_HEADER.size or position > length:
                break
            if kind in (b"moov", b"mdat"):
                whole = position
        file.truncate(whole)


def padded_to_even(image: Image) -> Image:
    width, height = Size.of(image)
    if not (width % 2 or height % 2):
        return image
    return cast(Image, cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE))


_PIXELS = "yuva444p10le"
_QUANTISER, _LAMBDA_PER_QUANTISER = 4, 118
_ENCODER_OPTIONS = {
    "profile": "4444",
    # A fixed quantiser spares the search for one that meets a bit rate, which is most of the encoder's work.
    "flags": "+qscale",
    "global_quality": str(_QUANTISER * _LAMBDA_PER_QUANTISER),
    "colorspace": "bt709",
    "color_range": "tv",
    "color_primaries": "bt709",
    "color_trc": "bt709",
}


class ProResSink(MovieSink):
    """A `Sink` for BGRA pictures whose colours are not premultiplied."""

    _FORMAT = "mov"

    def write(self, image: Image, time_s: float) -> None:
        frame = av.VideoFrame.from_ndarray(image, "bgra")
        converted = self._reformatter.reformat(
            frame,
            format=_PIXELS,
            dst_colorspace=Colorspace.ITU709,
            dst_color_range=ColorRange.MPEG,
            threads=1,
        )
        self._write_frame(converted, time_s)

    def _add_video(self, size: Size, rate: Fraction) -> av.VideoStream:
        self._reformatter = VideoReformatter()
        stream = self._container.add_stream("prores_ks", rate, options=dict(_ENCODER_OPTIONS))
        assert isinstance(stream, av.VideoStream)
        (stream.width, stream.height), stream.pix_fmt = size, _PIXELS
        return stream
