"""A patch, given a true background and a mask with a mask's usual faults."""

import cv2
import numpy as np
import pytest
from scenes import draw_box, expose, ground

from bgsep.outputs.patched.patcher import Patcher

GROUND = ground()
EMPTY = expose(GROUND, 0, noise=0)
BOX = np.s_[40:80, 60:84]


def scene(picture=GROUND):
    picture = picture.copy()
    return picture, draw_box(picture, 60, 40, 24, 40) * np.uint8(255)


def patch(frame, mask, **limits):
    return Patcher(*mask.shape).patch(frame, EMPTY, mask, 0.0, **limits)


def worst_error(picture, truth=GROUND):
    return np.abs(cv2.blur(picture - truth, (5, 5))).max()


def test_the_shadow_and_the_soft_edge_go_too_and_nothing_else_changes():
    shaded = GROUND.copy()
    shaded[72:84, 80:115] *= 0.8
    picture, mask = scene(shaded)
    patched = patch(frame := expose(picture, 0), cv2.erode(mask, np.ones((5, 5))))
    assert worst_error(patched) < 4
    patched[25:99, 45:130] = frame[25:99, 45:130]
    np.testing.assert_array_equal(patched, frame)


def test_the_patch_takes_the_light_around_it():
    y, x = np.mgrid[:120, :160]
    lit = GROUND * (0.8 + x / 800 + 0.05 * np.exp(-((x - 72) ** 2 + (y - 60) ** 2) / 3000))[..., None]
    picture, mask = scene(lit)
    assert worst_error(patch(expose(picture, 0), mask), lit) < 6


@pytest.mark.parametrize("noise", [0, 2, 6])
def test_the_patch_has_the_frames_grain_and_new_grain_in_each(noise):
    (picture, mask), patcher = scene(), Patcher(120, 160)
    one, two = (patcher.patch(expose(picture, i, noise), EMPTY, mask, i / 25)[BOX] for i in range(2))
    assert np.std(one * 1.0 - two) / 2**0.5 == pytest.approx(noise, rel=0.15, abs=0.1)


def test_grain_that_stands_still_in_the_frames_stands_still_in_the_patch():
    (picture, mask), patcher = scene(), Patcher(120, 160)
    one, two = (patcher.patch(expose(picture, 0, 4), EMPTY, mask, i / 25) for i in range(2))
    assert np.abs(one * 1.0 - two)[BOX].mean() < 0.1


def test_the_edge_is_feathered():
    (picture, mask), stale = scene(), EMPTY.copy()
    stale[::2] += 4  # A pattern that is too fine to count as a difference shows how much of it is taken.
    stale[1::2] -= 4
    calm = np.zeros_like(mask)
    calm[:, 48:96] = 255  # No whole block is left to lend that pattern as grain.
    calm[::16] = 0
    patched = Patcher(120, 160).patch(expose(picture, 0, 0), stale, mask, 0.0, heeded=calm)
    taken = (patched * 1.0 - EMPTY)[50:70, 82:96, 1]
    shares = (taken[::2] - taken[1::2]).mean(0) / 8
    assert (shares[0] > 0.9, shares[-1], np.count_nonzero((shares > 0.1) & (shares < 0.9)) >= 2) == (
        True,
        0,
        True,
    )


def test_a_thing_that_the_mask_loses_for_a_moment_does_not_flash_but_is_let_go_in_time():
    (picture, mask), patcher = scene(), Patcher(120, 160)
    errors = [
        worst_error(patcher.patch(expose(picture, index), EMPTY, mask * (index == 0), index / 10))
        for index in range(8)
    ]
    assert max(errors[:4]) < 4 < 50 < errors[-1]
    assert patcher.is_idle(mask * 0)


def test_ripples_beside_a_thing_are_replaced_only_near_it():
    picture, mask = scene()
    picture[74:86] += 25
    patched = patch(frame := expose(picture, 0), mask)
    np.testing.assert_array_equal(patched[:, 145:], frame[:, 145:])


@pytest.mark.parametrize("shape", [(1, 1), (3, 700), (17, 15), (401, 403)])
@pytest.mark.parametrize("rows", [slice(0, 1), slice(None)], ids=["row", "all"])
def test_any_size_and_any_mask(shape, rows):
    background, mask = np.full((*shape, 3), 90, np.uint8), np.zeros(shape, np.uint8)
    mask[rows] = 255
    patched = Patcher(*shape).patch(background | mask[..., None], background, mask, 0.0)
    np.testing.assert_array_equal(patched, background)
