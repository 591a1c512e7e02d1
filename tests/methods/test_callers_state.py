"""What the calling program has done to torch, or to its process, changes no result."""

import multiprocessing
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from scenes import draw_box, film, ground, walker

import bgsep


@contextmanager
def default_type(dtype):
    torch.set_default_dtype(dtype)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


STATES = {
    "autocast": lambda: torch.autocast("cpu", dtype=torch.float16),
    "device": lambda: torch.device("meta"),
    "float64": lambda: default_type(torch.float64),
    "float16": lambda: default_type(torch.float16),
}


def leaves_a_ghost(picture, index):
    if index < 2:
        draw_box(picture, 40, 4)
    return walker(4, 30)(picture, index)


def layers(config, kernels, path):
    """Reads ahead, absorbs a ghost, and saves and loads on the way."""
    frames, _ = film(24, leaves_a_ghost, ground(64, 80))
    separator = bgsep.Separator(config, device="cpu", kernels=kernels)
    separator.read_ahead(frames[:1] * 3)
    results = [separator.apply(frame) for frame in frames[:16]]
    separator.save(path)
    separator = bgsep.Separator.load(path, device="cpu", kernels=kernels)
    results += [separator.apply(frame) for frame in frames[16:]]
    return np.stack([np.dstack([result.mask, result.background]) for result in results])


@pytest.mark.parametrize("kernels", ["numba", "torch"])
@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.slow
def test_torch_state_changes_nothing(config, kernels, tmp_path):
    expected = layers(config, kernels, tmp_path / "model")
    assert expected[-1, ..., 0].any()
    for name, state in STATES.items():
        with state():
            found = layers(config, kernels, tmp_path / "model")
        assert np.array_equal(found, expected), name


def in_worker(path):
    torch.set_num_threads(2)
    frames, _ = film(6, walker(0), ground(400, 600))  # large enough for torch to use its threads
    separator = bgsep.Separator(device="cpu")
    return np.stack([separator.apply(frame).mask for frame in frames]), layers("paper", "numba", path)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_gives_the_same_results(tmp_path):
    threads = torch.get_num_threads()
    here = in_worker(tmp_path / "model")
    torch.set_num_threads(threads)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        there = pool.apply_async(in_worker, [tmp_path / "model"]).get(60)
    assert here[0].any()
    assert all(map(np.array_equal, here, there))
