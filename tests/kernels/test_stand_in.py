"""Whole runs on the stand-in for a GPU, which refuses mixed operands and counts transfers and waits."""

import pickle

import numpy as np
import pytest
import torch
from scenes import assert_same_separation, crossing, draw_box, f_measure, film, ground, walker

import bgsep
from bgsep.methods.table import METHODS, MethodArguments

SHAPE = (48, 64)


def on_gpu(frame, device="cuda"):
    return torch.from_numpy(frame).to(device)


def separator_on(device, config="default", **options):
    return bgsep.Separator(config, device=device, kernels="torch", **options)


def assert_equal(found, expected):
    assert any(result.mask.any() for result in expected)
    for one, other in zip(found, expected, strict=True):
        for layer in ("mask", "background", "foreground"):
            assert np.array_equal(getattr(one, layer), getattr(other, layer)), layer


@pytest.fixture(params=["stand-in", pytest.param("real", marks=pytest.mark.needs_cuda)])
def assert_alike(request):
    """Runs a test on the stand-in, and again on a real GPU, which rounds otherwise than a CPU."""
    if request.param == "real":
        return assert_same_separation
    request.getfixturevalue("cuda")
    return assert_equal


def test_the_stand_in_refuses_what_a_gpu_would(cuda):
    there = torch.ones(3, device="cuda")
    with pytest.raises(AssertionError, match="mixes devices"):
        there + torch.ones(3)
    with pytest.raises(TypeError):
        (there * 2)[1:].numpy()


@pytest.mark.parametrize(("wants_background", "place"), [(False, on_gpu), (True, np.asarray)])
@pytest.mark.slow
def test_a_frame_is_one_upload_one_download_and_one_wait(cuda, wants_background, place):
    # Someone leaves and the scene changes, so key frames, a ghost and a restart are all among these frames.
    frames, _ = film(18, lambda picture, i: draw_box(picture, 20 + 40 * i, 10), ground(*SHAPE))
    frames += [255 - frame for frame in frames[-10:]]
    separator, extra = separator_on("cuda", fps=10), []
    for index, frame in enumerate(map(place, frames)):
        cuda.counts.clear()
        result = separator.apply(frame)
        assert result.mask.shape == (result.background if wants_background else frame).shape[:2]
        if index and +cuda.counts != {"uploads": 1, "downloads": 1, "waits": 1}:
            extra.append(index)
    assert not result.mask.any()
    # Of a tensor, the host must see the first patches, and a few frames in which the camera may have moved.
    assert extra == ([1, 19, 20, 21] if place is on_gpu else [])


@pytest.mark.parametrize(
    ("config", "options"),
    [
        (bgsep.load_config(sampling=0.25), {}),
        (bgsep.load_config(camera="moving"), {}),
        (bgsep.load_config(freeze=True), {"plate": np.uint8(ground(*SHAPE)), "roi": np.tri(*SHAPE, 20) > 0}),
        (bgsep.load_config("paper", sampling=0.5), {}),
    ],
    ids=["sampled", "moving", "plate", "paper"],
)
@pytest.mark.slow
def test_tensors_on_a_gpu_give_the_cpus_results_across_a_saved_model(assert_alike, tmp_path, config, options):
    frames = film(8, walker(-4, 10), ground(*SHAPE))[0]

    def results(device):
        separator, tensors = separator_on(device, config, **options), [on_gpu(x, device) for x in frames]
        separator.read_ahead(tensors[:2])
        found = [separator.apply(frame) for frame in tensors[:6]]
        separator.save(path := tmp_path / "model")
        separator = bgsep.Separator.load(path, device=device, kernels="torch", roi=options.get("roi"))
        return found + [separator.apply(frame) for frame in tensors[6:]]

    assert_alike(results("cuda"), results("cpu"))


@pytest.mark.parametrize("name", ["oprmf", "reprocs", "grasta"])
@pytest.mark.slow
def test_a_baseline_gives_the_cpus_results_and_explains_a_gpus_error(cuda, name):
    frames, found = film(5, walker(-4, 2), ground(20, 40))[0], []
    for device in ("cpu", "cuda"):
        method = METHODS[name].make(MethodArguments(config=bgsep.load_config(), fps=25, device=device))
        method.read_ahead(frames[:3])
        found.append([method.apply(frame) for frame in frames])
    assert_equal(*found)
    cuda.error = "unspecified launch failure"
    with pytest.raises(bgsep.DeviceError, match=r"cuda:0 failed \(CUDA error: unspecified launch failure\)"):
        method.apply(frames[0])


@pytest.mark.parametrize("name", ["oprmf", "reprocs", "grasta"])
@pytest.mark.slow
def test_a_baseline_finds_a_box_on_a_gpu(assert_alike, name):
    """A real GPU draws other random numbers, so the truth is the measure."""
    frames, masks = film(24, walker(20, 2), ground(20, 40))
    method = METHODS[name].make(MethodArguments(config=bgsep.load_config(), fps=25, device="cuda"))
    method.read_ahead(frames[:20])
    assert f_measure([method.apply(frame) for frame in frames][21:], masks[21:]) > 0.8


@pytest.mark.parametrize(
    ("rgb", "arrange"),
    [(True, lambda frame: frame.transpose(2, 0, 1).copy()), (False, lambda frame: frame[..., 0].copy())],
    ids=["rgb with channels first", "grey"],
)
@pytest.mark.slow
def test_a_tensor_may_be_reused_and_its_mask_is_a_tensor_beside_it(cuda, rgb, arrange):
    frames = [arrange(frame) for frame in film(4, walker(-4, 10), ground(*SHAPE))[0]]
    there, here, buffer = separator_on("cuda", rgb=rgb), separator_on("cpu", rgb=rgb), on_gpu(frames[0])
    found = [there.apply(buffer.copy_(on_gpu(frame))) for frame in frames]
    buffer.zero_()
    assert_equal(found, [here.apply(torch.from_numpy(frame)) for frame in frames])
    cuda.counts.clear()
    mask = found[-1].mask_tensor
    assert (str(mask.device), cuda.counts["waits"]) == ("cuda:0", 0)
    assert np.array_equal(mask.cpu().numpy(), found[-1].mask)
    assert pickle.loads(pickle.dumps(found[-1])).mask_tensor.device.type == "cpu"


def test_a_tensor_stays_on_the_gpu_until_the_camera_moves(cuda):
    still = crossing(5, 120, 160, enters=0)[0]
    frames = [*still[:4], *[np.roll(still[4], 5, axis=1)] * 2]
    separator, aligned, extra = separator_on("cuda"), [], []
    for frame in map(on_gpu, frames):
        cuda.counts.clear()
        aligned.append(separator.apply(frame).camera.aligned)
        extra.append(cuda.counts["downloads"] > 1)
    # The watch judges a frame's patches when the next frame comes.
    assert aligned == [False] * 5 + [True]
    assert extra[2:] == [False] * 3 + [True]


@pytest.mark.parametrize("camera", ["fixed", "moving"])
@pytest.mark.slow
def test_refining_adds_one_small_trip_and_never_moves_the_frame(cuda, monkeypatch, camera):
    from bgsep.kernels.torch_device import PackedLink

    frames, config = film(8, walker(0, 10), ground(*SHAPE))[0], bgsep.load_config(refine=True, camera=camera)
    expected = list(map(separator_on("cpu", config).apply, frames))
    separator, sent, usual = separator_on("cuda", config), [], PackedLink.upload
    found = list(map(separator.apply, frames[:-1]))
    monkeypatch.setattr(PackedLink, "upload", lambda link, arrays: sent.append(arrays) or usual(link, arrays))
    found.append(separator.apply(frames[-1]))
    assert [(each.dtype, each.ndim) for each in sent[1]] == [(np.int32, 3), (np.uint8, 2)]
    assert len(sent) == 2
    assert_equal(found, expected)
