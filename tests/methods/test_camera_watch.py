"""When `--camera auto` aligns frames, and when it must not."""

import cv2
import numpy as np
import pytest
from cameras import (
    FPS,
    SIZE,
    Aim,
    aligned,
    between,
    drift,
    follow,
    hand_held,
    land,
    losses,
    nothing,
    pacer,
    pan,
    seen,
    shoot,
    still,
)
from scenes import draw_box, f_measure

ROWS, COLUMNS = np.indices(SIZE, np.float32)
PLAIN = np.full_like(land(), 120)


def bent(picture, across, down):
    return cv2.remap(picture, COLUMNS + across, ROWS + down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def water(picture, index):
    """A river that flows and ripples, in all but the top quarter."""
    ripples = 2 * np.sin(ROWS / 5 + 0.9 * index), 2 * np.sin(COLUMNS / 7 + 1.1 * index)
    picture[30:] = bent(seen(land(seed=1), Aim(1.5 * index, 0.3 * index)), *ripples)[30:]
    return nothing(picture, index)


def leaves(picture, index):
    """Everything sways, and each part in its own way."""
    sways = np.random.default_rng(index).normal(0, 1.5, (2, 9, 12)).astype(np.float32)
    picture[:] = bent(picture, *(cv2.resize(sway, SIZE[::-1]) for sway in sways))
    return nothing(picture, index)


def crowd(picture, index):
    """Sixty people, who all walk to the right."""
    generator, wide = (
        np.random.default_rng(0),
        cv2.copyMakeBorder(picture, 12, 12, 16, 16, cv2.BORDER_CONSTANT),
    )
    for _ in range(60):
        x, y, speed = generator.integers(180), generator.integers(120), generator.uniform(1, 3)
        left = int(x + speed * index) % 180
        draw_box(wide[y : y + 24, left : left + 12], 0, 0, 12, 24, generator.uniform(20, 240, 3))
    mask, picture[:] = (wide[12:-12, 16:-16] != picture).any(2), wide[12:-12, 16:-16]
    return mask


def lorry(rows, length, speed):
    """Something as textured as the land, which drives in from the left at frame 10."""

    def draw(picture, index):
        front, mask = speed * (index - 10), nothing(picture, index)
        mask[rows, max(front - length, 0) : max(front, 0)] = True
        picture[mask] = seen(land(seed=1), Aim(-front))[mask]
        return mask

    return draw


def clock(picture, index):
    digits = np.zeros(SIZE, np.uint8)
    cv2.putText(digits, f"12:07:{index:02}", (6, 17), cv2.FONT_HERSHEY_SIMPLEX, 0.5, 255)
    picture[4:20, 4:90] = digits[4:20, 4:90, None]
    return pacer(picture, index)


def letterbox(picture, index):
    picture[:16] = picture[-16:] = 0
    return pacer(picture, index)


def pillarbox(picture, index):
    picture[:, :16] = picture[:, -16:] = 0
    return pacer(picture, index)


RESTLESS = {
    "water": (water, land()),
    "leaves": (leaves, land()),
    "a crowd": (crowd, land()),
    "a lorry that fills the view": (lorry(slice(None), 300, 8), land()),
    "a slow train below a strip of ground": (lorry(slice(25, None), 900, 3), land()),
    "a clock": (clock, land()),
    "black bars": (letterbox, land()),
    "a clock on plain ground": (clock, PLAIN),
    "a large thing on plain ground": (lorry(slice(20, 100), 60, 2), PLAIN),
}


@pytest.mark.parametrize("name", RESTLESS)
@pytest.mark.slow
def test_a_fixed_camera_is_never_taken_for_a_moving_one(name):
    draw, ground = RESTLESS[name]
    # Plain ground is always in doubt, so the watch pauses there for longest.
    frames = shoot(95 if ground is PLAIN else 64, still, draw, lambda index: ground).frames
    results = follow(frames)
    assert not aligned(results).any()
    assert not losses(results)


@pytest.mark.parametrize("causal", [False, True])
def test_the_watch_changes_nothing_for_a_fixed_camera(causal):
    frames = shoot(30, still, leaves).frames
    watched, fixed = (follow(frames, camera=camera, causal=causal) for camera in ("auto", "fixed"))
    for one, other in zip(watched, fixed, strict=True):
        assert np.array_equal(one.mask, other.mask)
        assert np.array_equal(one.background, other.background)


@pytest.mark.parametrize(
    ("draw", "causal"), [(clock, False), (clock, True), (letterbox, False), (pillarbox, True)]
)
@pytest.mark.slow
def test_a_move_is_found_despite_a_clock_or_bars(draw, causal):
    frames, masks, _ = shoot(24, between(4, 99, pan), draw)
    results = follow(frames, causal=causal)
    assert [result.camera.x for result in results[6:]] == pytest.approx([pan(1).x] * 18, abs=0.2)
    if draw is not clock:
        assert f_measure(results, masks) > 0.9
        assert results[-1].background[frames[-1].max(2) < 9].max() < 16


@pytest.mark.parametrize(("path", "lag"), [(pan, 1), (drift, 4)])
@pytest.mark.slow
def test_frames_are_aligned_only_from_a_move_until_a_rest(path, lag):
    def twice(index):
        return path(min(max(index - 10, 0), 10) + max(index - 60, 0))

    frames, masks, backgrounds = shoot(70, twice)
    results = follow(frames, causal=True)
    is_aligned = aligned(results)
    assert not is_aligned[:11].any()
    assert is_aligned[10 + lag : 18 + 3 * FPS].all()
    assert not is_aligned[22 + 3 * FPS : 61].any()
    assert is_aligned[60 + lag :].all()
    assert f_measure(results, masks) > 0.9
    assert cv2.absdiff(results[58].background, backgrounds[58]).mean() < 2.5
    assert not losses(results)


def test_a_moving_setting_aligns_a_camera_that_stands():
    frames, masks, _ = shoot(36, still)
    results = follow(frames, camera="moving", causal=True)
    assert aligned(results)[1:].all()
    assert np.abs([result.camera[:3] for result in results]).max() < 0.15
    assert f_measure(results, masks) > 0.9


def test_a_cut_from_a_fixed_camera_to_a_moving_one_is_noticed_after_three_seconds():
    frames = shoot(55, between(10, 99, hand_held), nothing, lambda i: land(seed=int(i >= 10))).frames
    results = follow(frames, causal=True)
    (lost,) = losses(results)
    assert 10 + 3 * FPS <= lost <= 14 + 3 * FPS
    assert aligned(results)[lost + 1 :].all()
    assert not any(result.mask.any() for result in results[lost:])


def test_a_moving_setting_does_not_wait_for_a_scene_that_it_saw_only_once():
    frames = shoot(12, hand_held, nothing, lambda index: land(seed=int(index > 0))).frames
    assert aligned(follow(frames, causal=True, camera="moving"))[4:].all()


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.slow
def test_a_moving_camera_is_found_as_soon_as_a_black_start_ends(causal):
    frames, masks, _ = shoot(45, hand_held, lambda picture, i: draw_box(picture, 8 * (i - 30), 40))
    frames[:24] = [np.zeros_like(frames[0])] * 24
    results = follow(frames, causal=causal)
    assert aligned(results)[27:].all()
    assert f_measure(results[27:], masks[27:]) > 0.9
