"""`--outputs patched` in whole runs: where it patches, what the files keep, and what it warns of."""

from pathlib import Path

import av
import cameras
import cv2
import numpy as np
import pytest
from clips import read_stills, read_summary, write_still, write_stills
from encoded import encode
from films import heard
from long_runs import BEEPS_S, chunks_run, run, write_walkers  # noqa: F401
from scenes import draw_box, expose, film, ground

GROUND = ground()
PNG = "--outputs patched --format png"


def two_walkers(picture, index):
    return draw_box(picture, 10 + 8 * index, 10) | draw_box(picture, 130 - 8 * index, 80)


SHOT, MASKS = film(8, two_walkers)


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_stills(Path("stills"), SHOT)
    write_still(Path("plate.png"), expose(GROUND, 0, noise=0))


def patched(source="stills", flags="--plate plate.png"):
    assert run(source, "out", f"{PNG} {flags}") == 0
    return np.stack(read_stills(Path("out/patched")))


def warnings():
    return " ".join(read_summary(Path("out"))["warnings"])


def decoded(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


@pytest.mark.slow
def test_the_things_go_and_the_rest_is_the_inputs():
    frames = patched()
    assert np.abs(frames - GROUND).max() < 20
    np.testing.assert_array_equal(frames[:, 54:66], np.stack(SHOT)[:, 54:66])
    assert warnings() == ""


@pytest.mark.parametrize("flag", ["--zone top=0,0,160,60", "--roi top.png", "--scene ignore.toml"])
def test_only_what_is_within_the_limit_goes(flag):
    write_still(Path("top.png"), np.uint8(np.indices((120, 160))[0] < 60) * 255)
    Path("ignore.toml").write_text("[ignore]\nlow = [[0, 60], [160, 120]]")
    frames = patched(flags=f"--plate plate.png {flag}")
    assert np.abs(frames - GROUND)[:, :60].max() < 20
    np.testing.assert_array_equal(frames[:, 60:], np.stack(SHOT)[:, 60:])
    assert warnings() == ""


def test_a_thing_across_the_edge_is_cut_there_with_a_warning():
    frames = patched(flags="--plate plate.png --zone top=0,0,160,95")
    assert np.abs(frames - GROUND)[:, :93].max() < 20
    np.testing.assert_array_equal(frames[:, 95:], np.stack(SHOT)[:, 95:])
    assert "lay across the edge" in warnings()


@pytest.mark.slow
def test_a_moving_camera_is_followed():
    footage = cameras.shoot(24, cameras.shake)
    write_stills(Path("shaken"), footage.frames)
    errors = np.abs(patched("shaken", "--fps 10") * 1.0 - footage.backgrounds).max(3)
    assert (errors[np.stack(footage.masks)] > 30).mean() < 0.02


def test_ground_that_no_frame_shows_is_named():
    def sways(picture, index):
        return draw_box(picture, 60 + 5 * (index % 3), 40, 30, 40, colour=(40 + 90 * (index % 3), 50, 200))

    write_stills(Path("sways"), film(12, sways)[0])
    patched("sways", "")
    assert "may never have been seen" in warnings()


@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_grey_stills_stay_grey_and_deep_ones_are_said_to_lose_bits(depth):
    greys = np.stack(SHOT)[..., 1]
    write_stills(Path("grey"), greys.astype(depth) * (np.iinfo(depth).max // 255))
    patched("grey", "")
    first = cv2.imread("out/patched/000001.png", cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(first[54:66], greys[0, 54:66])
    assert ("keeps only 8" in warnings()) == (depth is np.uint16)


@pytest.mark.parametrize("flags", ["", "--method mog2"])
@pytest.mark.parametrize("tags", [(1, 1, 1, 1), (5, 6, 5, 2), (2, 2, 2, 0)])
def test_a_video_keeps_its_colours_and_their_tags(tags, flags):
    def prepare(stream):
        codec = stream.codec_context
        codec.color_primaries, codec.color_trc, codec.colorspace, codec.color_range = tags

    def tags_of(frame):
        return frame.color_primaries, frame.color_trc, frame.colorspace, frame.color_range

    def planes(picture):
        return cv2.cvtColor(expose(picture * (0.5, 0.8, 1.4), 0, 0), cv2.COLOR_BGR2YUV_I420)

    pictures = [planes(each) for each in [GROUND] * 6 + SHOT]
    given = decoded(encode("in.mp4", pictures, given="yuv420p", prepare=prepare))
    assert run("in.mp4", "out", f"--outputs patched {flags}") == 0
    made = decoded("out/patched.mp4")
    assert [tags_of(made[0]), len(made)] == [tags_of(given[0]), len(given)]
    for index, levels in ((0, 2.5), (8, 7)):  # without things, and with
        errors = made[index].to_ndarray() * 1.0 - given[0].to_ndarray()
        assert np.abs(cv2.blur(errors, (9, 9))).max() < levels


def test_a_thing_that_is_blacker_than_black_leaves_no_trace():
    pictures = [cv2.cvtColor(expose(GROUND, 0, noise=0), cv2.COLOR_BGR2YUV_I420) for _ in range(2)]
    pictures[1][40:70, 60:80] = 0
    given = decoded(encode("in.mp4", pictures, given="yuv420p"))
    assert run("in.mp4", "out", "--outputs patched --plate plate.png") == 0
    errors = decoded("out/patched.mp4")[1].to_ndarray() * 1.0 - given[0].to_ndarray()
    assert abs(errors[40:70, 60:80].mean()) < 1


def test_a_video_keeps_an_odd_size():
    write_stills(Path("odd"), [frame[:119, :159] for frame in SHOT])
    assert run("odd", "out", "--outputs patched") == 0
    picture = decoded("out/patched.mp4")[0].to_ndarray(format="bgr24")
    assert picture.shape == (119, 159, 3)
    assert np.abs(picture[54:66] - GROUND[54:66, :159]).mean() < 4


@pytest.mark.slow
def test_workers_give_one_video_with_the_sound(chunks_run):  # noqa: F811
    assert run(write_walkers(Path("in.mp4")), "out", "--outputs patched --jobs 2 --end 10") == 0
    frames = decoded("out/patched.mp4")
    assert (len(chunks_run), [frame.time for frame in frames]) == (2, pytest.approx(np.arange(100) / 10))
    assert heard("out/patched.mp4")[0] == pytest.approx(BEEPS_S[:2], abs=0.03)
    assert max(np.abs(frame.to_ndarray(format="bgr24") - GROUND).max() for frame in frames[70:]) < 40
