"""What users of other subtractors complain of. Every scene runs with the default settings, at 25 fps."""

import cv2
import numpy as np
import pytest
import scenes
from scenes import draw_box, expose, f_measure, film, ground, walker

from bgsep.images import luma_psnr, to_luma

both_starts = pytest.mark.parametrize("causal", [False, True], ids=["reading ahead", "causal"])
ROWS, COLUMNS = np.mgrid[:120, :160]
_LEAVES = "a causal start still leaves specks in the leaves after four seconds"
KNOWN_FAULTS = {
    "test_water_and_leaves_are_not_foreground[cell 2-leaves-causal]": _LEAVES,
    "test_water_and_leaves_are_not_foreground[cell 5-leaves-causal]": _LEAVES,
    "test_light_is_not_foreground_and_hides_no_one[cell 5-a cloud passes-textured-causal]": "one speck",
}


@pytest.fixture(
    params=[1, *(pytest.param(side, marks=pytest.mark.slow) for side in (2, 5))], ids="cell {}".format
)
def separate(request):
    """Ordinary video has cells of 2 pixels to a side, and 1080p of 5. They take other constants than 1."""
    if request.node.name in KNOWN_FAULTS:
        request.applymarker(pytest.mark.xfail(reason=KNOWN_FAULTS[request.node.name], raises=AssertionError))
    with scenes.enlarged(request.param):
        yield scenes.separate


def false_pixels(results, masks):
    """The most pixels that any frame marks further than two from its true mask."""
    near = (cv2.dilate(mask.view(np.uint8), np.ones((5, 5))) for mask in masks)
    return max(np.count_nonzero(result.mask[truth == 0]) for result, truth in zip(results, near, strict=True))


def assert_right(results, masks):
    assert false_pixels(results, masks) == 0
    assert not np.any(masks) or f_measure(results, masks) > 0.93


@both_starts
@pytest.mark.parametrize("noise", [0, 2, 6])
@pytest.mark.slow
def test_an_empty_scene_has_no_foreground_from_the_first_frame(separate, causal, noise):
    frames = [expose(ground(), index, noise) for index in range(40)]
    assert not any(result.mask.any() for result in separate(frames, causal=causal))


@both_starts
@pytest.mark.parametrize(("speed", "size"), [(1, (16, 30)), (4, (16, 30)), (40, (50, 70)), (2, (5, 6))])
@pytest.mark.slow
def test_the_ghost_of_someone_in_the_first_frame_clears_within_two_seconds(separate, causal, speed, size):
    frames, masks = film(130, lambda picture, i: draw_box(picture, 20 + speed * max(0, i - 20), 40, *size))
    cleared = 20 + size[0] // speed + 50
    results = separate(frames, causal=causal)
    assert_right(results[cleared:], masks[cleared:])
    assert luma_psnr(results[-1].background, expose(ground(), 0, noise=0)) > 38


@both_starts
@pytest.mark.parametrize("fade", [1, 12])
@pytest.mark.slow
def test_black_frames_at_the_start(separate, causal, fade):
    frames, masks = film(
        80, walker(enters=35), light=lambda picture, i: picture * np.clip((i - 9) / fade, 0, 1)
    )
    frames[:10] = [np.zeros_like(frames[0])] * 10
    results = separate(frames, causal=causal)
    assert_right(results[:10] + results[22:], masks[:10] + masks[22:])
    assert luma_psnr(results[30].background, expose(ground(), 0, noise=0)) > 35


@both_starts
def test_a_bright_thing_on_black_is_no_fade(separate, causal):
    def appears(picture, i):
        return draw_box(picture, 3 * i - 50 if i >= 30 else -99, 40, 30, 40, (255, 255, 255))

    frames, masks = film(45, appears, plate=np.zeros((120, 160, 3)))
    assert_right(separate(frames, causal=causal), masks)


LIGHTS = {
    "exposure settles": lambda picture, i: picture * (1 + 0.8 * np.exp(-i / 15)),
    "exposure opens": lambda picture, i: picture * (1 - 0.6 * np.exp(-i / 15)),
    "light off": lambda picture, i: picture * (0.45 if i >= 45 else 1),
    "warm light on": lambda picture, i: picture * (1 if i >= 45 else np.array([0.7, 0.6, 0.5])),
    "a lamp at one side": lambda picture, i: picture * (1 + 0.5 * (i >= 45) * COLUMNS / 160)[..., None],
    "a cloud passes": lambda picture, i: (
        picture * (1 - 0.4 * np.exp(-(((COLUMNS + 140 - 4 * i) / 75) ** 2)))[..., None]
    ),
    "a cloud leaves": lambda picture, i: (
        picture * (0.6 + 0.4 / (1 + np.exp((ROWS + 150 - 4 * i) / 15)))[..., None]
    ),
}


@both_starts
@pytest.mark.parametrize("grain", [22, 0], ids=["textured", "smooth"])
@pytest.mark.parametrize("light", LIGHTS)
@pytest.mark.slow
def test_light_is_not_foreground_and_hides_no_one(separate, causal, light, grain):
    frames, masks = film(85, walker(enters=20), light=LIGHTS[light], plate=ground(grain=grain))
    assert_right(separate(frames, causal=causal), masks)


CHANGES = {
    "night mode": lambda plate: np.repeat(30 + 0.9 * (255 - plate[..., :1]), 3, axis=2),
    "night mode, darker": lambda plate: np.repeat(0.5 * plate[..., 2:], 3, axis=2),
    "a knock": lambda plate: np.roll(plate, (3, 5), (0, 1)),
    "a cut": lambda plate: ground(seed=1),
}


@both_starts
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.slow
def test_masks_are_right_a_second_after_the_whole_scene_changes(separate, causal, change):
    later = CHANGES[change](ground())
    frames, masks = film(110, walker(enters=62), plate=lambda i: later if i >= 41 else ground())
    results = separate(frames, causal=causal)
    assert_right(results[:41] + results[66:], masks[:41] + masks[66:])


def test_a_lorry_that_fills_most_of_the_frame_is_not_a_new_scene(separate):
    frames, masks = film(70, lambda picture, i: draw_box(picture, 9 * i - 330, 20, 220, 78))
    assert_right(separate(frames, causal=True), masks)


def stops(picture, i, arrives=30, leaves=10**6):
    return draw_box(picture, 60 + 4 * min(i - arrives, 0) + 4 * max(i - leaves, 0), 40, 36, 22)


@pytest.mark.parametrize("seconds", [2, 5])
@pytest.mark.slow
def test_a_car_parks_is_absorbed_on_time_and_leaves_no_ghost(separate, seconds):
    due = 30 + 25 * seconds
    frames, masks = film(due + 120, lambda picture, i: stops(picture, i, leaves=due + 50))
    results = separate(frames, causal=True, absorb_after=seconds)
    assert_right(results[:due], masks[:due])
    assert not any(result.mask.any() for result in results[due + 20 : due + 50])
    assert luma_psnr(results[due + 45].background, frames[due + 45]) > 38
    assert not any(result.mask.any() for result in results[due + 100 :])
    assert luma_psnr(results[-1].background, frames[-1]) > 38


@pytest.mark.parametrize(("absorb_after", "is_kept"), [("auto", False), ("never", True)])
@pytest.mark.slow
def test_a_person_who_stops_is_kept_for_good_with_never(separate, absorb_after, is_kept):
    frames, masks = film(500, stops)  # at 5 fps, 100 seconds
    results = separate(frames, fps=5, causal=True, absorb_after=absorb_after)
    assert_right(results[:145], masks[:145])
    assert_right(results[160:], masks[160:] if is_kept else np.zeros_like(masks[160:]))


@both_starts
@pytest.mark.slow
def test_a_soft_shadow_is_not_foreground(separate, causal):
    def shaded(i):
        shadow = np.exp(-(((COLUMNS - 3 * i + 30) / 20) ** 4) - ((ROWS - 74) / 9) ** 4)
        return ground() * (1 - 0.35 * shadow)[..., None]

    frames, masks = film(60, walker(), plate=shaded)
    assert_right(separate(frames, causal=causal), masks)


def test_a_hard_shadow_beside_a_person_is_not_foreground(separate):
    def with_shadow(picture, i):
        x = 3 * i - 70
        picture[62:70, max(x + 16, 0) : max(x + 50, 0)] *= 0.5
        return draw_box(picture, x, 40)

    frames, masks = film(60, with_shadow, plate=ground(grain=4))
    assert_right(separate(frames, causal=True)[28:], masks[28:])


def water(i):
    plate = ground()
    waves = np.sin(ROWS * 0.9 + 2 * np.sin(COLUMNS * 0.11 + i * 0.13) + i * 0.5) + np.sin(
        COLUMNS * 0.5 - i * 0.31
    )
    plate[55:] += 16 * waves[55:, :, None]
    return plate


def leaves(i):
    plate = ground()
    foliage = np.where(
        ground(seed=2)[..., :1] > ground(seed=2, grain=0)[..., :1], (40, 110, 50), (120, 190, 150)
    )
    sway = (np.sin(i * 0.45 + ROWS * 0.1)).astype(np.float32)
    plate[:45] = cv2.remap(
        cv2.GaussianBlur(foliage.astype(np.float32), (0, 0), 1),
        COLUMNS.astype(np.float32) + sway,
        ROWS.astype(np.float32),
        1,
        borderMode=2,
    )[:45]
    return plate


@both_starts
@pytest.mark.parametrize("plate", [water, leaves])
@pytest.mark.slow
def test_water_and_leaves_are_not_foreground(separate, causal, plate):
    frames, masks = film(180, walker(enters=125), plate=plate)
    results = separate(frames, causal=causal)
    assert not any(result.mask.any() for result in results[100 if causal else 0 : 125])
    assert f_measure(results[125:], masks[125:]) > 0.85


@both_starts
def test_grey_video(separate, causal):
    frames, masks = film(60, walker())
    assert_right(separate([to_luma(frame) for frame in frames], causal=causal), masks)


@both_starts
def test_dark_noisy_video(separate, causal):
    frames, masks = film(
        90, walker(enters=35, colour=(250, 250, 250)), light=lambda picture, i: picture * 0.22, noise=6
    )
    results = separate(frames, causal=causal)
    assert false_pixels(results, masks) == 0
    assert f_measure(results, masks) > 0.8


@pytest.mark.slow
def test_a_crowd_in_the_first_seconds(separate):
    def crowd(picture, i):
        places = [((37 * n + (2 + n % 3) * i) % 190 - 20, 8 + 19 * (n % 5)) for n in range(14)]
        return np.any(
            [
                draw_box(picture, x, y, colour=(40 + 15 * n, 30, 220 - 12 * n))
                for n, (x, y) in enumerate(places)
            ],
            0,
        )

    frames, masks = film(75, crowd)
    ahead, causal = (f_measure(separate(frames, causal=causal), masks) for causal in (False, True))
    assert ahead > max(0.9, causal)


def test_a_real_hole_stays_open(separate):
    def frame_of_bars(picture, i):
        sides = [(0, 0, 40, 8), (0, 32, 40, 8), (0, 0, 8, 40), (32, 0, 8, 40)]
        return np.any([draw_box(picture, 3 * i - 70 + x, 30 + y, w, h) for x, y, w, h in sides], 0)

    frames, masks = film(55, frame_of_bars)
    assert_right(separate(frames, causal=True)[25:], masks[25:])


@pytest.mark.parametrize("colour", [(40, 50, 200), (210, 210, 210)])
@pytest.mark.slow
def test_a_ten_pixel_object_crosses_a_1080p_frame(colour):
    plate = cv2.resize(ground(270, 480), (1920, 1080)).astype(np.uint8)
    noisy = [expose(plate, index) for index in range(3)]
    frames = [noisy[i % 3].copy() for i in range(20)]
    masks = [draw_box(frame, 97 * i - 200, 500 + 3 * i, 10, 10, colour) for i, frame in enumerate(frames)]
    assert f_measure(scenes.separate(frames, causal=True), masks) > 0.85
