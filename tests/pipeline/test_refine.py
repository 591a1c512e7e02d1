"""`--refine`, with the weights that ship."""

import csv
import subprocess
import sys
from pathlib import Path

import cameras
import cv2
import numpy as np
import pytest
from clips import read_stills, write_video
from scenes import crossing, draw_box, expose, f_measure, film, ground, separate, walker

import bgsep
from bgsep.cli import main
from bgsep.kernels.cpu import refiner as kernels
from bgsep.kernels.device import choose_backend
from bgsep.stages import refine
from bgsep.stages.refine import WEIGHTS, Refiner, sight_from_pictures


def spoilt_scene():
    """A frame, its background, its true mask, and a mask that has a notch and takes in a shadow."""
    picture, plate = ground(), ground()
    picture[90:100, 60:120] *= 0.6
    truth = draw_box(picture, 60, 30, 30, 60)
    mask = truth * np.uint8(255)
    mask[50:60, 60:75], mask[90:100, 60:120] = 0, 255
    return expose(picture, 0), expose(plate, 0, noise=0), truth, mask


@pytest.fixture
def grown(monkeypatch):
    """In place of the network, all that is masked grows by five pixels."""
    monkeypatch.setattr(Refiner, "corrected", lambda self, sight: cv2.dilate(sight.mask, np.ones((11, 11))))


@pytest.fixture
def described(monkeypatch):
    """All that the network's features were made from, for each time that it was asked."""
    calls, usual = [], kernels.describe_tiles
    monkeypatch.setattr(kernels, "describe_tiles", lambda **given: calls.append(given) or usual(**given))
    return calls


def test_the_network_fills_a_notch_and_drops_a_shadow():
    frame, background, truth, mask = spoilt_scene()
    backend = choose_backend("cpu", "numba")
    found = Refiner(backend).corrected(sight_from_pictures(frame, background, mask, backend)) > 0
    assert found[50:60, 61:75].all()
    assert found[92:100].sum() < 20
    assert (found ^ truth).sum() < 0.1 * truth.sum()
    assert WEIGHTS.stat().st_size < 10**6


def test_a_crop_is_judged_again_only_when_its_mask_changes_or_its_verdicts_are_old(monkeypatch):
    frame, background, _, mask = spoilt_scene()
    refiner, asked, usual = Refiner(backend := choose_backend("cpu", "numba")), [], Refiner._verdicts
    monkeypatch.setattr(Refiner, "_verdicts", lambda *given: asked.append(number) or usual(*given))
    for number in range(10):
        mask[50:60, 60:75] = 255 * (number >= 8)
        refiner.corrected(sight_from_pictures(frame, background, mask, backend))
    assert asked == [0, refine._MOST_REPEATS + 1, 8]


@pytest.mark.parametrize("settings", [{}, {"camera": "moving"}, {"config": "paper"}], ids=str)
def test_a_good_mask_stays_good_and_the_background_is_as_it_was(settings):
    frames, masks = crossing(30)
    plain, refined = (separate(frames, refine=choice, **settings)[20:] for choice in (False, True))
    assert f_measure(refined, masks[20:]) > max(f_measure(plain, masks[20:]) - 0.04, 0.5)
    assert any((one.mask != other.mask).any() for one, other in zip(plain, refined, strict=True))
    assert np.array_equal(plain[-1].background, refined[-1].background)


@pytest.mark.slow
@pytest.mark.parametrize("side", [6, 10])
def test_a_tiny_thing_survives_at_1080p(side):
    plate = cv2.resize(ground().astype(np.float32), (1920, 1080))
    frames, masks = film(
        4, lambda picture, i: draw_box(picture, 900 + 17 * i, 500, side, side, (20,) * 3, 0), plate
    )
    separator = bgsep.Separator(bgsep.load_config(refine=True), plate=expose(plate, 9), device="cpu")
    assert f_measure([separator.apply(frame) for frame in frames][1:], masks[1:]) > 0.7


def test_every_layer_and_the_objects_follow_the_new_mask_though_the_buffer_is_reused(grown):
    frames, separator = crossing(25)[0], bgsep.Separator(bgsep.load_config(refine=True), device="cpu")
    buffer = np.empty_like(frames[0])
    results = [separator.apply(np.positive(frame, out=buffer)) for frame in frames]
    buffer[:] = 0
    result, plain = results[-1], separate(frames, causal=True)[-1]
    assert np.array_equal(result.foreground, frames[-1] * (result.mask > 0)[..., None])
    assert np.array_equal(result.objects.xyxy, plain.objects.xyxy + np.array([-5, -5, 5, 5]))
    assert result.alpha.sum() > 1.5 * plain.alpha.sum()
    result.mask[:] = 0  # It is the caller's to draw on.


def test_the_region_and_the_least_area_hold_for_the_new_mask(monkeypatch):
    def with_speck(self, sight):
        mask = cv2.dilate(sight.mask, np.ones((11, 11)))
        mask[2:5, 2:5] = 255
        return mask

    monkeypatch.setattr(Refiner, "corrected", with_speck)
    roi = np.zeros((120, 160), bool)
    roi[:60] = True
    separator = bgsep.Separator(bgsep.load_config(refine=True, min_area=10), roi=roi, device="cpu")
    mask = [separator.apply(frame) for frame in crossing(25)[0]][-1].mask
    assert np.flatnonzero(mask.any(axis=1)).tolist() == list(range(35, 60))


@pytest.mark.parametrize("method", ["bgsep", "mog2"])
def test_what_lies_outside_a_region_is_no_part_of_the_scenes_levels_or_noise(method, described, tmp_path):
    frames, roi = np.array(crossing(22)[0]), np.zeros((120, 160), bool)
    roi[20:100, :70] = True
    outside = np.random.default_rng(0).integers(0, 256, frames.shape, np.uint8)
    found = []
    for given, region in ((frames, None), (frames, roi), (np.where(roi[..., None], frames, outside), roi)):
        np.save(path := tmp_path / f"{len(found)}.npy", given)
        results = bgsep.separate(path, method=method, roi=region, refine=True, events=False, device="cpu")
        masks = [result.mask for result in results]
        found.append((masks, described[-1]["levels"], described[-1]["noise"].min()))
    (_, usual_levels, usual_noise), (masks, levels, noise), (other_masks, _, _) = found
    assert levels == pytest.approx(usual_levels, rel=0.25) and noise < 2 * usual_noise
    assert np.array_equal(masks, other_masks)


def test_the_blank_rim_of_a_moving_cameras_canvas_is_no_part_of_the_scenes_levels(described):
    levels = []
    for path in (cameras.still, cameras.hand_held):
        cameras.follow(cameras.shoot(12, path).frames, refine=True)
        levels.append(described[-1]["levels"])
    assert levels[1] == pytest.approx(levels[0], rel=0.1)


@pytest.mark.parametrize("flags", ["", "--method mog2", "--roi roi.png"])
def test_a_runs_masks_and_events_are_of_the_new_mask(grown, in_empty_folder, capsys, flags):
    write_video("clip.mkv", film(30, walker(5))[0])
    cv2.imwrite("roi.png", np.full((120, 160), 255, np.uint8))
    areas = []
    for name in ("--no-refine", "--refine"):
        words = f"run clip.mkv -o out{name} --outputs mask,events --format png {name} {flags}"
        assert main(words.split()) == 0
        with Path(f"out{name}/events.csv").open() as table:
            peak = max(int(row["peak_area"]) for row in csv.DictReader(table))
        areas.append((np.count_nonzero(read_stills(Path(f"out{name}/mask"))[-1]), peak))
    assert (np.array(areas[1]) > 1.3 * np.array(areas[0])).all()
    assert "ignored" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_refined_run_on_a_cpu_loads_no_torch(tmp_path):
    clip = write_video(tmp_path / "clip.mkv", crossing(25)[0])
    program = "import bgsep, sys; print(sum(r.mask.any() for r in bgsep.separate(sys.argv[1], refine=True, "
    program += "device='cpu')) > 5, 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program, clip], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False"], done.stderr


@pytest.mark.slow
def test_training_lowers_the_loss_and_writes_weights_that_the_refiner_takes(tmp_path, monkeypatch):
    import train_refiner
    from refiner import training
    from refiner.examples import examples_of

    examples = examples_of(3)
    assert np.array_equal(examples, examples_of(3))
    monkeypatch.setattr(training, "_BATCH_PIXELS", 96 * 96)
    losses = train_refiner.train_and_save(examples, 120, 0, path := tmp_path / "weights")
    assert np.mean(losses[-12:]) < 0.7 * np.mean(losses[:12])
    monkeypatch.setattr(refine, "WEIGHTS", path)
    frame, background, _, mask = spoilt_scene()
    backend = choose_backend("cpu", "numba")
    assert (Refiner(backend).corrected(sight_from_pictures(frame, background, mask, backend)) != mask).any()
