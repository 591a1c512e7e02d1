"""`bgsep plate`, and what is said of the ground that a plate may lack."""

import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from clips import read_still, read_stills, snapshot, write_stills
from long_runs import run
from scenes import draw_box, film, ground, walker

from bgsep.cli import main

GROUND = ground()


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shoot(draw, count=12, plate=GROUND):
    write_stills(Path("shot"), film(count, draw, plate)[0])


def plate(flags=""):
    return main(f"plate shot --fps 1 {flags}".split())


def panned(pixels):
    move = np.array([[1.0, 0, pixels], [0, 1, 0]])
    return cv2.warpAffine(GROUND, move, (160, 120), None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)


def rectangle_in(text):
    return [int(number) for number in re.search(r"(\d+),(\d+),(\d+),(\d+)", text).groups()]


def test_someone_who_stands_for_most_of_the_shot_is_left_out_without_a_warning(capfd):
    shoot(lambda picture, index: draw_box(picture, 40 if index < 9 else 100, 40))
    assert plate() == 0
    assert np.abs(read_still(Path("shot_plate.png")) - GROUND).max() < 15
    assert capfd.readouterr().err == ""


def test_someone_who_only_sways_is_pointed_out(capfd):
    shoot(lambda picture, index: draw_box(picture, 60 + 5 * (index % 3), 40, 30, 40))
    assert plate("-o new/empty.jpg") == 0
    said = capfd.readouterr().err
    assert "may never have been seen" in said
    left, top, right, bottom = rectangle_in(said)
    assert (55 <= left < right <= 105, top, bottom) == (
        True,
        pytest.approx(40, abs=3),
        pytest.approx(80, abs=3),
    )


def test_a_rim_that_only_the_first_frame_shows_is_pointed_out(capfd):
    shoot(walker(), plate=lambda index: panned(5 * (index > 0)))
    assert plate() == 0
    assert rectangle_in(capfd.readouterr().err) == [155, 0, 160, 120]


def test_a_pan_is_refused(capfd):
    shoot(walker(), plate=lambda index: panned(5 * index))
    assert (plate(), Path("shot_plate.png").exists()) == (1, False)
    assert "choose a steady stretch" in capfd.readouterr().err


def test_a_moment_is_said_to_be_too_short(capfd):
    shoot(walker(), count=2)
    assert plate("--end 1") == 0
    assert "Only 1 s of shot" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("shot -o mine.png", 1, "pass --overwrite"),
        ("shot -o shot/empty.png --overwrite", 1, "among the frames"),
        ("mine.png -o mine.png --overwrite", 1, "would replace the input"),
        ("shot -o empty.gif", 2, "must end in .png"),
        ("missing.mp4", 1, "does not exist"),
        ("-", 2, "needs a whole recording"),
    ],
)
def test_what_is_refused_changes_nothing(words, status, message, capfd):
    shoot(walker(), count=2)
    Path("mine.png").write_bytes(b"mine")
    before = snapshot(Path())
    assert (main(["plate", *words.split()]), snapshot(Path())) == (status, before)
    assert message in capfd.readouterr().err


def test_overwrite_replaces_the_picture():
    shoot(walker(), count=3)
    Path("mine.png").write_bytes(b"mine")
    assert (plate("-o mine.png --overwrite"), read_still(Path("mine.png")).shape) == (0, GROUND.shape)


@pytest.mark.slow
def test_a_dark_coat_at_a_black_bar_leaves_no_notch_in_the_background():
    barred = GROUND.copy()
    barred[108:] = 0

    def pauses(picture, index):
        return draw_box(picture, 40, 102 if 20 <= index < 30 else 200, 70, 6, colour=(2, 2, 2))

    shoot(pauses, 40, barred)
    assert run("shot", "out", "--fps 10 --plate auto --outputs background --format png") == 0
    assert min(each[103:107, 45:105].mean() for each in read_stills(Path("out/background"))) > 80


@pytest.mark.slow
def test_a_large_plain_thing_in_the_first_frame_leaves_no_stain_in_the_background():
    scene = ground(240, 320)

    def leaves(picture, index):
        return draw_box(picture, 100, 70 if index < 12 else 300, 70, 100, colour=(15, 15, 15), stripes=0)

    shoot(leaves, 26, scene)
    flags = "--fps 10 --plate auto --outputs background --format png --max-frames 12"
    assert run("shot", "out", flags) == 0
    assert np.abs(read_stills(Path("out/background"))[-1] - scene).max() < 20
