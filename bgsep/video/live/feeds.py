"""One connection to a live input: a camera through OpenCV, or an address or a pipe through PyAV."""

import errno
import logging
import os
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from tempfile import TemporaryFile
from threading import Event, current_thread, main_thread
from typing import Any, NamedTuple, Protocol, cast

import av
import cv2
from av.container import InputContainer

from bgsep.images import Image, to_bgr
from bgsep.video.colour import Converter
from bgsep.video.live.certificates import CertificateCheck, CertificateError
from bgsep.video.live.inputs import Address, Camera, Pipe
from bgsep.video.source import Geometry, is_plausible_rate

_SCHEMES = ("rtsp", "rtsps", "http", "https")
_NETWORK_OPTIONS = {
    "rtsp_flags": "prefer_tcp",  # UDP loses packets when the machine is busy
    "analyzeduration": "1000000",  # microseconds; the usual five seconds would count against the timeout
}
# FFmpeg makes up timestamps for these, at 25 frames a second.
_UNSTAMPED_FORMATS = ("mpjpeg", "mjpeg", "h264", "hevc")
# These report a size in bytes that is not the video's: the playlist's, or a huge number from a camera.
_SIZELESS_FORMATS = ("hls", "dash", "mpjpeg")
_LENGTH_SLACK_S = 1.0  # sound often outlasts the picture
_ASKING_PAUSE_S = 0.5
_UNOPENED = "it is missing, in use or not permitted"
_MACOS_ADVICE = " (see System Settings > Privacy & Security > Camera)"


@dataclass(frozen=True)
class Patience:
    """How long to wait for a live input, and how often to reconnect to it."""

    stall_s: float = 10.0
    """A connection fails after this long with no frame. Nearly any camera sends key frames more often."""
    outage_s: float = 300.0
    """For how long to try again after that. A camera can take minutes to start."""
    pause_s: float = 1.0
    longest_pause_s: float = 15.0
    """The wait before each try doubles, from the first to the second."""
    recovery_s: float = 60.0
    """It is short again once a connection has lasted this long."""
    permission_s: float = 30.0
    """How long the user may take to answer macOS's question about a camera."""


class FeedError(Exception):
    """The connection failed. The message is a clause, and omits the address, which may hold a password."""


class Arrival(NamedTuple):
    """A received BGR frame, with the sender's timestamp if it gave one."""

    image: Image
    stamp_s: float | None


class Feed(Protocol):
    """A way to connect to one live input and decode it. It does not reconnect by itself."""

    @property
    def fps(self) -> float | None:
        """The rate that the input declares, once it has given a frame."""

    @property
    def can_wait(self) -> bool:
        """Whether the sender holds its frames until they are read, as a pipe or a served file does."""

    @property
    def faults(self) -> list[str]:
        """The damage met so far, a clause each."""

    @property
    def warnings(self) -> list[str]:
        """What else the user should know of its connections, a sentence each."""

    def arrivals(self) -> Generator[Arrival, None, None]:
        """Connect anew, and give frames until the sender ends. Raises `FeedError`."""


class CameraFeed:
    """A `Feed` from a local camera, read by OpenCV."""

    can_wait = False

    def __init__(self, camera: Camera) -> None:
        self._index = camera.index
        self.fps: float | None = None
        self.faults: list[str] = []
        self.warnings: list[str] = []

    def ask_permission(self, wait_s: float, stop: Event) -> None:
        """macOS asks the user only when the main thread opens a camera, and that fails until they answer."""
        if sys.platform != "darwin" or current_thread() is not main_thread():
            return
        start_s = time.monotonic()
        for tries in count():
            with suppress(cv2.error):
                is_opened = (capture := cv2.VideoCapture(self._index)).isOpened()
                capture.release()
                if is_opened:
                    return
            if stop.is_set() or time.monotonic() - start_s >= wait_s:
                return
            if not tries:
                logging.getLogger("bgsep").warning("Waiting for the camera; if macOS asks, allow its use.")
            time.sleep(min(_ASKING_PAUSE_S, wait_s))

    def arrivals(self) -> Generator[Arrival, None, None]:
        # OpenCV's timeouts are for its FFmpeg and GStreamer backends only, so `LiveSource` detects stalls.
        capture = cv2.VideoCapture(self._index)
        try:
            if not capture.isOpened():
                raise FeedError(_UNOPENED + _MACOS_ADVICE * (sys.platform == "darwin"))
            rate = capture.get(cv2.CAP_PROP_FPS)
            self.fps = rate if is_plausible_rate(rate) else None
            while (read := capture.read())[0]:
                # The timestamp is left out, as its meaning differs between OpenCV's backends.
                yield Arrival(to_bgr(cast(Image, read[1])), None)
            raise FeedError("it gave no frame")
        except cv2.error:
            raise FeedError("its driver failed") from None
        finally:
            capture.release()


class StreamFeed:
    """A `Feed` from a network address or a pipe, read by PyAV."""

    def __init__(self, origin: Address | Pipe, stall_s: float) -> None:
        self._origin, self._stall_s = origin, stall_s
        self._certificates = CertificateCheck(origin, stall_s) if isinstance(origin, Address) else None
        self._bad_packets = 0
        self._shortfall: list[str] = []
        self.fps: float | None = None
        self.can_wait = isinstance(origin, Pipe)

    @property
    def faults(self) -> list[str]:
        damage = [f"{self._bad_packets} of its packets could not be decoded"] if self._bad_packets else []
        return damage + self._shortfall

    @property
    def warnings(self) -> list[str]:
        return self._certificates.warnings if self._certificates else []

    def arrivals(self) -> Generator[Arrival, None, None]:
        has_frames = False
        try:
            for arrival in self._connect(spooled=False):
                has_frames = True
                yield arrival
        except FeedError:
            if has_frames or not self._is_served_file:
                raise
        if not has_frames and self._is_served_file:
            # An MP4 with its index last, from a server that cannot seek, has to be fetched whole first.
            yield from self._connect(spooled=True)

    @property
    def _is_served_file(self) -> bool:
        return self.can_wait and isinstance(self._origin, Address)

    def _connect(self, spooled: bool) -> Iterator[Arrival]:
        cause = self._silence
        try:
            with self._open_copy() if spooled else self._open() as container:
                if not container.streams.video:
                    raise FeedError("it holds no video")
                if container.streams.video[0].codec_context is None:
                    raise FeedError("FFmpeg has no decoder for its video")
                self.can_wait = self.can_wait or _has_an_end(container)
                yield from self._decode(container)
            return
        except av.error.ExitError:  # PyAV's timeout
            pass
        except (av.FFmpegError, OSError) as error:
            cause = error.strerror or "it cannot be read"
        except CertificateError as error:
            cause = str(error)
        except UnicodeError:
            cause = "it is not a valid address"
        # Raised outside the handlers so that it is not chained to PyAV's error, which quotes the address.
        raise FeedError(cause)

    @property
    def _silence(self) -> str:
        return f"no frame came for {self._stall_s:g} s"

    def _open(self, file_format: str | None = None) -> InputContainer:
        if isinstance(self._origin, Pipe):
            if os.isatty(self._origin.descriptor):
                raise FeedError("it is a terminal; pipe a video into it")
            return _open_descriptor(self._origin.descriptor)
        if self._origin.scheme not in _SCHEMES:
            raise FeedError(f"an address must start with one of {', '.join(_SCHEMES)}")
        url = self._origin.scheme + self._origin.secret_url[len(self._origin.scheme) :]

        def connect(tls_options: dict[str, str]) -> InputContainer:
            return av.open(
                url,
                "r",
                file_format,
                container_options=_NETWORK_OPTIONS | tls_options,
                timeout=self._stall_s,
                metadata_errors="ignore",
            )

        assert self._certificates  # Every address has them.
        return self._certificates.open(connect)

    @contextmanager
    def _open_copy(self) -> Iterator[InputContainer]:
        """Download the whole input to a temporary file, and open that."""
        with TemporaryFile() as copy:
            with self._open("data") as download:  # the "format" whose packets are the bytes as they are
                copy.writelines(map(bytes, download.demux()))
            copy.seek(0)
            with _open_descriptor(copy.fileno()) as container:
                yield container

    def _decode(self, container: InputContainer) -> Iterator[Arrival]:
        stream = container.streams.video[0]
        is_stamped = container.format.name not in _UNSTAMPED_FORMATS
        rate = float(stream.average_rate or stream.guessed_rate or 0)
        self.fps = rate if is_stamped and is_plausible_rate(rate) else None
        first_s = last_s = geometry = None
        converter, tick_s = Converter(), float(stream.time_base or 0)
        for frame in self._frames(container):
            geometry = geometry or Geometry.of(frame, float(stream.sample_aspect_ratio or 1))
            # Not `frame.time`: a flushed frame has no time base.
            last_s = frame.pts * tick_s if is_stamped and frame.pts is not None else None
            first_s = last_s if first_s is None else first_s
            yield Arrival(geometry.shown(converter.bgr(frame, band=None)), last_s)
        if self.can_wait and container.duration and first_s is not None and last_s is not None:
            read_s, promised_s = last_s - first_s + 1 / (self.fps or 1), container.duration / av.time_base
            if read_s < promised_s - _LENGTH_SLACK_S:
                self._shortfall = [f"it ended after {read_s:.1f} of the {promised_s:.1f} s that it promises"]

    def _frames(self, container: InputContainer) -> Iterator[av.VideoFrame]:
        stream = container.streams.video[0]
        has_frames, waiting_since = False, time.monotonic()
        # PyAV's timeout is not enough: a demuxer may report it as the end, and sound may go on alone.
        for packet in self._packets(container):
            stalled = isinstance(self._origin, Address) and time.monotonic() - waiting_since >= self._stall_s
            frames = []
            try:
                frames = stream.decode(packet) if packet.stream.index == stream.index else []
            except av.FFmpegError:
                self._bad_packets += has_frames  # a stream is usually joined between two key frames
            yield from frames
            if stalled:
                yield from self._held_frames(stream)
                raise FeedError(self._silence)
            if frames:
                has_frames, waiting_since = True, time.monotonic()

    def _packets(self, container: InputContainer) -> Iterator["av.Packet[Any]"]:
        """Yield the packets of every stream. An empty one at the end flushes the decoder."""
        try:
            with suppress(IndexError):  # at the end, PyAV trips on any stream that appeared midway
                yield from container.demux()
        except av.FFmpegError as error:
            if self._is_served_file:  # it resumes by counting frames, which a flush would give out of turn
                raise
            flush: av.Packet[Any] = av.Packet()
            flush.stream = container.streams.video[0]
            yield flush
            if error.errno != errno.EIO or self.can_wait:  # how FFmpeg's HTTP tells of a plain hang-up
                raise

    def _held_frames(self, stream: av.VideoStream) -> list[av.VideoFrame]:
        with suppress(av.FFmpegError):
            return [] if self._is_served_file else stream.decode(None)
        return []


def _open_descriptor(descriptor: int) -> InputContainer:
    if (
        descriptor and sys.platform == "win32"
    ):  # FFmpeg's C runtime has its own descriptors, but for the first.
        return av.open(os.fdopen(descriptor, "rb", closefd=False), "r", metadata_errors="ignore")
    # Unlike "pipe:", this can seek in a file, such as one that the shell has redirected.
    return av.open("fd:", "r", container_options={"fd": str(descriptor)}, metadata_errors="ignore")


def _has_an_end(container: InputContainer) -> bool:
    has_size = container.format.name not in _SIZELESS_FORMATS and (container.size or 0) > 0
    return has_size or bool(container.duration)
