import numpy as np
import pytest
from scenes import crossing, separate

import bgsep
from bgsep.kernels.device import choose_backend
from bgsep.methods.paper import PaperModel


def literal_updates(frames, lambda_l):
    """Section V-B as printed, with a full SVD. Yields the newest columns of L and S."""
    mu_l, mu_s, lambda_s, alpha = 0.005, 2, 0.034, 0.2
    m = np.tile(frames[0].reshape(-1, 1) / 255, 20)
    low, sparse = m.copy(), np.zeros_like(m)
    for frame in frames:
        m = np.column_stack([m[:, 1:], frame.ravel() / 255])
        low = np.column_stack([low[:, 1:], low[:, -1]])
        sparse = np.column_stack([sparse[:, 1:], np.zeros(len(m))])
        z = low - alpha * (2 * (low + sparse - m) + 2 * mu_l * low)
        y = sparse - alpha * (2 * (low + sparse - m) + 2 * mu_s * sparse)
        u, sigma, vt = np.linalg.svd(z, full_matrices=False)
        low = u @ np.diag(np.maximum(sigma - alpha * lambda_l, 0)) @ vt
        sparse = np.sign(y) * np.maximum(np.abs(y) - alpha * lambda_s, 0)
        yield low[:, -1], sparse[:, -1]


@pytest.mark.parametrize("kernels", ["numba", "torch"])
@pytest.mark.parametrize("overrides", [{}, {"lambda_l": 2.0}], ids=["the paper's values", "a higher rank"])
@pytest.mark.slow
def test_the_step_is_the_papers(kernels, overrides):
    frames, _ = crossing(26, 48, 64, enters=0)
    model = PaperModel(
        frames[0].shape, bgsep.load_config("paper", **overrides), choose_backend("cpu", kernels)
    )
    model.start_from(frames[0])
    for frame, (low, sparse) in zip(
        frames, literal_updates(frames, overrides.get("lambda_l", 100)), strict=True
    ):
        result = model.apply(frame)
        np.testing.assert_allclose(model.low[model.window.newest], low, atol=3e-5)
        np.testing.assert_allclose(model.sparse[model.window.newest], sparse, atol=3e-5)
        np.testing.assert_allclose(result.background.ravel(), low.clip(0, 1) * 255, atol=0.52)
        np.testing.assert_allclose(result.reconstruction.ravel(), (low + sparse).clip(0, 1) * 255, atol=0.52)
        assert np.mean((result.mask.ravel() > 0) != (3 * abs(sparse) > 0.1).reshape(-1, 3).any(1)) < 0.002


@pytest.mark.parametrize("order", ["cyclic", "random"])
def test_sampled_steps_on_a_sliding_window_are_the_plain_block_steps(order):
    """The model fills a block's new columns in late. Here they slide at once, as the method is stated."""
    frames, _ = crossing(24, 32, 48, enters=0)
    config = bgsep.load_config("paper", window=4, lambda_l=3.0, sampling="1/6", order=order)
    model = PaperModel(frames[0].shape, config, choose_backend("cpu", "numba"))
    m = np.tile(frames[0].reshape(-1, 1) / 255, 4)
    low, sparse, z = m.copy(), np.zeros_like(m), m.copy()
    for frame in frames:
        result, rows = model.apply(frame), np.zeros(len(m), bool)
        for start, stop, is_sampled in model.window.runs(model.window.sampled):
            rows[start:stop] = is_sampled
        columns = frame.ravel() / 255, low[:, -1], np.zeros(len(m)), z[:, -1]
        m, low, sparse, z = (
            np.column_stack([x[:, 1:], new]) for x, new in zip((m, low, sparse, z), columns, strict=True)
        )
        y = sparse - 0.4 * (low + sparse - m + 2 * sparse)
        z[rows] = (low - 0.4 * (low + sparse - m + 0.005 * low))[rows]
        shrunk = np.sign(y) * np.maximum(np.abs(y) - 0.2 * 0.034, 0)
        sparse[rows], sparse[:, -1] = shrunk[rows], shrunk[:, -1]
        u, sigma, vt = np.linalg.svd(z, full_matrices=False)
        low[rows] = (u * np.maximum(sigma - 0.6, 0) @ vt)[rows]
        np.testing.assert_allclose(result.background.ravel(), low[:, -1].clip(0, 1) * 255, atol=0.52)
        np.testing.assert_allclose(
            result.reconstruction.ravel(), (low + sparse)[:, -1].clip(0, 1) * 255, atol=0.52
        )


def fixed_window(**settings):
    frames, _ = crossing(8, 32, 48, enters=0)
    config = bgsep.load_config("paper", window=8, lambda_l=3.0, **settings)
    model = PaperModel(frames[0].shape, config, choose_backend("cpu", "numba"))
    model.start_from(frames[0])
    for frame in frames:
        model.window.slide(frame.ravel())
    return model


@pytest.mark.parametrize(
    "settings",
    [
        {"sampling": "25%"},
        {"sampling": "12.5%"},
        {"sampling": "25%", "order": "random"},
        {"sampling": "25%", "snapshot_interval": 5},
        {"solver": "iss", "growth_rate": 0.01},
    ],
)
@pytest.mark.slow
def test_block_steps_reach_the_full_gradients_optimum(settings):
    full, sampled = fixed_window(), fixed_window(**settings)
    for model in (full, sampled):
        for _ in range(100 * len(model.window.blocks)):
            model.step(model.window.sample())
    assert np.linalg.norm(sampled.low - full.low) < 1e-4 * np.linalg.norm(full.low)
    assert np.linalg.norm(sampled.sparse - full.sparse) < 1e-3 * np.linalg.norm(full.sparse)


def test_a_sampled_step_leaves_the_other_blocks_alone():
    model = fixed_window(sampling="25%")
    model.step(model.window.sample())
    before = model.low.copy()
    model.step(model.window.sample())
    start, stop = model.window.blocks[0]
    assert start == 0
    assert not np.array_equal(model.low[:, :stop], before[:, :stop])
    assert np.array_equal(model.low[:, stop:], before[:, stop:])


def samples(count, **settings):
    window = fixed_window(**settings).window
    return [window.sample() for _ in range(count)]


def test_snapshots_take_every_block_and_no_block_loses_its_turn():
    every = [0, 1, 2, 3]
    assert samples(6, sampling="25%") == [every, [0], [1], [2], [3], [0]]
    assert samples(8, sampling="25%", snapshot_interval=2) == [every, [0], every, [1], every, [2], every, [3]]
    assert samples(3, sampling="25%", snapshot_interval=1) == [every] * 3


def test_the_increasing_sample_grows_at_its_rate():
    assert [len(blocks) for blocks in samples(6, solver="iss", growth_rate=0.3)] == [8, 3, 4, 5, 6, 7]


def test_rows_that_are_not_sampled_still_have_foreground():
    frames, masks = crossing(40)
    results = separate(frames, config="paper", sampling="12.5%", lambda_l=10.0)
    assert min(np.mean(r.mask[m] > 0) for r, m in zip(results[20:], masks[20:], strict=True)) > 0.9
