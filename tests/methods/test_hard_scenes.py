"""Footage that is faint, turned, slow or crowded with tiny things. Every scene has the default settings."""

import cv2
import numpy as np
import pytest
from scenes import draw_box, expose, f_measure, film, ground, separate, walker

from bgsep.images import luma_psnr, to_luma

both_starts = pytest.mark.parametrize("causal", [False, True], ids=["reading ahead", "causal"])
ROWS, COLUMNS = np.mgrid[:120, :160]
FADINGS = {"hazy": (0.12, 120), "dim": (0.12, 0)}


def well_exposed(grain=22):
    """Ground with a black and white fence at its foot, which gives it the usual contrast."""
    plate = ground(grain=grain)
    plate[108:] = 240 * (COLUMNS[108:, :, None] // 6 % 2)
    return plate


def faded(name):
    gain, lift = FADINGS[name]
    return lambda picture, i: picture * gain + lift


@both_starts
@pytest.mark.parametrize("fading", FADINGS)
@pytest.mark.slow
def test_a_thing_is_found_in_faint_footage(causal, fading):
    thing = walker(enters=35, colour=(60, 60, 60))
    frames, masks = film(75, thing, plate=well_exposed(), light=faded(fading), noise=0.5)
    assert f_measure(separate(frames, causal=causal), masks) > 0.85


@both_starts
@pytest.mark.parametrize("noise", [0, 0.5, 3])
@pytest.mark.parametrize("contrast", [0, 0.1])
@pytest.mark.slow
def test_an_empty_scene_has_no_foreground_however_faint(causal, noise, contrast):
    frames = [expose(100.3 + contrast * ground(), index, noise) for index in range(50)]
    assert not any(result.mask.any() for result in separate(frames, causal=causal))


@both_starts
@pytest.mark.parametrize("darker", [22, 30])
@pytest.mark.slow
def test_a_smooth_grey_thing_on_a_grey_floor_is_whole(causal, darker):
    plate = np.dstack([well_exposed(grain=3)[..., 1]] * 3)
    plate[:108] = 140 + ground(grain=3)[:108, :, 1:2] - ground(grain=0)[:108, :, 1:2]
    thing = walker(enters=35, width=36, height=44, colour=(140 - darker,) * 3, stripes=0)
    frames, masks = film(85, thing, plate=plate)
    assert f_measure(separate([to_luma(frame) for frame in frames], causal=causal), masks) > 0.9


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.slow
def test_a_long_shadow_goes_and_a_low_grey_part_stays_whichever_way_is_up(turns):
    def cart(picture, i):
        x = 3 * i - 100
        picture[20:36, max(x, 0) : max(x + 16, 0)] *= 0.55
        handle = draw_box(picture, x + 16, 58, 30, 12, (75, 75, 75), stripes=0)
        return draw_box(picture, x, 36, 16, 34) | handle

    plate = np.dstack([well_exposed(grain=10)[..., 1]] * 3)
    frames, masks = ([np.rot90(x, turns).copy() for x in xs] for xs in film(65, cart, plate=plate))
    assert f_measure(separate(frames, causal=True)[40:], masks[40:]) > 0.93


def test_a_windscreen_that_looks_like_shadow_stays_while_the_shadow_goes():
    def car(picture, i):
        x = 3 * i - 100
        picture[48:62, max(x, 0) : max(x + 70, 0)] *= 0.55  # the glass, and the shadow beside it
        mask = draw_box(picture, x, 30, 36, 18) | draw_box(picture, x, 62, 36, 18)
        mask[48:62, max(x, 0) : max(x + 36, 0)] = True
        return mask

    frames, masks = film(62, car, plate=well_exposed(grain=6))
    assert f_measure(separate(frames, causal=True)[40:], masks[40:]) > 0.95


def night_drive(lead, lights):
    """A car with a start of `lead` frames, and its soft lights: each one's place, width, height and level."""

    def car(picture, i):
        x = 3 * (i + lead) % 330 - 130
        for ahead, width, height, level in lights:
            pool = level * np.exp(-(((COLUMNS - x - ahead) / width) ** 2 + ((ROWS - 60) / height) ** 2) / 2)
            picture += pool[..., None] * (0.5, 0.8, 1)
        body = draw_box(picture, x, 48, 32, 24, (130, 60, 20), stripes=0.6)
        for y in (50, 64):
            draw_box(picture, x + 26, y, 6, 6, (255, 255, 255), stripes=0)
        return body

    plate = well_exposed(grain=6)
    plate[:108] *= 0.25
    return film(110, car, plate=plate)


@both_starts
@pytest.mark.slow
def test_a_headlight_s_pool_is_not_foreground(causal):
    frames, masks = night_drive(0, [(62, 16, 9, 110), (16, 15, 13, 50)])
    assert f_measure(separate(frames, causal=causal)[45:75], masks[45:75]) > 0.75


def test_a_car_in_its_own_glow_is_not_in_the_first_background():
    frames, masks = night_drive(65, [(16, 26, 22, 50)])
    assert to_luma(separate(frames)[0].background)[masks[0]].max() < 80


def test_a_coloured_part_that_is_hardly_brighter_than_the_ground_is_no_pool_of_light():
    def thing(picture, i):
        coat = draw_box(picture, 3 * i - 100, 30, 30, 36, (40, 135, 175), stripes=0)
        return coat | draw_box(picture, 3 * i - 100, 66, 30, 24)

    plate = well_exposed(grain=3)
    plate[:108] = 130
    frames, masks = film(60, thing, plate=plate)
    assert f_measure(separate(frames, causal=True), masks) > 0.95


@both_starts
def test_a_pale_smooth_thing_is_no_pool_of_light(causal):
    van = walker(enters=35, width=44, height=40, colour=(200, 200, 200), stripes=0)
    frames, masks = film(85, van, plate=well_exposed(grain=3))
    assert f_measure(separate(frames, causal=causal), masks) > 0.95


@both_starts
@pytest.mark.slow
def test_a_gust_in_a_tree_is_not_foreground(causal):
    generator = np.random.default_rng(0)
    leaves = cv2.GaussianBlur(generator.normal(0, 260, (70, 160)), (0, 0), 1.5)[..., None] + (90, 130, 100)
    branches = [
        cv2.resize(x, (160, 70), interpolation=cv2.INTER_CUBIC) for x in generator.normal(size=(12, 3, 6, 2))
    ]

    def plate(i):
        wind = np.interp(i, (90, 100), (0.3, 1))
        sway = wind * sum(np.sin(i * (0.3 + 0.07 * n) + n * n) * x for n, x in enumerate(branches))
        places = (np.dstack([COLUMNS, ROWS])[:70] + sway).astype(np.float32)
        picture = well_exposed()
        picture[:70] = cv2.remap(leaves, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        return picture

    frames, masks = film(140, walker(enters=85, top=76), plate=plate)
    assert f_measure(separate(frames, causal=causal)[90:], masks[90:]) > 0.75


def test_whoever_passes_before_a_lit_doorway_is_not_taken_for_the_empty_scene():
    plate = well_exposed(grain=3)
    plate[:108] = 38
    plate[40:70, 70:86] = 150

    def passer_by(picture, i):
        is_there = 40 <= i < 52
        return draw_box(picture, 70 if is_there else -99, 40, colour=(62, 62, 62), stripes=0)

    results = separate(film(96, passer_by, plate=plate)[0])
    assert not any(result.mask.any() for result in results[:40])
    assert luma_psnr(results[0].background, expose(plate, 0, noise=0)) > 35


def test_the_ground_between_legs_is_not_foreground():
    def strides(picture, i):
        x = 3 * i - 60
        picture[55:80, max(x + 6, 0) : max(x + 12, 0)] *= 0.85
        parts = (x, 30, 18, 25), (x, 55, 6, 25), (x + 12, 55, 6, 25)
        return np.any([draw_box(picture, *part, colour=(20, 20, 20)) for part in parts], 0)

    frames, _ = film(55, strides, plate=well_exposed(grain=3))
    for i, result in list(enumerate(separate(frames, causal=True)))[35:]:
        x = 3 * i - 60
        assert result.mask[58:78, x + 1 : x + 5].all()
        assert result.mask[62:80, x + 7 : x + 11].mean() < 255 * 0.1


@both_starts
def test_a_time_lapse_does_not_absorb_what_keeps_moving(causal):
    frames, masks = film(50, lambda picture, i: draw_box(picture, 2 * i - 30, 40, 24, 24, stripes=0))
    assert f_measure(separate(frames, fps=1 / 60, causal=causal), masks) > 0.9


@pytest.mark.slow
def test_drifting_specks_are_found_and_are_no_new_scene():
    generator = np.random.default_rng(0)
    starts, speeds = generator.uniform(0, 160, (100, 2)), generator.normal(0, 0.15, (100, 2))

    def specks(picture, i):
        mask = np.zeros(picture.shape[:2], np.uint8)
        for place in (starts + speeds * i) % (160, 120):
            cv2.circle(mask, place.astype(int), 2, 1, cv2.FILLED)
        picture[mask > 0] -= 25
        return mask > 0

    plate = np.full((120, 160, 3), 130.0)
    frames, masks = film(200, specks, plate=plate, noise=1)
    results = separate(frames)
    assert all((result.background < 118).mean() < 0.01 for result in results[::10])
    assert f_measure(results, masks) > 0.6


@pytest.mark.slow
def test_faint_particles_of_a_few_pixels_are_found():
    generator = np.random.default_rng(0)
    starts, speeds = generator.uniform(0, 1, (300, 2)) * (480, 360), generator.normal(0, 1, (300, 2))
    frames, places = [], [((starts + speeds * i) % (480, 360)).astype(int).T for i in range(60)]
    for i, (x, y) in enumerate(places):
        dots = np.zeros((360, 480))
        dots[y, x] = 1
        frames.append(expose(130 - 120 * cv2.GaussianBlur(dots, (0, 0), 1.2), i, noise=1.5))
    found = [result.mask[y, x] > 0 for result, (x, y) in zip(separate(frames), places, strict=True)]
    assert np.mean(found) > 0.8


def test_a_lamp_s_rolling_bands_are_no_new_scene():
    def bands(picture, i):
        return picture * (1 + 0.2 * np.sin(ROWS * 0.35 + i * 2 * np.pi / 5))[..., None]

    frames, masks = film(60, walker(enters=0), light=bands)
    assert f_measure(separate(frames), masks) > 0.9


def test_whoever_fidgets_in_a_doorway_of_their_own_width_is_not_absorbed():
    plate = well_exposed(grain=3)
    plate[:108] = 130
    plate[20:90, 70:90] = 70

    def fidgets(picture, i):
        x = 70 + 4 * min(i - 45, 0)
        legs = draw_box(picture, x, 55, 20, 35, (190, 190, 190), stripes=0)
        return legs | draw_box(picture, x, 25 + i % 7, 20, 30 - i % 7, (240, 240, 240), stripes=0.6)

    frames, masks = film(130, fidgets, plate=plate)
    assert f_measure(separate(frames, causal=True)[100:], masks[100:]) > 0.9


def stands(arrives):
    return lambda picture, i: draw_box(picture, 70 + 4 * min(i - arrives, 0), 40, 20, 40)


def test_whoever_stands_through_a_change_of_scene_stays_foreground():
    frames, masks = film(140, stands(45), plate=lambda i: ground(seed=int(i >= 90)))
    assert f_measure(separate(frames, causal=True)[115:], masks[115:]) > 0.8


def test_a_scene_that_comes_back_is_remembered_without_whoever_came_meanwhile():
    def plate(i):
        return ground(seed=int(30 <= i < 70))

    frames, masks = film(110, lambda picture, i: draw_box(picture, 70 if i >= 70 else -99, 40), plate=plate)
    results = separate(frames, causal=True)
    assert f_measure(results[95:], masks[95:]) > 0.93
    assert luma_psnr(results[-1].background, expose(ground(), 0, noise=0)) > 35


@pytest.mark.parametrize(("side", "is_textured"), [(3, False), (4, True)])
@pytest.mark.slow
def test_a_light_of_a_few_pixels_is_found_at_1080p(side, is_textured):
    scene = cv2.resize(well_exposed() * 0.5, (1920, 1080)) if is_textured else np.full((1080, 1920, 3), 24.0)
    noisy = [expose(scene, index) for index in range(3)]
    frames, places = (
        [noisy[i % 3].copy() for i in range(50)],
        [(100 + 31 * i, 300 + 7 * i) for i in range(50)],
    )
    for frame, (x, y) in zip(frames, places, strict=True):
        frame[y : y + side, x : x + side] += 70
    masks = [result.mask for result in separate(frames)]
    found = [mask[y : y + side, x : x + side].any() for mask, (x, y) in zip(masks, places, strict=True)]
    assert np.mean(found) > 0.8
    assert max(np.count_nonzero(mask) for mask in masks) < 100
