"""Frames that come with their times: what is refused, and which durations follow them."""

import math
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import torch
from cameras import FPS, Aim, aligned, baseline, land, losses, nothing, pan, separator, shoot
from clips import moving_square, read_log, write_video
from scenes import crossing, draw_box, film

import bgsep
from bgsep.cli import main
from bgsep.methods.timing import FrameTime


def elapsed(times_s, fps=10):
    now = FrameTime(fps)
    return [(now := now.next(time_s)).elapsed for time_s in times_s]


@pytest.mark.parametrize(
    ("times_s", "expected"),
    [
        ([-7, -6.9, -6.6, -6.55], [1, 1, 3, 0.5]),
        ([None, None, 50, 50.2], [1, 1, 1, 2]),
        ([0, None, None, 0.5], [1, 1, 1, 3]),
        ([0, None, None, 0.1, 0.3], [1, 1, 1, 1, 2]),
        ([0, 0, 0, 0.3], [1, 1, 1, 1]),
        ([np.int64(0), Fraction(1, 5), torch.tensor(0.5), np.float32(1)], [1, 2, 3, 5]),
        ([-1e308, 1e308], [1, 1e6]),
    ],
    ids=["uneven", "late start", "mixed", "mixed and early", "stalled", "types", "endless gap"],
)
def test_times_become_frames(times_s, expected):
    assert elapsed(times_s) == pytest.approx(expected)


@pytest.mark.parametrize("fps", [10, 29.97, 60, 240])
def test_jitter_and_rounding_count_for_nothing(fps):
    jitter = np.random.default_rng(0).uniform(-0.02, 0.02, 200)
    assert set(elapsed(1.7e9 + (np.arange(200) + jitter) / fps, fps)) == {1.0}
    assert set(elapsed(np.round(np.arange(200) / fps, 3), fps)) == {1.0}


def test_regular_times_change_nothing_and_a_refused_one_leaves_no_trace():
    frames, plain, timed = crossing(24)[0], separator(), separator()
    wrong = [math.nan, math.inf, 10**400, "1", True, 1j, np.timedelta64(5, "ns"), np.zeros(2)]
    for index, frame in enumerate(frames):
        time_s = 100 + index / FPS + 0.002 * (index % 2)
        for bad in wrong + [time_s - 0.15] * (index > 0):
            with pytest.raises(bgsep.FrameError, match="time_s must"):
                timed.apply(frame if index else frame[:50], bad)
        if index:
            with pytest.raises(bgsep.FrameError, match="shape"):
                timed.apply(frame[:50], time_s + 60)
        found, expected = timed.apply(frame, time_s), plain.apply(frame)
        np.testing.assert_array_equal(found.mask, expected.mask)
        np.testing.assert_array_equal(found.background, expected.background)
    assert (found.time_s, expected.time_s, found.mask.any()) == (time_s, None, True)


def test_a_loaded_model_takes_up_any_clock(tmp_path):
    frames, first = crossing(24)[0], separator()
    for index, frame in enumerate(frames[:18]):
        first.apply(frame, 500 + index / FPS)
    first.save(tmp_path / "model")
    loaded = bgsep.Separator.load(tmp_path / "model", device="cpu")
    for index, frame in enumerate(frames[18:]):
        np.testing.assert_array_equal(loaded.apply(frame, index / FPS).mask, first.apply(frame).mask)


def test_tracks_are_forgotten_by_true_time():
    frames = film(
        14, lambda picture, index: draw_box(picture, 60, 40 if index not in (0, 8, 9, 10) else -99)
    )[0]
    for gap_s, number in ((0, 1), (5, 2)):
        method = separator(causal=True)
        results = [method.apply(frame, i / FPS + gap_s * (i > 8)) for i, frame in enumerate(frames)]
        assert results[-1].objects.track.tolist() == [number]


def every(step, method, frames):
    return [method.apply(frames[index], index / FPS) for index in range(0, len(frames), step)]


@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.slow
def test_a_camera_comes_to_rest_after_three_seconds(step):
    frames = shoot(50, lambda index: Aim(min(index, 9)), nothing).frames
    last = np.flatnonzero(aligned(every(step, separator(causal=True), frames)))[-1]
    assert last * step / FPS == pytest.approx(0.9 + 3, abs=0.35)


# The default method is left out, as its own watch for a new scene would come first.
@pytest.mark.parametrize(
    "make", [partial(separator, "paper", kernels="torch"), partial(baseline, "mog2")], ids=["paper", "mog2"]
)
@pytest.mark.parametrize("step", [1, 3])
@pytest.mark.slow
def test_a_camera_is_lost_after_one_second(make, step):
    frames = shoot(12, pan, nothing).frames
    frames += shoot(18, lambda index: Aim(), nothing, lambda index: land()[::-1, ::-1].copy()).frames
    assert losses(every(step, make(camera="moving"), frames))[0] * step / FPS == pytest.approx(
        1.2 + 1, abs=0.25
    )


def test_one_blank_frame_after_a_pause_does_not_lose_the_scene():
    frames, method = shoot(12, pan, nothing).frames, separator(causal=True)
    frames[8] = np.zeros_like(frames[8])
    assert losses([method.apply(frame, i / FPS + 60 * (i >= 8)) for i, frame in enumerate(frames)]) == []


@pytest.mark.parametrize("flags", ["", "--method mog2 --camera moving"])
def test_a_file_with_odd_timestamps_runs(tmp_path, flags):
    times_ms = [0, 100, 200, 201, 202, 900, 3_000_000, 3_000_100, 90_000_000, 90_000_001]
    clip = write_video(tmp_path / "a.ts", moving_square(10), times_ms=times_ms, codec="libx264")
    clip.write_bytes(clip.read_bytes() * 2)  # Its clock starts again in the middle.
    assert main(["run", str(clip), "-o", str(tmp_path / "out"), "--outputs", "events", *flags.split()]) == 0
    assert len(read_log(tmp_path / "out")) == 20


def test_a_parked_thing_is_absorbed_after_the_same_seconds_when_frames_are_dropped():
    frames = film(70, lambda picture, index: draw_box(picture, 60, 40 if index > 5 else -99))[0]
    config, absorbed_s = bgsep.load_config(causal=True, absorb_after=3), []
    for step in (1, 3):
        results = every(step, bgsep.Separator(config, fps=FPS, device="cpu"), frames)
        absorbed_s.append(max(result.time_s for result in results if result.mask.any()))
    assert absorbed_s[0] == pytest.approx(0.6 + 3, abs=0.7)
    assert absorbed_s[1] == pytest.approx(absorbed_s[0], abs=0.65)
