"""A lamp, a blur, a grey thing and a camera that follows: none may cost a thing, or leave anything behind."""

import cv2
import numpy as np
import pytest
from cameras import Aim, land, seen
from scenes import draw_box, expose, f_measure, film, ground, separate, walker

import bgsep
from bgsep.images import to_luma

pytestmark = pytest.mark.slow
both_starts = pytest.mark.parametrize("causal", [False, True], ids=["reading ahead", "causal"])

BEAM = np.zeros((120, 160, 1))
BEAM[30:110, 10:120] = 1
BEAM[45:100, 30:120:20] = BEAM[45:100, 31:120:20] = BEAM[45:100, 32:120:20] = 0  # a fence's shadows
SPOT = np.pad(np.ones((24, 30, 1)), ((50, 46), (60, 70), (0, 0)))
LAMPS = {
    "from the same side": lambda scene: scene * (1 + BEAM),
    "from a new side": lambda scene: np.where(BEAM, ground(seed=3), scene),
    "a spot": lambda scene: scene * (1 + SPOT),
}


@both_starts
@pytest.mark.parametrize("lamp", LAMPS)
def test_a_lamp_is_learnt_within_two_seconds_and_things_in_its_light_are_found(causal, lamp):
    dark = 0.45 * ground()
    lit = LAMPS[lamp](dark)
    frames, masks = film(
        200, walker(enters=150, colour=(30, 30, 250)), plate=lambda i: lit if i >= 100 else dark
    )
    results = separate(frames, causal=causal)
    assert results[102].mask.any()
    assert not any(result.mask.any() for result in results[148:150])
    assert f_measure(results[150:], masks[150:]) > 0.9


def test_a_large_thing_that_is_there_from_the_start_is_no_lamp():
    frames, masks = film(60, lambda picture, i: draw_box(picture, 40, 30, 70, 60, (10, 10, 120)))
    separator = bgsep.Separator(plate=expose(ground(), 0), device="cpu")
    assert f_measure([separator.apply(frame) for frame in frames], masks) > 0.95


@both_starts
@pytest.mark.parametrize("is_turn", [False, True], ids=["focus", "turn"])
def test_a_blur_leaves_nothing_in_the_model(causal, is_turn):
    scene = ground()
    scene[20:100, 10::18] = scene[20:100, 11::18] = scene[20:100, 12::18] = scene[::25] = 240

    def blurred(picture, i):
        sigma = 4 * abs(np.sin((i - 20) / 10)) if 20 < i < 83 else 0
        return (
            cv2.GaussianBlur(picture, (0, 0), sigma, sigmaY=0.1 if is_turn else sigma) if sigma else picture
        )

    frames, masks = film(150, walker(enters=105), plate=scene, light=blurred)
    results = separate(frames, causal=causal)
    assert not any(result.mask.any() for result in results[:20] + results[90:105])
    assert f_measure(results[105:], masks[105:]) > 0.9


def test_a_sharp_edged_shadow_with_nothing_to_cast_it_is_a_thing():
    floor = 150 + ground(grain=5)[..., 1:2] - ground(grain=0)[..., 1:2] + np.zeros(3)
    floor[108:] = 240 * (np.arange(160)[:, None] // 6 % 2)
    mottle = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 12, (44, 26)), (0, 0), 1)[..., None]

    def slides(picture, i):
        mask, box = np.zeros((120, 160), bool), np.s_[40:84, 2 * i - 70 : 2 * i - 44]
        if i >= 40:
            # A little of the floor shows through, which by itself would pass for a shadow.
            mask[box], picture[box] = True, 120 + 0.5 * (picture[box] - 150) + mottle
        return mask

    frames, masks = film(95, slides, plate=floor, noise=1)
    assert f_measure(separate([to_luma(frame) for frame in frames], causal=True), masks) > 0.9


@both_starts
def test_a_subject_that_the_camera_follows_from_the_first_frame_is_foreground(causal):
    subject, middle = 1.5 * land(seed=1)[:70, :60, ::-1] - (60, 60, 0), np.s_[25:95, 50:110]
    frames, mask = [], np.zeros((120, 160), bool)
    for index in range(70):
        picture = seen(land(), Aim(x=3 * index))
        picture[middle], mask[middle] = subject, True
        frames.append(expose(picture, index))
    assert f_measure(separate(frames, causal=causal)[45:], [mask] * 25) > 0.85
