"""Models that are saved while the camera moves, or before it does."""

from pathlib import Path

import numpy as np
import pytest
from cameras import Aim, aligned, between, hand_held, land, losses, nothing, pan, separator, shoot, still
from scenes import f_measure

import bgsep
from bgsep.model_file import read_model

SIZE = (64, 96)
KEPT_MODELS = Path(__file__).parents[1] / "models"


def tour(index):
    """It stands, pans beyond its canvas, rests, and then shakes."""
    return Aim(6 * min(max(index - 4, 0), 16) + hand_held(max(index - 54, 0)).x)


def reloaded(method, path, **settings):
    method.save(path)
    return bgsep.Separator.load(path, bgsep.load_config(method.config, **settings), device="cpu")


def assert_splits_change_nothing(frames, path, config="default", every=1, **arguments):
    whole, split = (separator(config, causal=True, **arguments) for _ in range(2))
    results = []
    for index, frame in enumerate(frames):
        expected, found = whole.apply(frame), split.apply(frame)
        assert found.camera == expected.camera, index
        assert np.array_equal(found.mask, expected.mask), index
        assert np.array_equal(found.background, expected.background), index
        split = split if index % every else reloaded(split, path)
        results.append(found)
    return results


@pytest.mark.slow
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "with a plate and a region"])
def test_saving_all_along_a_tour_changes_nothing(tmp_path, extras):
    frames, _, backgrounds = shoot(74, tour, scene=lambda index: land(seed=int(index >= 60)), size=SIZE)
    arguments = {"plate": backgrounds[0], "roi": np.tri(*SIZE, 60, bool)} if extras else {}
    results = assert_splits_change_nothing(frames, tmp_path / "model", every=3 if extras else 2, **arguments)
    assert np.count_nonzero(np.diff(aligned(results))) >= 4
    assert losses(results)
    assert any(result.mask.any() for result in results)


@pytest.mark.slow
def test_saving_while_the_watch_is_in_doubt_changes_nothing(tmp_path):
    frames = shoot(42, between(2, 99, hand_held), nothing, lambda i: land(seed=int(i >= 2)), SIZE).frames
    assert losses(assert_splits_change_nothing(frames, tmp_path / "model"))


@pytest.mark.slow
def test_saving_the_paper_preset_while_aligned_changes_nothing(tmp_path):
    frames = shoot(16, tour, size=SIZE).frames
    results = assert_splits_change_nothing(frames, tmp_path / "model", "paper", camera="moving")
    assert aligned(results)[1:].all()


@pytest.mark.parametrize(
    ("before", "after", "path"),
    [
        ("auto", {"camera": "fixed"}, between(0, 10, pan)),
        ("auto", {"freeze": True}, pan),
        ("fixed", {"camera": "auto"}, between(11, 99, pan)),
        ("auto", {"camera": "moving"}, still),
    ],
)
@pytest.mark.slow
def test_a_model_goes_on_under_other_settings(tmp_path, before, after, path):
    frames, masks, _ = shoot(22, path)
    method = separator(camera=before)
    for frame in frames[:12]:
        method.apply(frame)
    results = list(map(reloaded(method, tmp_path / "model", **after).apply, frames[12:]))
    assert (aligned(results) == (after.get("camera") != "fixed")).all()
    assert f_measure(results, masks[12:]) > 0.9


@pytest.mark.parametrize(("before", "after"), [("auto", "moving"), ("moving", "fixed")])
def test_the_paper_preset_cannot_change_to_or_from_moving(tmp_path, before, after):
    method = separator("paper", camera=before)
    method.apply(shoot(1, still).frames[0])
    with pytest.raises(bgsep.ModelError, match=f"camera = {before}, which cannot change to {after}"):
        reloaded(method, tmp_path / "model", camera=after)


@pytest.mark.parametrize("name", ["default-1", "paper-1"])
def test_a_model_of_format_1_opens_as_a_camera_that_has_not_moved(tmp_path, name):
    path = KEPT_MODELS / f"{name}.safetensors"
    old = bgsep.Separator.load(path, device="cpu")
    new, frame = reloaded(old, tmp_path / "model"), np.full(read_model(path).frame_shape, 90, np.uint8)
    expected, found = old.apply(frame), new.apply(frame)
    assert old.config.camera == "auto"
    assert not expected.camera.aligned
    assert np.array_equal(found.background, expected.background)
