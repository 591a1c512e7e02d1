"""Which track of a file is read, and by which decoder."""

import struct

import av
import cv2
import numpy as np
import pytest
from clips import HEIGHT, WIDTH, moving_square, write_video
from encoded import assert_alike, encode, images
from films import Pictures, write_film

from bgsep.span import Span
from bgsep.video.opening import open_source

FRAMES = moving_square(30)


def flat(count, scale):
    return [np.full((int(HEIGHT * scale), int(WIDTH * scale), 3), 200, np.uint8)] * count


EXTRAS = {
    "thumbnail": Pictures(flat(1, 0.5)),
    "large cover": Pictures(flat(1, 4)),
    "large chapter pictures": Pictures(flat(2, 2), times_s=[0, 2.5]),
    "small preview": Pictures(flat(30, 0.5)),
    "small and faster preview": Pictures(flat(75, 0.5), fps=25),
    "excerpt": Pictures(flat(10, 1)),
}


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "mov", "ts"])
@pytest.mark.parametrize("extra", EXTRAS)
@pytest.mark.slow
def test_a_lesser_track_that_comes_first_is_passed_over(tmp_path, extra, suffix):
    path = write_film(tmp_path / f"clip.{suffix}", EXTRAS[extra], Pictures(FRAMES))
    source = open_source(path)
    assert_alike(images(source), FRAMES)
    assert (source.fps, source.warnings) == (10, [])
    assert_alike(images(open_source(path, span=Span(1.5, 2))), FRAMES[15:20])


def test_of_two_like_tracks_the_first_is_read_and_the_other_is_named(tmp_path):
    source = open_source(write_film(tmp_path / "clip.mkv", Pictures(FRAMES), Pictures(flat(30, 1))))
    assert_alike(images(source), FRAMES)
    [warning] = source.warnings
    assert "2 video tracks; only number 1 was read" in warning


@pytest.mark.parametrize("pixels", ["bgr24", "bgra", "rgb555le"])
@pytest.mark.parametrize("width", [WIDTH, 50])
def test_an_uncompressed_avi_that_is_stored_bottom_up(tmp_path, pixels, width):
    frames = moving_square(5, width)
    path = encode(tmp_path / "clip.avi", [frame[::-1].copy() for frame in frames], "rawvideo", pixels)
    data = bytearray(path.read_bytes())
    struct.pack_into("<i", data, data.index(b"strf") + 16, HEIGHT)  # a positive height means bottom-up
    struct.pack_into("<i", data, data.index(b"strf") + 24, 0)  # not compressed
    path.write_bytes(data)
    source = open_source(path)
    assert not source.uses_opencv
    assert_alike(images(source), frames, levels=5)


@pytest.mark.parametrize("codec", ["mjpeg", "libx264"])
def test_a_pixel_format_that_changes_is_kept_from_opencv(tmp_path, codec):
    def contents(frames, pixels):
        with av.open(encode(tmp_path / "part.avi", frames, codec, pixels)) as part:
            return [bytes(packet) for packet in part.demux() if packet.size]

    packets = contents(FRAMES[:1], "yuvj420p") + contents(FRAMES[1:8], "yuvj422p")
    with (
        av.open(encode(tmp_path / "first.avi", FRAMES[:1], codec, "yuvj420p")) as first,
        av.open(tmp_path / "clip.avi", "w") as file,
    ):
        stream = file.add_stream_from_template(first.streams.video[0])
        for index, content in enumerate(packets):
            packet = av.Packet(content)
            packet.pts = packet.dts = index
            packet.time_base, packet.stream = first.streams.video[0].time_base, stream
            file.mux(packet)
    source = open_source(tmp_path / "clip.avi")
    assert not source.uses_opencv
    assert_alike(images(source), FRAMES[:8])


@pytest.mark.parametrize(("name", "codec"), [("clip.flv", "libx264"), ("clip.avi", "msmpeg4v2")])
def test_what_is_not_on_opencvs_list_never_reaches_it(tmp_path, monkeypatch, name, codec):
    monkeypatch.delattr(cv2, "VideoCapture")
    assert_alike(images(open_source(write_video(tmp_path / name, FRAMES, codec=codec))), FRAMES, levels=8)
