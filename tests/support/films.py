"""Files of several tracks, each with timestamps of its own."""

from dataclasses import dataclass, field
from fractions import Fraction

import av
import numpy as np

_PIXELS = {"mjpeg": "yuvj420p", "png": "rgb24"}


@dataclass
class Pictures:
    """A video track. Its header says `fps`, whatever the `times_s` are."""

    frames: list
    fps: Fraction | int = 10
    times_s: list | None = None
    codec: str = "libx264"
    tick_s: Fraction = Fraction(1, 1000)

    def add_to(self, file):
        options = {"preset": "veryfast", "crf": "10", "g": "10"} if self.codec == "libx264" else {"qmax": "2"}
        stream = file.add_stream(self.codec, self.fps, options=options)
        stream.height, stream.width = self.frames[0].shape[:2]
        stream.pix_fmt = _PIXELS.get(self.codec, "yuv420p")
        if self.times_s is not None:
            stream.codec_context.time_base = self.tick_s
        return stream

    def packets(self, stream):
        for index, image in enumerate(self.frames):
            frame = av.VideoFrame.from_ndarray(image, "bgr24")
            frame.pts = index if self.times_s is None else round(self.times_s[index] / self.tick_s)
            yield from stream.encode(frame)
        yield from stream.encode(None)


@dataclass
class Beeps:
    """A sound track with a beep of 0.1 s at each of `beeps_s`, and no packets in its `gap_s`."""

    beeps_s: list = field(default_factory=list)
    from_s: float = 0
    to_s: float = 4
    codec: str = "aac"
    rate: int = 48_000
    layout: str = "mono"
    gap_s: tuple = (0, 0)

    def add_to(self, file):
        return file.add_stream(self.codec, self.rate, layout=self.layout, options={"strict": "experimental"})

    def packets(self, stream):
        step = self.rate // 50
        for start in range(round(self.from_s * self.rate), round(self.to_s * self.rate), step):
            if self.gap_s[0] <= start / self.rate < self.gap_s[1]:
                continue
            times = (start + np.arange(step)) / self.rate
            is_on = sum((beep <= times) & (times < beep + 0.1) for beep in self.beeps_s)
            wave = (0.4 * np.sin(2 * np.pi * 1000 * times) * is_on).astype(np.float32)
            frame = av.AudioFrame.from_ndarray(wave.repeat(stream.channels)[None], "flt", self.layout)
            frame.sample_rate, frame.pts, frame.time_base = self.rate, start, Fraction(1, self.rate)
            yield from stream.encode(frame)
        yield from stream.encode(None)


def write_film(path, *tracks):
    with av.open(str(path), "w") as file:
        streams = [track.add_to(file) for track in tracks]
        file.start_encoding()
        packets = [
            packet for track, stream in zip(tracks, streams, strict=True) for packet in track.packets(stream)
        ]
        file.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def heard(path):
    """When each beep of a video starts and when its sound ends, in seconds after its first frame."""
    with av.open(str(path)) as file:
        origin_s = next(file.decode(video=0)).time
    with av.open(str(path)) as file:
        frames = list(file.decode(audio=0))
    mixer = av.AudioResampler("flt", "mono")
    wave = np.concatenate([part.to_ndarray()[0] for frame in frames for part in mixer.resample(frame)])
    times = frames[0].time - origin_s + np.arange(len(wave)) / frames[0].sample_rate
    loud = times[np.abs(wave) > 0.1]
    return loud[np.diff(loud, prepend=-1) > 0.05].tolist(), times[-1]
