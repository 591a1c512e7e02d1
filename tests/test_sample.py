"""The committed sample clip, and the truth that its generator gives."""

import cv2
import numpy as np
import pytest
from make_pictures import sample_frames
from make_sample import SAMPLE, write_truth
from parking_lot import FPS, FRAME_COUNT, HEIGHT, PARKED_AT_SECONDS, WIDTH, ParkingLot

from bgsep.images import luma_psnr, to_luma

MOMENTS = [0, 140, FRAME_COUNT - 1]


@pytest.fixture(scope="module")
def scene():
    return ParkingLot()


@pytest.fixture(scope="module")
def clip():
    return [to_luma(frame) for frame in sample_frames()]


def test_the_clip_is_whole_and_under_a_megabyte(clip):
    assert SAMPLE.stat().st_size < 1_000_000
    assert (len(clip), *clip[0].shape) == (FRAME_COUNT, HEIGHT, WIDTH)


@pytest.mark.parametrize("index", MOMENTS)
@pytest.mark.slow
def test_the_clip_is_what_the_generator_draws(scene, clip, index):
    shot = scene.shot(index)
    assert luma_psnr(clip[index], shot.frame) > 34
    assert cv2.absdiff(clip[index], to_luma(shot.frame))[shot.mask > 0].mean() < 6


def test_noise_survives_the_encoding(clip):
    changes = [cv2.absdiff(clip[index], clip[index - 1]) for index in range(1, FRAME_COUNT, FPS)]
    assert min(np.median(change) for change in changes) >= 1


def test_the_light_drifts(scene):
    levels = [scene.shot(index).background.mean() for index in range(0, FRAME_COUNT, 3 * FPS)]
    assert np.ptp(levels) > 5


@pytest.mark.parametrize("index", MOMENTS)
def test_the_mask_marks_where_the_frame_leaves_the_background(scene, index):
    frame, background, mask = scene.shot(index)
    difference = frame.astype(int) - background
    assert set(np.unique(mask)) == {0, 255}
    assert np.mean(np.abs(difference).max(axis=2)[mask > 0] > 15) > 0.9
    # Beyond the movers' soft edges there is only noise, and shadow that takes less than a third.
    outside = cv2.dilate(mask, np.ones((5, 5), np.uint8)) == 0
    assert np.mean(np.abs(difference[outside]) < 8) > 0.98
    assert np.mean((difference > 15)[outside] | (-difference > 15 + background / 3)[outside]) < 1e-4


def test_the_car_arrives_and_stays_in_the_mask(scene):
    parked = scene.shot(round(PARKED_AT_SECONDS * FPS)).mask & scene.shot(FRAME_COUNT - 1).mask
    assert np.count_nonzero(parked) > 1000
    assert not (parked & scene.shot(0).mask).any()


@pytest.mark.slow
def test_a_shot_depends_only_on_seed_and_index(scene):
    scene.shot(200)
    assert np.array_equal(scene.shot(7).frame, ParkingLot().shot(7).frame)
    assert not np.array_equal(scene.shot(7).frame, ParkingLot(seed=1).shot(7).frame)


def test_the_truth_on_disk_has_a_background_and_a_mask_for_each_shot(scene, tmp_path):
    shots = [scene.shot(index) for index in MOMENTS]
    write_truth(tmp_path, shots)
    backgrounds = cv2.VideoCapture(str(tmp_path / "background.mp4"))
    for number, shot in enumerate(shots, start=1):
        mask = cv2.imread(str(tmp_path / "mask" / f"{number:06}.png"), cv2.IMREAD_UNCHANGED)
        assert np.array_equal(mask, shot.mask)
        assert luma_psnr(backgrounds.read()[1], shot.background) > 40
    assert not backgrounds.read()[0]
