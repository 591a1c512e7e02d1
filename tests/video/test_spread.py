"""Frames from all over an input: the right pictures at the right times, for little decoding."""

import re
from threading import Event

import numpy as np
import pytest
import tifffile
from clips import write_stills, write_video
from encoded import assert_alike, encode, images
from scenes import crossing

from bgsep.span import WHOLE, Span
from bgsep.video.files.container import Container
from bgsep.video.opening import open_source

COUNT = 400
# Each frame spells out its index in black and white bars.
FRAMES = [
    np.kron([[[255 * (i >> bit & 1)] * 3 for bit in range(10)]], np.ones((16, 8, 1))).astype(np.uint8)
    for i in range(COUNT)
]


def one_key_frame(stream):
    stream.options["g"] = "1000"


def write_array(path):
    np.save(path, np.stack(FRAMES))
    return path


def write_stack(path):
    tifffile.imwrite(path, np.stack(FRAMES), photometric="rgb")
    return path


WRITERS = {
    "a.mp4": lambda path: encode(path, FRAMES),
    "a.mkv": lambda path: encode(path, FRAMES),
    "a.avi": lambda path: encode(path, FRAMES),
    "a.ts": lambda path: encode(path, FRAMES),
    "a.h264": lambda path: encode(path, FRAMES),
    "no_length.mkv": lambda path: encode(path, FRAMES, live="1"),
    "long_sound.mp4": lambda path: encode(path, FRAMES, sound_s=100),
    "one_key.mp4": lambda path: encode(path, FRAMES, prepare=one_key_frame),
    "stills": lambda path: write_stills(path, FRAMES),
    "a.npy": write_array,
    "a.tif": write_stack,
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spread")
    return {name: write(folder / name) for name, write in WRITERS.items()}


@pytest.mark.parametrize("span", [WHOLE, Span(5.5, 30)], ids=["whole", "part"])
@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.slow
def test_frames_come_from_all_over_the_span(inputs, name, span):
    source = open_source(inputs[name], 10, span=span)
    frames, inside = list(source.sample_frames(12)), span.indices(COUNT, 10)
    indices = [inside[0] + round(10 * frame.time_s) for frame in frames]
    assert_alike([frame.image for frame in frames], [FRAMES[index] for index in indices])
    assert (indices[0], 6 <= len(frames) <= 12) == (inside[0], True)
    gaps = np.diff([*indices, inside.stop])
    assert 0 < gaps.min() <= gaps.max() < len(inside) / 4
    assert source.warnings == []


@pytest.mark.parametrize("name", [name for name in WRITERS if name not in ("one_key.mp4", "stills")][:7])
def test_a_video_with_key_frames_is_not_decoded_whole(inputs, name, monkeypatch):
    source, decoded, frames_of = open_source(inputs[name], 10), [], Container.frames
    source.uses_opencv = False

    def counted(self, threads=1):
        for frame in frames_of(self, threads):
            decoded.append(frame.pts)
            yield frame

    monkeypatch.setattr(Container, "frames", counted)
    assert len(list(source.sample_frames(12))) >= 10
    assert len(decoded) <= 14


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "one_key.mp4", "stills"])
def test_only_the_opening_can_be_asked_for(inputs, name):
    times = [frame.time_s for frame in open_source(inputs[name], 10).sample_frames(12, before_s=3)]
    assert len(times) >= 6
    assert 2 <= max(times) < 3


@pytest.mark.parametrize("name", ["one_key.mp4", "stills"])
def test_a_long_search_can_be_stopped(inputs, name):
    (stop := Event()).set()
    assert len(list(open_source(inputs[name], 10).sample_frames(12, stop=stop))) == 1


@pytest.mark.parametrize("count", [1, 2, 5])
@pytest.mark.parametrize("codec", ["ffv1", "libx264"])
def test_a_short_video_gives_each_frame_once(tmp_path, codec, count):
    source = open_source(write_video(tmp_path / "a.mkv", FRAMES[:count], codec=codec))
    assert [frame.time_s for frame in source.sample_frames(12)] == pytest.approx(np.arange(count) / 10)


@pytest.mark.parametrize("name", ["a.mp4", "a.ts"])
def test_after_a_jump_the_decoder_still_knows_which_x264_wrote_the_file(tmp_path, name):
    # FFmpeg reads the 4:4:4 video of an old x264 in another way, and only the first frame names the version.
    # This file merely claims to be old, so a decoder that has heard the claim garbles it.
    frames = crossing(100, 48, 64)[0]
    path = encode(tmp_path / name, frames, pixels="yuv444p", prepare=lambda x: x.options.update(crf="28"))

    def after_jumps():
        part = open_source(path, span=Span(5, 5.1))
        return images(part)[0], list(open_source(path).sample_frames(6))[3].image

    def error(picture):
        return min(np.abs(picture.astype(int) - frame).mean() for frame in frames)

    assert max(map(error, after_jumps())) < 8
    path.write_bytes(re.sub(rb"x264 - core \d{3}", b"x264 - core 148", path.read_bytes()))
    assert min(map(error, after_jumps())) > 12
