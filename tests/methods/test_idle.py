"""Frames in which nothing changes are not judged, and nothing that matters slips past the test for that."""

import cv2
import numpy as np
import pytest

from bgsep import Separator, load_config
from bgsep.kernels.masks.stirring import count_changed_tiles
from bgsep.methods.keyframe.classifier import Classifier
from bgsep.methods.keyframe.idle import IdleWatch

FPS, CALM = 10, 150
GROUND = cv2.GaussianBlur(np.random.default_rng(0).normal(120, 60, (90, 130, 3)), (0, 0), 2).astype(np.uint8)


@pytest.fixture
def judged(monkeypatch):
    """A list that gains an item for each frame that is classified."""
    calls, classify = [], Classifier.classify
    monkeypatch.setattr(
        Classifier, "classify", lambda *given, **named: calls.append(1) or classify(*given, **named)
    )
    return calls


def settled(**settings):
    separator = Separator(load_config(**settings), fps=FPS, device="cpu")
    for _ in range(CALM):
        separator.apply(GROUND)
    return separator


def with_box(left, side=10, colour=(230, 230, 230)):
    return cv2.rectangle(GROUND.copy(), (left, 40), (left + side - 1, 39 + side), colour, cv2.FILLED)


def both_ways(frames, monkeypatch, **settings):
    """The masks with and without idle frames."""
    quick = settled(**settings)
    masks = [quick.apply(frame).mask for frame in frames]
    monkeypatch.setattr(IdleWatch, "is_idle", lambda *_: False)
    full = settled(**settings)
    return masks, [full.apply(frame).mask for frame in frames]


@pytest.mark.parametrize("shape", [(64, 64), (70, 131), (3, 5)])
def test_a_change_of_one_block_is_found_in_any_corner(shape):
    plane, blocks = np.full(shape, 100, np.uint8), [-(-side // 4) for side in shape]
    before, sums = np.zeros((2, *blocks), np.int16)

    def count(picture, sums):
        noise = np.zeros([-(-side // 16) for side in blocks], np.float32)
        return count_changed_tiles(picture, shape[1], before.copy(), 1.0, 5.0, noise, sums)

    count(plane, before)
    assert (before[0, 0], count(plane, sums)) == (100 * 16, 0)
    for corner in [(0, 0), (0, -1), (-1, 0), (-1, -1)]:
        changed = plane.copy()
        changed[corner] = 120
        assert count(changed, sums) == 1


def test_a_still_scene_is_judged_once_a_second_even_with_noise(judged):
    separator, rng = settled(), np.random.default_rng(1)
    judged.clear()
    for _ in range(10 * FPS):
        assert not separator.apply(GROUND + rng.integers(0, 2, GROUND.shape, np.uint8)).mask.any()
    assert 10 <= len(judged) <= 15


@pytest.mark.parametrize(
    "frame", [with_box(60, side=3), with_box(60, colour=(120, 90, 179))], ids=["tiny", "colour"]
)
def test_a_thing_in_one_frame_is_found_in_it(frame, monkeypatch):
    masks, full = both_ways([GROUND] * 3 + [frame, GROUND], monkeypatch)
    assert [mask.any() for mask in masks] == [mask.any() for mask in full] == [False] * 3 + [True, False]


def test_a_thing_that_fades_in_slowly_is_found_no_later(monkeypatch):
    frames = [cv2.addWeighted(GROUND, 1 - share, with_box(60), share, 0) for share in np.arange(40) / 40]
    first, first_in_full = (
        [mask.any() for mask in each].index(True) for each in both_ways(frames, monkeypatch)
    )
    assert first <= first_in_full + 1


def test_a_thing_that_rests_is_absorbed_in_time(monkeypatch):
    frames = [with_box(left) for left in range(0, 60, 4)] + [with_box(60)] * 80
    lasted, lasted_in_full = (
        sum(mask.any() for mask in each) for each in both_ways(frames, monkeypatch, absorb_after=4)
    )
    assert 50 < lasted == pytest.approx(lasted_in_full, abs=3)


@pytest.mark.slow
def test_light_that_creeps_over_a_part_of_the_scene_is_followed():
    separator, (y, x) = settled(), np.mgrid[:90, :130]
    patch = np.exp(-((x - 60) ** 2 + (y - 45) ** 2) / 400)[..., None]
    for index in range(120 * FPS):
        assert not separator.apply(
            (GROUND * (1 + 0.4 * patch * index / (120 * FPS))).astype(np.uint8)
        ).mask.any()


def test_a_caller_may_draw_on_any_mask():
    separator = settled()
    for _ in range(15):
        mask = separator.apply(GROUND).mask
        assert not mask.any()
        mask[:] = 255
