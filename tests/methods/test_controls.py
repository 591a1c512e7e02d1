"""Sensitivity, minimum size, plate, region and freezing."""

import cv2
import numpy as np
import pytest
from scenes import crossing, draw_box, expose, f_measure, film, ground, separate, walker

import bgsep
from bgsep.images import luma_psnr

PLATE = expose(ground(), 999)


def apply_all(frames, config="default", **arguments):
    separator = bgsep.Separator(config, **arguments)
    separator.read_ahead(frames)
    return [separator.apply(frame) for frame in frames]


def test_sensitivity_decides_whether_a_faint_thing_is_found():
    plate = np.full((120, 160, 3), 120.0)
    plate[100:], plate[100:, ::8] = 0, 255  # without this, the footage would count as faint
    frames, masks = film(70, walker(enters=35, colour=(129,) * 3, stripes=0), plate=plate)
    assert f_measure(separate(frames), masks) < 0.1
    assert f_measure(separate(frames, sensitivity=3), masks) > 0.8


def test_min_area_leaves_out_small_objects_only():
    def two(picture, i):
        draw_box(picture, 3 * i - 20, 5, 8, 8)
        return walker()(picture, i)

    frames, masks = film(40, two)
    assert separate(frames)[-1].mask[:20].any()
    results = separate(frames, min_area=150)
    assert not any(result.mask[:20].any() for result in results)
    assert f_measure(results, masks) > 0.95


@pytest.mark.slow
def test_with_a_plate_an_animal_that_rests_stays_foreground():
    frames, masks = film(200, lambda picture, i: draw_box(picture, 60, 40))  # at 5 fps, past the usual 24 s
    assert not apply_all(frames, fps=5)[-1].mask.any()
    results = apply_all(frames, fps=5, plate=PLATE)
    assert f_measure(results, masks) > 0.98
    assert luma_psnr(results[-1].background, PLATE) > 38


def test_the_paper_preset_starts_from_a_plate_too():
    frames, masks = film(1, lambda picture, i: draw_box(picture, 60, 40))
    assert f_measure(apply_all(frames, "paper", plate=PLATE), masks) > 0.9


def left_half(height=120, width=160):
    return np.broadcast_to(np.arange(width) < width // 2, (height, width))


@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.slow
def test_nothing_outside_the_region_is_foreground_or_disturbs_the_inside(config):
    frames, masks = crossing(50)
    wild = [frame.copy() for frame in frames]
    for index, frame in enumerate(wild):
        frame[:, 80:] = np.random.default_rng(index).integers(0, 256, 3)
    calm_results, wild_results = (apply_all(clip, config, roi=left_half()) for clip in (frames, wild))
    assert config == "paper" or f_measure(calm_results, np.array(masks) & left_half()) > 0.95
    for calm, stirred, frame in zip(calm_results, wild_results, wild, strict=True):
        assert np.array_equal(calm.mask, stirred.mask)
        assert not stirred.mask[:, 80:].any()
        assert np.array_equal(calm.background[:, :80], stirred.background[:, :80])
        assert np.array_equal(stirred.background[:, 80:], frame[:, 80:])


def test_a_region_and_a_plate_of_the_same_proportions_are_scaled():
    frames, _ = crossing(40)
    expected = apply_all(frames, roi=left_half())[-1].mask
    assert np.array_equal(apply_all(frames, roi=left_half(60, 80) * np.uint8(7))[-1].mask, expected)
    assert not apply_all(frames, plate=cv2.resize(PLATE, (480, 360), interpolation=cv2.INTER_NEAREST))[
        0
    ].mask.any()


@pytest.mark.parametrize("role", ["roi", "plate"])
def test_other_proportions_get_an_error_with_both_sizes(role):
    with pytest.raises(bgsep.FrameError, match=f"{role} is 100x100.*160x120"):
        bgsep.Separator(**{role: np.ones((100, 100), np.uint8)}).apply(PLATE)


def test_a_black_region_is_refused():
    with pytest.raises(bgsep.FrameError, match="all black"):
        bgsep.Separator(roi=np.zeros((120, 160), bool))


def test_a_frozen_model_follows_the_light_but_absorbs_nothing():
    frames, masks = film(
        80,
        lambda picture, i: draw_box(picture, 60, 40 if i else -99),
        light=lambda picture, i: picture * (1 - i / 300),
    )
    assert not separate(frames, causal=True, absorb_after=1)[-1].mask.any()
    assert f_measure(separate(frames, causal=True, absorb_after=1, freeze=True), masks) > 0.98


def test_a_car_that_fills_a_small_region_is_no_new_scene():
    roi = np.zeros((120, 160), bool)
    roi[38:72, 58:102] = True
    frames, masks = film(70, lambda picture, i: draw_box(picture, 60 + 8 * min(i - 20, 0), 40, 40, 30))
    assert f_measure(apply_all(frames, bgsep.load_config(causal=True), roi=roi)[25:], masks[25:]) > 0.98


@pytest.mark.parametrize("settings", [{"causal": True}, {"causal": True, "freeze": True}, {}], ids=str)
@pytest.mark.slow
def test_black_opening_frames_inside_a_small_region(settings):
    roi = np.pad(np.ones((30, 30), bool), ((45, 45), (65, 65)))
    frames = [np.zeros_like(PLATE)] * 90 + film(30, walker(enters=99))[0]
    assert not any(result.mask.any() for result in apply_all(frames, bgsep.load_config(**settings), roi=roi))


def test_the_plate_comes_back_after_the_view_was_blocked():
    frames, masks = film(90, lambda picture, i: draw_box(picture, 60, 40))
    frames[15:50] = [expose(ground(seed=1), i) for i in range(35)]
    assert f_measure(apply_all(frames, plate=PLATE)[75:], masks[75:]) > 0.98
