"""The `paper` preset and the baselines, which are aligned only under `--camera moving`."""

import numpy as np
import pytest
from cameras import aligned, apply, baseline, false_shares, hand_held, land, losses, pan, separator, shoot
from scenes import f_measure

METHODS = [
    "paper",
    "mog2",
    "knn",
    *(pytest.param(x, marks=pytest.mark.slow) for x in ("oprmf", "grasta", "reprocs")),
]


def run(name, frames, **settings):
    return apply(separator(name, **settings) if name == "paper" else baseline(name, **settings), frames)


@pytest.mark.parametrize("name", METHODS)
def test_auto_changes_nothing(name):
    frames = shoot(4, hand_held, size=(64, 80)).frames
    for one, other in zip(run(name, frames), run(name, frames, camera="fixed"), strict=True):
        assert not one.camera.aligned
        assert np.array_equal(one.mask, other.mask)
        assert np.array_equal(one.background, other.background)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_moving_gives_better_masks(name):
    frames, masks, _ = shoot(20, hand_held)
    plain, moving = (run(name, frames, camera=camera)[6:] for camera in ("auto", "moving"))
    assert aligned(moving).all()
    assert moving[-1].background.shape == frames[0].shape
    assert f_measure(moving, masks[6:]) > f_measure(plain, masks[6:]) + 0.1


@pytest.mark.parametrize("name", ["paper", "mog2", "knn"])
@pytest.mark.slow
def test_a_new_canvas_makes_no_flash(name):
    frames, masks, _ = shoot(24, pan)
    assert false_shares(run(name, frames, camera="moving"), masks)[2:].max() < 0.25


@pytest.mark.parametrize("name", ["paper", "mog2"])
@pytest.mark.slow
def test_a_loss_is_reported_and_mended(name):
    frames = shoot(30, hand_held, scene=lambda index: land(seed=int(index >= 10))).frames
    results = run(name, frames, camera="moving")
    (lost,) = losses(results)
    assert aligned(results)[lost + 1 :].all()
