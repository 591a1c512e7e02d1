"""Video files with the tags, depths and faults that real ones have."""

from fractions import Fraction

import av
import numpy as np

_QUICK = {
    "libx264": {"preset": "veryfast", "crf": "10", "g": "10", "sc_threshold": "0"},
    "libx265": {"preset": "ultrafast", "crf": "10", "x265-params": "log-level=none:pools=none"},
    "libsvtav1": {"preset": "12", "crf": "10", "svtav1-params": "lp=1"},
    "libvpx-vp9": {"deadline": "realtime", "crf": "10", "b": "0"},
    "mjpeg": {"qmax": "2"},
}


def encode(
    path, pictures, codec="libx264", pixels="yuv420p", given="bgr24", prepare=None, sound_s=0, **options
):
    """At 10 fps. `prepare` may set tags on the stream, and `options` are the container's."""
    with av.open(str(path), "w", options=options) as file:
        stream = file.add_stream(codec, 10, options=_QUICK.get(codec, {}).copy())
        frames = [av.VideoFrame.from_ndarray(picture, given) for picture in pictures]
        stream.width, stream.height, stream.pix_fmt = frames[0].width, frames[0].height, pixels
        if prepare:
            prepare(stream)
        if sound_s:
            _add_silence(file, sound_s)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index, Fraction(1, 10)
            frame.color_range = stream.codec_context.color_range if given == pixels else 0
            frame.colorspace = stream.codec_context.colorspace if given == pixels else 2
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
    return path


def write_sound(path):
    with av.open(str(path), "w") as file:
        _add_silence(file, 1)
    return path


def _add_silence(file, seconds):
    stream = file.add_stream("aac", 8000, layout="mono")
    frame = av.AudioFrame.from_ndarray(np.zeros((1, 8000 * seconds), np.float32), "fltp", "mono")
    frame.sample_rate, frame.pts = 8000, 0
    file.mux(stream.encode(frame) + stream.encode(None))


def packet_places(path):
    """Where each frame's bytes start in the file, and how many they are."""
    with av.open(str(path)) as file:
        return [(packet.pos, packet.size) for packet in file.demux(video=0) if packet.size]


def blank_out(path, start, stop):
    data = bytearray(path.read_bytes())
    data[start:stop] = bytes(stop - start)
    path.write_bytes(data)


def images(source):
    return [frame.image for frame in source.frames()]


def times(source):
    return [frame.time_s for frame in source.frames()]


def assert_alike(found, expected, levels=4):
    """Each picture is the expected one, but for what a lossy codec does."""
    assert np.shape(found) == np.shape(expected)
    assert np.abs(np.subtract(found, expected, dtype=int)).reshape(len(found), -1).mean(1).max() < levels
