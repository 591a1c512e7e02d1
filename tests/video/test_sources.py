import os
import sys

import numpy as np
import PIL.Image
import pytest
from clips import HEIGHT, WIDTH, moving_square, write_still, write_stills, write_video
from encoded import assert_alike, images, times

from bgsep.errors import InputError
from bgsep.span import WHOLE, Span
from bgsep.video.files import source as file_source
from bgsep.video.opening import open_source
from bgsep.video.source import Clock, is_plausible_rate, measured_rate

FRAMES = moving_square(12)


@pytest.fixture(params=["opencv", "pyav", "stills"])
def make_source(request, tmp_path, monkeypatch):
    """Every kind of source, at 10 fps and by a relative path."""
    monkeypatch.chdir(tmp_path)
    if request.param == "pyav":
        monkeypatch.setattr(file_source, "opencv_can_decode", lambda path: False)

    def make(frames=FRAMES, name="clip", span=WHOLE):
        if request.param != "stills":
            path = write_video(tmp_path / f"{name}.mkv", frames, fps=10)
        else:
            path = write_stills(tmp_path / name, frames)
        return open_source(path.relative_to(tmp_path), fallback_fps=10, span=span)

    return make


class TestContract:
    def test_describes_the_input(self, make_source):
        source = make_source()
        assert (source.size, source.fps, source.expected_frames) == ((WIDTH, HEIGHT), 10, 12)

    def test_gives_every_frame_in_order_with_its_time(self, make_source):
        source = make_source()
        np.testing.assert_array_equal(images(source), FRAMES, strict=True)
        assert times(source) == pytest.approx(np.arange(12) / 10)
        assert source.warnings == []

    def test_starts_again_after_an_abandoned_pass(self, make_source):
        source = make_source()
        abandoned = source.frames()
        next(abandoned)
        abandoned.close()
        np.testing.assert_array_equal(images(source), FRAMES)
        assert source.warnings == []

    @pytest.mark.parametrize(
        ("span", "first", "stop"), [(Span(0.3, 0.7), 3, 7), (Span(0.85), 9, 12), (Span(0, 0.2), 0, 2)]
    )
    def test_gives_a_part_with_times_from_zero(self, make_source, span, first, stop):
        source = make_source(span=span)
        np.testing.assert_array_equal(images(source), FRAMES[first:stop])
        assert times(source) == pytest.approx(np.arange(stop - first) / 10)
        assert (source.expected_frames, source.warnings) == (stop - first, [])

    def test_a_part_past_the_end_is_refused_at_once(self, make_source):
        with pytest.raises(InputError, match=r"no frame from 60 s on: its last is at 1\.1 s"):
            make_source(span=Span(60))

    def test_frames_are_the_callers_to_keep(self, make_source):
        found = images(make_source(moving_square(3, 51, 37)))
        assert all(image.flags.c_contiguous and image.flags.writeable for image in found)
        assert not np.shares_memory(found[0], found[1])

    def test_a_frame_of_one_pixel(self, make_source):
        frames = np.full((2, 1, 1, 3), 77, np.uint8)
        np.testing.assert_array_equal(images(make_source(frames)), frames)

    def test_one_odd_sized_frame(self, make_source):
        frames = moving_square(1, 51, 37)
        np.testing.assert_array_equal(images(make_source(frames)), frames)

    @pytest.mark.parametrize("name", ["100%d", "caméra 入口 [1]", "cam:1", os.fsdecode(b"caf\xe9")])
    @pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid some of these names")
    @pytest.mark.slow
    def test_awkward_names(self, make_source, name):
        np.testing.assert_array_equal(images(make_source(name=name)), FRAMES)

    def test_an_input_that_vanishes_is_an_error(self, make_source, tmp_path):
        source = make_source()
        next(tmp_path.iterdir()).rename("elsewhere")
        with pytest.raises(InputError, match="changed or removed"):
            images(source)


def test_a_variable_rate_is_kept_and_is_no_damage(tmp_path):
    times_ms = [0, 100, 200, 300, 400, 500, 900, 1300, 1700, 2100, 2500, 2900]
    source = open_source(write_video(tmp_path / "clip.mkv", FRAMES, times_ms=times_ms))
    assert times(source) == pytest.approx(np.divide(times_ms, 1000))
    assert source.warnings == []


def test_a_file_keeps_its_own_rate(tmp_path):
    assert open_source(write_video(tmp_path / "clip.mkv", FRAMES, fps=10), fallback_fps=50).fps == 10


def test_a_clock_rate_in_the_header_gives_way_to_the_timestamps(tmp_path):
    path = write_video(tmp_path / "clip.avi", FRAMES, fps=1000, times_ms=list(range(0, 600, 50)))
    assert open_source(path).fps == pytest.approx(20)


def test_a_bare_stream_takes_the_fallback_rate(tmp_path):
    source = open_source(write_video(tmp_path / "clip.h264", FRAMES, codec="libx264"), fallback_fps=5)
    assert times(source) == pytest.approx(np.arange(12) / 5)
    assert source.expected_frames is None


def test_reordered_frames_in_avi_keep_an_even_pace(tmp_path):
    source = open_source(write_video(tmp_path / "clip.avi", FRAMES, codec="libx264"))
    assert times(source) == pytest.approx(np.arange(12) / 10)


def test_a_file_cut_short_warns_with_the_counts_and_no_noise(tmp_path, capfd):
    path = write_video(
        tmp_path / "clip.mp4", moving_square(40), codec="mjpeg", options={"movflags": "faststart"}
    )
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    source = open_source(path)
    images(source)
    count = len(images(source))
    assert 10 < count < 25
    [warning] = source.warnings
    assert f"{count} of the 40 frames" in warning
    assert capfd.readouterr().err == ""


def test_stills_come_in_natural_order_without_strays(tmp_path):
    for name, image in zip(["Img2.PNG", "img10.bmp", "IMG100.tif"], FRAMES, strict=False):
        write_still(tmp_path / name, image)
    write_still(tmp_path / "._img1.png", FRAMES[5])
    (tmp_path / "Thumbs.db").write_text("stray")
    (tmp_path / "folder.png").mkdir()
    source = open_source(tmp_path)
    np.testing.assert_array_equal(images(source), FRAMES[:3])
    assert (source.fps, source.warnings) == (25, [])


def test_unreadable_stills_are_left_out_but_keep_their_time(tmp_path, capfd):
    folder = write_stills(tmp_path / "stills", FRAMES[:5])
    (folder / "frame1.png").write_bytes(b"")
    (folder / "frame4.png").write_bytes((folder / "frame4.png").read_bytes()[:200])
    source = open_source(folder, fallback_fps=1)
    images(source)
    assert times(source) == [0, 1, 3]
    assert source.warnings == [f"Could not decode 2 of the 5 stills in {folder}: frame1.png, frame4.png."]
    assert capfd.readouterr().err == ""


def test_stills_are_brought_to_the_first_size_and_to_bgr(tmp_path):
    frames = [FRAMES[0], np.full((10, 20), 7, np.uint8), np.full((200, 300, 4), 9, np.uint8)]
    source = open_source(write_stills(tmp_path / "stills", frames))
    _, grey, large = images(source)
    np.testing.assert_array_equal(grey, np.full((HEIGHT, WIDTH, 3), 7))
    np.testing.assert_array_equal(large, np.full((HEIGHT, WIDTH, 3), 9))
    assert "rescale 2 of the 3" in source.warnings[0]


def test_a_picture_with_no_number_among_numbered_stills_is_left_out(tmp_path):
    folder = write_stills(tmp_path / "stills", FRAMES[:3])
    write_still(folder / "cover.jpg", FRAMES[0][:20])
    source = open_source(folder)
    np.testing.assert_array_equal(images(source), FRAMES[:3])
    assert source.warnings == [f"Left out the stills with no number in {folder}: cover.jpg."]


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_a_still_is_turned_as_its_exif_tag_says(tmp_path, suffix):
    exif = PIL.Image.Exif()
    exif[0x0112] = 6  # turn clockwise to view
    PIL.Image.fromarray(np.rot90(FRAMES[0])[..., ::-1]).save(tmp_path / f"photo.{suffix}", exif=exif)
    assert_alike(images(open_source(tmp_path)), FRAMES[:1])


@pytest.mark.parametrize("side", [12_000, 60_000])
def test_a_still_past_the_size_limit_is_refused_by_its_header(tmp_path, side):
    (tmp_path / "huge.pgm").write_text(f"P5 {side} {side} 255 ")
    with pytest.raises(InputError, match=r"huge\.pgm is .* the limit is"):
        open_source(tmp_path)


def test_a_percent_sign_in_a_still_is_no_pattern(tmp_path):
    write_still(tmp_path / "shot1.png", FRAMES[1])
    source = open_source(write_still(tmp_path / "shot%d.png", FRAMES[5]))
    np.testing.assert_array_equal(images(source), [FRAMES[5]])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("missing.mp4", None, "does not exist"),
        ("empty.mp4", b"", "is empty"),
        ("page.mp4", b"<html>404</html>", "not a video"),
        ("notes.txt", b"a line of text\n" * 500, "not a video"),
        ("broken.jpg", b"not a picture", "Cannot decode an image"),
        ("", None, "no still images"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_input_is_named_with_its_cause(tmp_path, capfd, name, content, cause):
    path = tmp_path / name
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=cause) as error:
        open_source(path)
    assert str(path) in str(error.value)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([5, 6, 9], [0, 1, 4]),
        ([0, 0, 0], [0, 1, 2]),
        ([0, 2, 0, 1, 7], [0, 2, 3, 4, 7]),
        ([0, 1e9, float("nan"), 3], [0, 1, 2, 3]),
    ],
)
def test_the_clock_starts_at_zero_and_always_rises(stamps, expected):
    clock = Clock(fps=1)
    assert [clock.tick(stamp) for stamp in stamps] == expected


def test_unusable_rates_are_recognised():
    assert not any(map(is_plausible_rate, [0, -1, 90_000, float("nan")]))
    assert measured_rate([0, 0, 0]) is None
