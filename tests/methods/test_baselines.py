"""What the other methods promise as methods. Their mathematics is in test_baseline_steps.py."""

import gc
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from clips import moving_square, read_summary, write_video
from scenes import draw_box, expose, f_measure, ground

from bgsep.cli import main
from bgsep.config import load_config
from bgsep.errors import DeviceError
from bgsep.images import luma_psnr, to_luma
from bgsep.pipeline.job import Job, MethodName
from bgsep.pipeline.methods import make_method

LOW_RANK = ["oprmf", "reprocs", "grasta"]
ALL = [*LOW_RANK, "mog2", "knn"]


def make(name, device="cpu", **settings):
    config = load_config(**settings)
    return make_method(
        Job(input=Path(), output=Path(), config=config, method=MethodName(name), device=device), 25
    )


def separate(name, frames, **settings):
    method = make(name, **settings)
    method.read_ahead(frames)
    return [method.apply(frame) for frame in frames]


def planted(count, swing=0.2, enters=50):
    """Frames, masks and backgrounds: a scene whose light swings (rank 2), and a box that crosses it."""
    plate, frames, masks, backgrounds = ground(30, 40), [], [], []
    lamp = plate * np.linspace(0, swing, 40)[:, None]
    for index in range(count):
        picture = plate + np.sin(index / 4) * lamp
        backgrounds.append(expose(picture, index, noise=0))
        x = 2 * index % 34 if index >= enters else -6
        masks.append(draw_box(picture, x, 3 * index % 22, 6, 8, colour=(10, 20, 250)))
        frames.append(expose(picture, index, noise=1))
    return frames, masks, backgrounds


def same(first, second):
    return all(
        np.array_equal(a.mask, b.mask) and np.array_equal(a.background, b.background)
        for a, b in zip(first, second, strict=True)
    )


def worst_psnr(results, backgrounds):
    return min(luma_psnr(r.background, truth) for r, truth in zip(results, backgrounds, strict=True))


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("name", LOW_RANK)
@pytest.mark.slow
def test_a_planted_low_rank_plus_sparse_stream_is_recovered(name, causal):
    frames, masks, backgrounds = planted(130)
    results = separate(name, frames, causal=causal)[100:]
    assert f_measure(results, masks[100:]) > 0.97
    assert worst_psnr(results, backgrounds[100:]) > 36
    still = np.mean(backgrounds, axis=0).round().astype(np.uint8)
    assert min(luma_psnr(still, truth) for truth in backgrounds) < 27  # so rank 1 would not pass


@pytest.mark.parametrize("name", ALL)
@pytest.mark.slow
def test_a_still_scene_is_recovered_with_no_clean_frame_to_learn_from(name):
    frames, masks, backgrounds = planted(130, swing=0, enters=0)
    results = separate(name, frames)[100:]
    assert f_measure(results, masks[100:]) > 0.85
    assert luma_psnr(results[-1].background, backgrounds[-1]) > 28


@pytest.mark.slow
def test_grasta_leaves_no_ghost_of_what_lingered_in_its_training_frames():
    plate, frames = ground(30, 40), []
    for index in range(60):
        picture = plate.copy()
        draw_box(picture, 5 * (index // 8), 4, 5, 8, colour=(10, 20, 250))
        frames.append(expose(picture, index, noise=1))
    empty = expose(plate, 0, noise=0)
    assert np.mean([luma_psnr(result.background, empty) for result in separate("grasta", frames)]) > 38


def test_reprocs_finds_nothing_in_an_empty_scene_and_keeps_a_large_object():
    plate, frames, masks = ground(30, 40), [], []
    for index in range(110):
        picture, mask = plate.copy(), np.zeros((30, 40), bool)
        mask[:, : np.clip(index - 50, 0, 20)] = True
        picture[mask] = np.random.default_rng(index).uniform(0, 255, (mask.sum(), 3))
        frames.append(expose(picture, index, noise=1))
        masks.append(mask)
    results = separate("reprocs", frames)
    assert np.mean([result.mask > 0 for result in results[:50]]) < 0.05
    assert f_measure(results[100:], masks[100:]) > 0.8


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(
    ("shape", "level", "count"),
    [((6, 8, 3), 0, 72), ((6, 8), 200, 72), ((1, 1, 3), 90, 8), ((1, 1), 90, 8), ((6, 8, 3), 90, 1)],
)
@pytest.mark.slow
def test_blank_tiny_and_single_frames_are_their_own_background(name, shape, level, count):
    results = separate(name, [np.full(shape, level, np.uint8)] * count)
    for result in results:
        assert (result.mask.shape, result.background.shape) == (shape[:2], shape)
        assert result.mask.dtype == result.background.dtype == np.uint8
    for result in results[4:] if name in ("mog2", "knn") else results:  # OpenCV's start with no model
        assert not result.mask.any()
        assert np.abs(result.background.astype(int) - level).max() <= 8


@pytest.mark.parametrize("name", LOW_RANK)
@pytest.mark.slow
def test_the_scene_is_learnt_after_a_black_start(name):
    frames, _, backgrounds = planted(1, swing=0)
    count = 700 if name == "grasta" else 90  # it has a right angle to turn, by 0.01 a frame on a fifth of it
    results = separate(name, [np.zeros_like(frames[0])] * 50 + frames * count)
    assert luma_psnr(results[-1].background, backgrounds[0]) > 25
    assert np.count_nonzero(results[-1].mask) < 0.05 * results[-1].mask.size


@pytest.mark.parametrize("name", ALL)
@pytest.mark.slow
def test_causal_results_ignore_later_frames_and_outlive_the_callers_buffer(name):
    frames = [to_luma(frame) for frame in planted(56, enters=10)[0]]
    method, buffer, kept = make(name, causal=True), np.empty_like(frames[0]), []
    assert method.read_ahead_frames == 0
    method.read_ahead(frames[::-1])
    for frame in frames:
        buffer[:] = frame
        kept.append(method.apply(buffer))
    fresh = make(name, causal=True)
    for result, frame in zip(kept, frames, strict=True):
        assert same([result], [fresh.apply(frame)])
        np.testing.assert_array_equal(result.foreground, frame & result.mask)


@pytest.mark.parametrize("name", ["reprocs", "grasta"])
def test_until_it_is_trained_a_causal_method_gives_the_mean(name):
    assert make(name).read_ahead_frames == 50
    results = separate(name, [np.full((4, 4), level, np.uint8) for level in (10, 20, 120)], causal=True)
    assert [(r.background[0, 0], r.mask[0, 0]) for r in results] == [(10, 0), (15, 0), (50, 255)]


@pytest.mark.parametrize("name", ["grasta", "knn"])
@pytest.mark.slow
def test_the_seed_decides_the_random_choices(name):
    frames = planted(100)[0]
    first, other, again = (separate(name, frames, seed=seed) for seed in (0, 2**63 - 1, 0))
    assert same(first, again)
    assert not same(first, other)


@pytest.mark.parametrize(
    ("name", "has_own_support"), [("oprmf", False), ("grasta", False), ("reprocs", True)]
)
@pytest.mark.slow
def test_the_threshold_makes_the_mask_of_a_method_with_no_support(name, has_own_support):
    assert separate(name, planted(52)[0], mask_threshold=1.0)[-1].mask.any() == has_own_support


@pytest.mark.parametrize("name", LOW_RANK)
@pytest.mark.slow
def test_memory_does_not_grow(name):
    def tensor_bytes(owner):
        if isinstance(owner, torch.Tensor):
            return owner.untyped_storage().nbytes()
        if isinstance(owner, list | tuple | dict) or type(owner).__module__.startswith(
            "bgsep.methods.baselines"
        ):
            return sum(map(tensor_bytes, gc.get_referents(owner)))
        return 0

    method, sizes = make(name, causal=True), []
    for frame in planted(55)[0] * 2:
        method.apply(frame)
        sizes.append(tensor_bytes(method) / frame.size)
    allowance = 6 * 4 if name == "reprocs" else 0  # new directions; test_baseline_steps.py checks their cap
    assert 0 < sizes[-1] <= sizes[54] + allowance


@pytest.mark.parametrize("name", LOW_RANK)
def test_a_missing_gpu_is_refused(name):
    with pytest.raises(DeviceError):
        make(name, device="cuda:99")


def test_a_run_names_its_method_and_the_flags_that_it_ignored(tmp_path):
    clip = write_video(tmp_path / "clip.mkv", moving_square(5))
    flags = ["--method=reprocs", "--device=cpu", "--outputs=none", "--sampling=25%", "--solver=svrg"]
    assert main(["run", str(clip), "-o", str(tmp_path / "out"), *flags]) == 0
    summary = read_summary(tmp_path / "out")
    assert (summary["method"], summary["frames"], summary["kernels"]) == ("reprocs", 5, None)
    assert [warning.split()[0] for warning in summary["warnings"]] == ["--solver", "--sampling"]
    assert main(["run", str(clip), "--method", "vibe"]) == 2


@pytest.mark.slow
def test_opencvs_methods_load_no_torch_and_claim_no_gpu(tmp_path):
    write_video(tmp_path / "clip.mkv", moving_square(5))
    script = """
import sys
from bgsep.cli import main
for name in ("mog2", "knn"):
    assert main(f"run clip.mkv -o {name} --method {name} --device cuda --outputs none".split()) == 0
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for name in ("mog2", "knn"):
        summary = read_summary(tmp_path / name)
        assert (summary["method"], summary["device"]) == (name, "cpu")
        assert summary["warnings"] == [f"--device cuda was ignored: the method {name} runs only on the CPU."]
