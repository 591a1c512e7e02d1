"""A result that may be wrong says so, with the time."""

from pathlib import Path

import numpy as np
import pytest
from cameras import Aim, land, seen
from clips import ground, moving_square, read_summary, write_still, write_video
from scenes import crossing, expose
from scenes import ground as textured

from bgsep.cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def notices(frames, *flags):
    write_video(Path("clip.mkv"), frames)
    assert main(["run", "clip.mkv", "-o", "out", "--overwrite", *map(str, flags)]) == 0
    summary = read_summary(Path("out"))
    assert summary["warnings"] == [notice["text"] for notice in summary["notices"]]
    return {notice["code"]: notice for notice in summary["notices"]}


@pytest.mark.parametrize(("length", "expected"), [(20, []), (40, ["much_masked"])])
def test_much_of_the_picture_stays_masked(method, length, expected):
    covered = ground()
    covered[:, :40] = 240
    found = notices([ground()] * 15 + [covered] * length, "--outputs", "none", "--start", 0.5)
    assert list(found) == expected
    for notice in found.values():
        assert (notice["start_s"], notice["end_s"]) == pytest.approx((1, 4.9))
        assert "masked from 00:00:01.500" in notice["text"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("events", "No event"),
        ("events --min-area 999", "less than --min-area 999"),
        ("objects --min-area 999", "No object"),
    ],
)
def test_nothing_is_found_in_a_mask_that_is_not_empty(method, flags, words):
    assert words in notices(moving_square(1) * 20, "--outputs", *flags.split())["nothing_found"]["text"]
    assert notices([ground()] * 20, "--outputs", *flags.split()) == {}


def test_a_flutter_that_stops_counting_is_named(method):
    found = notices(moving_square(22)[20:] * 90, "--outputs", "events")
    assert "around x 4" in found["flutter"]["text"]
    assert 8 < found["flutter"]["start_s"] < 17


@pytest.mark.slow
def test_the_model_starts_again_after_a_cut_but_black_opening_frames_are_no_cut():
    black, first, second = (expose(scene, 0) for scene in (0 * textured(), textured(), textured(seed=1)))
    flags = "--outputs", "none", "--causal"
    assert notices([black] * 5 + [first] * 20, *flags) == {}
    [notice] = notices([first] * 20 + [second] * 20, *flags).values()
    assert notice["code"] == "restart"
    assert 2 < notice["start_s"] < 3


@pytest.mark.parametrize(
    ("plate", "is_other"), [(textured(), False), (0.5 * textured(), False), (textured(seed=1), True)]
)
def test_a_plate_of_another_scene_is_named(plate, is_other):
    write_still(Path("empty.png"), expose(plate, 0))
    found = notices(crossing(8, enters=-20)[0], "--outputs", "none", "--plate", "empty.png")
    assert ("other_scene" in found) == is_other
    assert not is_other or "empty.png" in found["other_scene"]["text"]


@pytest.mark.slow
def test_a_zone_that_the_camera_turns_away_from():
    frames = [np.uint8(seen(land(), Aim(x=2 * index)).clip(0, 255)) for index in range(50)]
    notice = notices(frames, "--outputs", "events", "--zone", "door=10,40,50,80")["zone_off_picture"]
    assert (notice["start_s"], notice["end_s"]) == pytest.approx((1.6, 4.9), abs=0.2)
