"""The empty scene, found in made-up recordings whose ground is known."""

import cv2
import numpy as np
import pytest
from scenes import draw_box, expose, ground

from bgsep.methods.keyframe.empty_scene.ground import median
from bgsep.pipeline.methods import find_plate
from bgsep.video.opening import open_source

COUNT = 30
GROUND = ground()


@pytest.fixture
def plate_of(tmp_path):
    """Films `draw(picture, index)` at a frame a second, and finds the plate."""

    def find(draw, scene=GROUND, count=COUNT):
        pictures = [draw(scene.copy(), index) for index in range(count)]
        frames = [expose(picture, index)[..., ::-1] for index, picture in enumerate(pictures)]
        np.save(tmp_path / "film.npy", np.stack(frames))
        return find_plate(open_source(tmp_path / "film.npy", 1), "film")

    return find


def worst_error(picture, scene=GROUND):
    return np.abs(cv2.blur(picture - scene, (3, 3))).max()


def resting(until, since=0, **looks):
    def draw(picture, index):
        draw_box(picture, *((60, 40) if since <= index < until else (100 + index % 30, 80)), **looks)
        return picture

    return draw


def disc(picture, x, y, level, radius=9):
    return cv2.circle(picture, (x, y), radius, (level,) * 3, -1)


def shifted(picture, pixels):
    move = np.array([[1.0, 0, pixels], [0, 1, 0]])
    return cv2.warpAffine(picture, move, picture.shape[1::-1], None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)


def test_the_median_is_numpys():
    frames = list(np.random.default_rng(0).integers(0, 256, (9, 20, 30, 3), dtype=np.uint8))
    np.testing.assert_array_equal(median(frames), np.median(frames, axis=0))


@pytest.mark.parametrize(
    ("since", "until", "colour"),
    [(0, 20, (40, 50, 200)), (0, COUNT - 1, (20, 20, 20)), (1, COUNT, (245, 245, 245))],
)
@pytest.mark.slow
def test_what_rests_is_left_out_if_any_frame_shows_its_ground(plate_of, since, until, colour):
    picture, warnings = plate_of(resting(until, since, colour=colour))
    assert (worst_error(picture) < 8, warnings) == (True, [])


@pytest.mark.slow
def test_dark_and_light_things_that_rest_are_both_left_out(plate_of):
    def draw(picture, index):
        return disc(disc(picture, 40, 30 if index < 25 else 90, 20), 120, 30 if index > 4 else 90, 240)

    assert worst_error(plate_of(draw).picture) < 8


@pytest.mark.parametrize("level", [30, 230])
@pytest.mark.slow
def test_an_animal_that_only_shuffles_is_known_by_the_others_polarity(plate_of, level):
    def draw(picture, index):
        # It never clears its own place at once, but each side of that is bare for a while.
        picture[30:50, 40 + {0: -11, 1: 11}.get(index // 4, 0) :][:, :20] = level
        return disc(picture, 10 + 5 * index, 90, level)

    assert worst_error(plate_of(draw).picture) < 12


def test_a_mark_stays_though_something_like_the_ground_passes_over_it(plate_of):
    floor = disc(np.full_like(GROUND, 150), 80, 60, 30, radius=5)

    def draw(picture, index):
        if index == 10:  # It fades into the floor, so that the mark's outline is the only clear one.
            cover = cv2.GaussianBlur(disc(np.zeros_like(picture), 80, 60, 1, radius=22), (0, 0), 4)
            picture += cover * (146 - picture)
        return picture

    assert worst_error(plate_of(draw, floor).picture, floor) < 8


@pytest.mark.slow
def test_a_swarm_on_plain_ground_is_no_change_of_scene(plate_of):
    floor = np.full_like(GROUND, 150)

    def draw(picture, index):
        for x, y in np.random.default_rng(index).integers(0, (160, 120), (100, 2)).tolist():
            disc(picture, x, y, 60, radius=1)
        return picture

    picture, warnings = plate_of(draw, floor)
    assert (worst_error(picture, floor) < 8, warnings) == (True, [])


@pytest.mark.slow
def test_heavy_noise_is_no_change_of_scene(plate_of):
    scene = ground(grain=0)
    picture, warnings = plate_of(lambda picture, index: expose(picture, 99 + index, noise=30) * 1.0, scene)
    assert (np.abs(picture - scene).mean() < 7, warnings) == (True, [])


@pytest.mark.slow
def test_the_plate_has_the_light_of_the_opening(plate_of):
    def draw(picture, index):
        tilt = np.linspace(1, 1 - index / 150, picture.shape[1])[:, None]
        return resting(24)(picture, index) * tilt * (1 - index / 90) * (1, 1, 1 - index / 200)

    picture, warnings = plate_of(draw)
    assert (worst_error(picture) < 10, warnings) == (True, [])


@pytest.mark.slow
def test_a_black_leader_is_passed_over(plate_of):
    picture, warnings = plate_of(lambda picture, index: resting(24)(picture, index) * (index > 1))
    assert (worst_error(picture) < 8, warnings) == (True, [])


@pytest.mark.slow
def test_a_camera_that_is_nudged_gives_a_sharp_plate_of_the_first_view(plate_of):
    picture, warnings = plate_of(lambda picture, index: shifted(resting(24)(picture, index), 3 * (index > 5)))
    assert (worst_error(picture) < 10, warnings) == (True, [])


@pytest.mark.parametrize("later", [ground(seed=1), shifted(GROUND, 25)], ids=["cut", "turn"])
@pytest.mark.slow
def test_a_new_view_leaves_the_plate_of_the_opening_and_a_warning(plate_of, later):
    # The ground shows in three frames of the opening, which the first sampling steps over.
    def draw(picture, index):
        return later if index >= 40 else picture if 11 <= index <= 13 else resting(40)(picture, index)

    picture, [warning] = plate_of(draw, count=236)
    assert worst_error(picture) < 8
    assert "only the opening scene" in warning
    assert "the first at 40.0 s" in warning


def test_a_camera_that_pans_gives_no_plate(plate_of):
    picture, [warning] = plate_of(lambda picture, index: shifted(picture, 5 * index))
    assert (picture, "No plate was found" in warning) == (None, True)


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 700), (3, 700, 2), (4, 9, 9)])
def test_tiny_inputs_are_their_own_plate(tmp_path, shape):
    np.save(tmp_path / "tiny.npy", np.full((*shape, 3), 77, np.uint8))
    picture, warnings = find_plate(open_source(tmp_path / "tiny.npy"), "tiny")
    assert (picture.shape, set(picture.ravel()), warnings) == ((*shape[1:], 3), {77}, [])
