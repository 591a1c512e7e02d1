"""Files as phones, recorders and failed downloads leave them."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from clips import HEIGHT, WIDTH, moving_square, write_video
from encoded import assert_alike, blank_out, encode, images, packet_places, times, write_sound

from bgsep.errors import InputError
from bgsep.span import Span
from bgsep.video.files import source as file_source
from bgsep.video.opening import open_source

FRAMES = moving_square(12)
LONG = moving_square(40)


@pytest.fixture(params=["opencv", "pyav"])
def either_decoder(request, monkeypatch):
    if request.param == "pyav":
        monkeypatch.setattr(file_source, "opencv_can_decode", lambda path: False)


@pytest.mark.parametrize(
    ("codec", "pixels", "suffix"),
    [
        *(("libx264", "yuv420p", suffix) for suffix in ["mp4", "mov", "mkv", "avi", "ts", "h264"]),
        ("libx265", "yuv420p", "hevc"),
        ("libx265", "yuv420p10le", "mp4"),
        ("libsvtav1", "yuv420p", "mp4"),
        ("libvpx-vp9", "yuv420p", "webm"),
        ("mjpeg", "yuvj420p", "avi"),
        ("mjpeg", "yuvj420p", "mjpeg"),
        ("ffv1", "bgra", "mkv"),
        ("ffv1", "yuva420p", "mkv"),
        ("ffv1", "gbrp16le", "mkv"),
    ],
)
@pytest.mark.slow
def test_codecs_and_containers(tmp_path, either_decoder, codec, pixels, suffix):
    path = encode(tmp_path / f"clip.{suffix}", FRAMES, codec, pixels)
    source = open_source(path, fallback_fps=10)
    assert_alike(images(source), FRAMES)
    assert times(source) == pytest.approx(np.arange(12) / 10)
    assert (source.fps, source.warnings) == (10, [])
    part = open_source(path, fallback_fps=10, span=Span(0.5, 1.1))
    assert_alike(images(part), FRAMES[5:11])
    assert part.warnings == []


def test_an_ordinary_file_is_left_to_opencv(tmp_path):
    assert open_source(encode(tmp_path / "clip.mp4", FRAMES)).uses_opencv


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
@pytest.mark.slow
def test_a_rotation_tag_is_followed(tmp_path, either_decoder, turns, mirrored):
    def tag(stream):
        stream.set_display_rotation(90 * turns, hflip=mirrored)

    source = open_source(encode(tmp_path / "clip.mp4", FRAMES[:2], prepare=tag))
    shown = np.rot90(FRAMES[:2], turns, axes=(1, 2))
    assert_alike(images(source), shown[:, :, ::-1] if mirrored else shown)
    assert source.size == shown.shape[2:0:-1]


@pytest.mark.parametrize(("aspect", "width"), [(Fraction(2), 192), (Fraction(2, 3), 64)])
def test_pixels_are_made_square_before_turning(tmp_path, aspect, width):
    def tag(stream):
        stream.codec_context.sample_aspect_ratio = aspect
        stream.set_display_rotation(90)

    source = open_source(encode(tmp_path / "clip.mp4", FRAMES[:1], prepare=tag))
    assert_alike(images(source), [np.rot90(cv2.resize(FRAMES[0], (width, HEIGHT)))])


BT601, BT709, BT2020 = (0.299, 0.114), (0.2126, 0.0722), (0.2627, 0.0593)


@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize(("codec", "suffix"), [("libx264", "mp4"), ("ffv1", "mkv")])
@pytest.mark.parametrize(
    ("tag", "width", "weights"),
    [(6, 64, BT601), (1, 64, BT709), (9, 64, BT2020), (2, 64, BT601), (2, 1280, BT709), (6, 1280, BT601)],
)
@pytest.mark.slow
def test_colours_are_those_of_a_player(tmp_path, codec, suffix, tag, width, weights, full_range):
    blue, green, red = colour = (40, 200, 60)
    luma = weights[0] * red + (1 - sum(weights)) * green + weights[1] * blue
    chroma = np.array([(blue - luma) / (2 - 2 * weights[1]), (red - luma) / (2 - 2 * weights[0])])
    yuv = [luma, *chroma + 128] if full_range else [16 + luma * 219 / 255, *chroma * 224 / 255 + 128]
    planes = np.repeat(np.round(yuv).astype(np.uint8), [16 * width, 4 * width, 4 * width]).reshape(24, width)

    def set_tags(stream):
        stream.codec_context.colorspace, stream.codec_context.color_range = tag, 1 + full_range

    path = encode(tmp_path / f"clip.{suffix}", [planes], codec, given="yuv420p", prepare=set_tags)
    assert images(open_source(path))[0][8, 8].tolist() == pytest.approx(colour, abs=3)


def test_grey_video_keeps_its_levels(tmp_path, either_decoder):
    grey = FRAMES[0][..., 0].copy()
    source = open_source(encode(tmp_path / "clip.mkv", [grey], "ffv1", "gray", "gray"))
    np.testing.assert_array_equal(images(source), [np.dstack([grey] * 3)])


def test_dark_ten_bit_video_stays_dark(tmp_path):
    dark = [frame // 6 for frame in FRAMES]
    assert_alike(images(open_source(encode(tmp_path / "clip.mkv", dark, "ffv1", "yuv420p10le"))), dark)


def test_a_size_that_changes_midway_is_scaled_to_the_first(tmp_path, either_decoder):
    small = [cv2.resize(frame, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for frame in FRAMES]
    parts = [encode(tmp_path / "part.ts", frames).read_bytes() for frames in (FRAMES, small, FRAMES)]
    (tmp_path / "clip.ts").write_bytes(b"".join(parts))
    source = open_source(tmp_path / "clip.ts")
    assert_alike(images(source), FRAMES * 3, levels=6)
    assert times(source) == pytest.approx(np.arange(36) / 10)
    assert ["go back" in warning for warning in source.warnings] == [True]  # Each part's clock starts anew.


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_sound_that_outlasts_the_picture_is_no_damage(tmp_path, suffix):
    source = open_source(encode(tmp_path / f"clip.{suffix}", FRAMES, sound_s=3))
    assert (len(images(source)), source.warnings) == (12, [])


def test_a_file_trimmed_by_an_edit_list_is_no_damage(tmp_path, either_decoder):
    with av.open(encode(tmp_path / "whole.mp4", LONG)) as whole, av.open(tmp_path / "cut.mp4", "w") as cut:
        stream = cut.add_stream_from_template(whole.streams.video[0])
        for packet in whole.demux():
            if packet.size:
                shift = round(Fraction(15, 10) / packet.time_base)
                packet.pts, packet.dts, packet.stream = packet.pts - shift, packet.dts - shift, stream
                cut.mux(packet)
    source = open_source(tmp_path / "cut.mp4")
    assert_alike(images(source), LONG[15:])
    assert source.warnings == []


@pytest.mark.parametrize("codec", ["mpeg4", "libx264"])
def test_a_part_of_an_avi_with_b_frames_is_no_damage(tmp_path, either_decoder, codec):
    def with_b_frames(stream):
        stream.codec_context.max_b_frames = 2

    source = open_source(encode(tmp_path / "clip.avi", LONG, codec, prepare=with_b_frames), span=Span(0, 2))
    assert (len(images(source)), source.warnings) == (20, [])


def test_the_filler_packets_of_divx_are_no_damage(tmp_path, either_decoder):
    plain = encode(tmp_path / "plain.avi", FRAMES, "mpeg4")
    with av.open(plain) as whole, av.open(tmp_path / "clip.avi", "w") as filled:
        stream = filled.add_stream_from_template(whole.streams.video[0])
        contents = [bytes(packet) for packet in whole.demux() if packet.size]
        for index, content in enumerate([contents[0], b"\x7f", *contents[1:]]):
            packet = av.Packet(content)
            packet.pts, packet.dts, packet.time_base, packet.stream = index, index, Fraction(1, 10), stream
            filled.mux(packet)
    source = open_source(tmp_path / "clip.avi")
    assert (len(images(source)), source.warnings) == (12, [])


def test_a_title_that_is_not_utf8_does_no_harm(tmp_path):
    path = encode(tmp_path / "clip.mkv", FRAMES, prepare=lambda stream: stream.metadata.update(title="cafe"))
    path.write_bytes(path.read_bytes().replace(b"cafe", b"caf\xe9"))
    assert len(images(open_source(path))) == 12


@pytest.mark.parametrize(
    ("codec", "pixels", "suffix"),
    [
        ("libx264", "yuv420p", "mp4"),
        ("libx264", "yuv420p", "mkv"),
        ("libx264", "yuv420p", "ts"),
        ("mjpeg", "yuvj420p", "mov"),
        ("mjpeg", "yuvj420p", "avi"),
    ],
)
def test_frames_after_damage_are_kept_and_the_loss_is_told(tmp_path, either_decoder, codec, pixels, suffix):
    path = encode(tmp_path / f"clip.{suffix}", LONG, codec, pixels, cluster_time_limit="500")
    places = packet_places(path)
    blank_out(path, places[13][0], places[18][0])
    source = open_source(path)
    found = images(source)
    assert 30 <= len(found) < 40
    assert_alike(found[:8] + found[-15:], LONG[:8] + LONG[-15:])
    [warning] = source.warnings
    assert f"Only {len(found)} of the 40 frames" in warning


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi"])
def test_a_file_cut_short_keeps_every_whole_frame(tmp_path, either_decoder, suffix):
    path = encode(tmp_path / f"clip.{suffix}", LONG, movflags="faststart")
    path.write_bytes(path.read_bytes()[: packet_places(path)[20][0] + 8])
    source = open_source(path)
    assert_alike(images(source), LONG[:20])
    [warning] = source.warnings
    assert "Only 20 of the 40 frames" in warning


def test_a_part_warns_only_of_the_damage_inside_it(tmp_path):
    path = encode(tmp_path / "clip.mov", LONG, "mjpeg", "yuvj420p")
    places = packet_places(path)
    blank_out(path, places[13][0], places[15][0])
    for span, told in [(Span(0, 1), []), (Span(2), []), (Span(1, 2), ["Only 8 of the 10"])]:
        source = open_source(path, span=span)
        images(source)
        assert [warning[:16] for warning in source.warnings] == told


def test_a_part_of_a_variable_rate_is_chosen_by_time(tmp_path):
    times_ms = [0, 100, 200, 300, 400, 500, 900, 1300, 1700, 2100, 2500, 2900]
    source = open_source(write_video(tmp_path / "clip.mkv", FRAMES, times_ms=times_ms), span=Span(1, 2.5))
    np.testing.assert_array_equal(images(source), FRAMES[7:10])
    assert times(source) == pytest.approx([0, 0.4, 0.8])


def test_a_part_of_joined_recordings_is_counted_from_the_first(tmp_path):
    parts = [encode(tmp_path / "part.ts", frames).read_bytes() for frames in (LONG[:20], LONG[20:])]
    (tmp_path / "clip.ts").write_bytes(b"".join(parts))
    source = open_source(tmp_path / "clip.ts", span=Span(1.5, 2.5))
    np.testing.assert_array_equal(images(source), images(open_source(tmp_path / "clip.ts"))[15:25])
    [warning] = source.warnings
    assert "go back or leap, first at 00:00:02.000" in warning


def test_interlaced_video_is_read_whole(tmp_path):
    def interlace(stream):
        stream.codec_context.options |= {"x264-params": "tff=1"}

    source = open_source(encode(tmp_path / "clip.ts", FRAMES, prepare=interlace))
    assert_alike(images(source), FRAMES)
    assert (source.uses_opencv, source.fps, source.warnings) == (False, 10, [])


def test_sound_alone_is_named_as_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"song\.mp4 has no video stream, only sound"):
        open_source(write_sound(tmp_path / "song.mp4"))


def test_a_missing_index_is_named_as_the_cause(tmp_path):
    path = encode(tmp_path / "clip.mp4", FRAMES)
    path.write_bytes(path.read_bytes()[: packet_places(path)[-1][0]])
    with pytest.raises(InputError, match=r"clip\.mp4: its index is missing"):
        open_source(path)


def test_a_video_past_the_size_limit_is_refused(tmp_path):
    path = write_video(tmp_path / "wide.mkv", [np.zeros((2, WIDTH * 200, 3), np.uint8)])
    with pytest.raises(InputError, match=r"wide\.mkv is 19200x2, and the limit is 16384 .* scale it down"):
        open_source(path)
