"""What a caller may give a separator, and do with its results: tensors, RGB and pickling."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from scenes import crossing, film, ground, walker

import bgsep
from bgsep.images import to_luma
from bgsep.methods.table import METHODS, MethodArguments

LAYERS = ("mask", "background", "foreground", "reconstruction", "alpha", "cutout")
FRAMES = crossing(22)[0]


def last_result(method, frames=FRAMES):
    return [method.apply(frame) for frame in frames][-1]


def separator(config="default", camera="auto", **options):
    return bgsep.Separator(bgsep.load_config(config, camera=camera), device="cpu", **options)


def assert_same_layers(found, expected):
    assert expected.mask.any()
    for layer in LAYERS:
        np.testing.assert_array_equal(getattr(found, layer), getattr(expected, layer), layer, strict=True)


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1)], ids=["channels last", "channels first"])
@pytest.mark.slow
def test_a_tensor_gives_what_its_array_does(axes):
    tensors = [torch.from_numpy(frame).permute(axes).contiguous() for frame in FRAMES]
    ours, theirs = separator(), separator()
    ours.read_ahead(tensors)
    theirs.read_ahead(FRAMES)
    assert_same_layers(last_result(ours, tensors), last_result(theirs))


def test_a_grey_tensor_may_have_its_one_channel():
    assert separator().apply(torch.zeros(1, 6, 8, dtype=torch.uint8)).background.shape == (6, 8)


def test_a_batch_of_tensors_is_refused():
    with pytest.raises(bgsep.FrameError, match=r"but got uint8 of shape \(2, 3, 6, 8\)"):
        separator().apply(torch.zeros(2, 3, 6, 8, dtype=torch.uint8))


def test_rgb_frames_give_the_same_layers_in_rgb(tmp_path):
    rgb = [frame[..., ::-1] for frame in FRAMES]
    ours, theirs = separator(rgb=True, plate=rgb[0]), separator(plate=FRAMES[0])
    last_result(ours, rgb[:-1])
    ours.save(tmp_path / "model")
    loaded, expected = bgsep.Separator.load(tmp_path / "model", rgb=True), last_result(theirs)
    for found in (ours.apply(rgb[-1]), loaded.apply(rgb[-1])):
        assert found.mask.any()
        for layer in LAYERS:
            picture = getattr(expected, layer)
            order = ... if picture.ndim == 2 else (..., [2, 1, 0, 3][: picture.shape[2]])
            np.testing.assert_array_equal(getattr(found, layer), picture[order], layer)


KINDS = {
    "default": lambda: last_result(separator()),
    "grey": lambda: last_result(separator(), list(map(to_luma, FRAMES))),
    "odd size": lambda: last_result(separator(), film(22, walker(), ground(101, 131))[0]),
    "rgb": lambda: last_result(separator(rgb=True)),
    "region": lambda: last_result(separator(roi=np.tri(120, 160, 20, dtype=bool))),
    "aligned": lambda: last_result(separator(camera="moving")),
    "paper": lambda: last_result(separator("paper", kernels="torch"), FRAMES[12:]),
    "mog2": lambda: last_result(METHODS["mog2"].make(MethodArguments(config=bgsep.load_config(), fps=25))),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_every_kind_of_result_is_pickled_exactly_and_without_its_model(kind):
    result = KINDS[kind]()
    result.number, result.time_s = 7, 0.25
    data = pickle.dumps(result)
    copy = pickle.loads(pickle.dumps(pickle.loads(data)))
    assert isinstance(copy, bgsep.Result)
    assert_same_layers(copy, result)
    assert (copy.camera, copy.number, copy.time_s) == (result.camera, 7, 0.25)
    pictures = {"default": 0.7, "rgb": 0.7, "aligned": 0.7, "odd size": 0.8, "paper": 3.2}.get(kind, 1.4)
    assert len(data) < pictures * result.background.nbytes
    assert len(pickle.dumps(result)) == len(data)  # The layers that were read since are not stored.


def test_a_pickled_result_is_read_without_torch():
    result = KINDS["default"]()
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).alpha.sum(), 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(result), capture_output=True)
    assert done.stdout.decode().split() == [str(result.alpha.sum()), "False"]
