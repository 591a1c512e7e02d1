import cv2
import numpy as np
import pytest
import torch
from scenes import assert_same_separation, crossing, draw_box, expose, f_measure, ground, separate

import bgsep
from bgsep.images import luma_psnr

PRESETS = ["default", "paper"]


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("sampling", ["1", "25%", "12.5%"])
@pytest.mark.slow
def test_a_crossing_box_is_found_and_left_out_of_the_background(causal, sampling):
    frames, masks = crossing()
    results = separate(frames, causal=causal, sampling=sampling)
    assert f_measure(results, masks) > 0.95
    assert luma_psnr(results[-1].background, expose(ground(), 0, noise=0)) > 40
    assert np.array_equal(results[-1].foreground, frames[-1] * (results[-1].mask > 0)[..., None])


def test_reading_ahead_removes_someone_who_stands_for_most_of_the_clip():
    frames, masks = [], []
    for index in range(60):
        picture = ground()
        masks.append(draw_box(picture, 30 + 4 * max(0, index - 42), 40))
        frames.append(expose(picture, index))
    results = separate(frames)
    assert f_measure(results, masks) > 0.95
    assert luma_psnr(results[0].background, expose(ground(), 0, noise=0)) > 40


@pytest.mark.parametrize("config", PRESETS)
@pytest.mark.parametrize("shape", [(1, 1, 3), (3, 5), (95, 127, 3), (95, 127), (481, 643, 3)])
def test_layers_have_the_frames_shape(config, shape):
    frames = np.random.default_rng(0).integers(0, 256, (4, *shape), np.uint8)
    for result in separate(frames, config=config, sampling="25%"):
        assert result.mask.shape == shape[:2]
        assert set(np.unique(result.mask)) <= {0, 255}
        for layer in (result.background, result.foreground, result.reconstruction):
            assert (layer.shape, layer.dtype) == (shape, np.uint8)


@pytest.mark.parametrize("config", PRESETS)
def test_a_kept_result_stays_right_though_the_caller_reuses_its_buffer(config):
    frames, _ = crossing(30, enters=0)
    eager, lazy, buffer = bgsep.Separator(config), bgsep.Separator(config), np.empty_like(frames[0])
    expected, kept = [], []
    for frame in frames:
        result = eager.apply(frame)
        expected.append([result.mask.copy(), result.background.copy(), result.foreground.copy()])
        buffer[:] = frame
        kept.append(lazy.apply(buffer))
    for result, layers in zip(kept, expected, strict=True):
        assert all(map(np.array_equal, [result.mask, result.background, result.foreground], layers))


def test_a_first_frame_under_inference_mode_does_no_harm():
    frames, masks = crossing(30)
    separator = bgsep.Separator()
    with torch.inference_mode():
        separator.apply(frames[0])
    assert f_measure([separator.apply(frame) for frame in frames[1:]], masks[1:]) > 0.95


def test_views_and_read_only_frames_are_taken():
    frames = [frame[:, ::-1] for frame in crossing(20)[0]]
    for frame in frames:
        frame.flags.writeable = False
    assert np.array_equal(separate(frames)[-1].mask, separate([frame.copy() for frame in frames])[-1].mask)


@pytest.mark.parametrize("config", PRESETS)
def test_the_seed_decides_the_result(config):
    frames, _ = crossing(30)
    first, again, other = (
        np.stack(
            [r.background for r in separate(frames, config=config, sampling="25%", order="random", seed=seed)]
        )
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("config", PRESETS)
@pytest.mark.slow
def test_the_torch_kernels_give_numbas_masks_and_backgrounds(config):
    zoom = 3 if config == "default" else 1  # so that a cell is more than a pixel
    frames = [cv2.resize(frame, None, fx=zoom, fy=zoom) for frame in crossing(30, enters=0)[0]]
    assert_same_separation(*(separate(frames, kernels=name, config=config) for name in ("torch", "numba")))


@pytest.mark.parametrize(
    ("frame", "got"),
    [
        (None, "NoneType"),
        (torch.zeros(4, 4, 3), "Tensor"),
        (np.zeros((4, 4, 3)), "float64"),
        (np.zeros((4, 4, 4), np.uint8), r"\(4, 4, 4\)"),
        (np.zeros((0, 4, 3), np.uint8), r"\(0, 4, 3\)"),
        (np.zeros(9, np.uint8), r"\(9,\)"),
    ],
)
def test_a_wrong_frame_is_told_what_was_expected(frame, got):
    with pytest.raises(bgsep.FrameError, match=f"Expected a uint8.*but got.*{got}"):
        bgsep.Separator().apply(frame)


def test_a_change_of_size_is_refused_and_does_no_harm():
    separator = bgsep.Separator()
    separator.apply(np.zeros((8, 8, 3), np.uint8))
    with pytest.raises(bgsep.FrameError, match=r"\(8, 8, 3\).*\(8, 9, 3\)"):
        separator.apply(np.zeros((8, 9, 3), np.uint8))
    assert not separator.apply(np.zeros((8, 8, 3), np.uint8)).mask.any()


@pytest.mark.parametrize(
    "arguments", [{"fps": 0}, {"fps": float("nan")}, {"fps": "25"}, {"device": "gpu"}, {"kernels": "fast"}]
)
def test_wrong_arguments_are_named(arguments):
    with pytest.raises(bgsep.BgsepError, match=f"{next(iter(arguments))} must be"):
        bgsep.Separator(**arguments)
