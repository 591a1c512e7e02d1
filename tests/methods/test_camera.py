"""The default method behind a camera that moves: its masks, its background and its memory of the ground."""

import itertools

import cv2
import numpy as np
import pytest
from cameras import (
    FPS,
    ORIGIN,
    SIZE,
    Aim,
    aligned,
    between,
    drift,
    false_shares,
    follow,
    hand_held,
    land,
    losses,
    nothing,
    pan,
    placed,
    roll,
    seen_mask,
    separator,
    shake,
    shoot,
    still,
    turning,
    zoom_in,
    zoom_out,
)
from scenes import draw_box, expose, f_measure

from bgsep.methods.camera.canvas import LARGEST_AREA

both_ways = pytest.mark.parametrize("causal", [False, True], ids=["ahead", "causal"])


def error_of(picture, truth):
    return cv2.absdiff(picture, truth).mean()


def overlap(mask, truth):
    return ((mask > 0) & truth).sum() / ((mask > 0) | truth).sum()


def there_and_back(far, step):
    return lambda index: Aim(max(far - abs(step * index - far), 0))


@both_ways
@pytest.mark.parametrize("path", [shake, drift, roll, pan, zoom_in, zoom_out])
@pytest.mark.slow
def test_each_kind_of_move_gives_good_masks_and_the_frames_own_background(path, causal):
    frames, masks, backgrounds = shoot(24, path)
    results = follow(frames, causal=causal)
    assert f_measure(results, masks) > 0.9
    assert max(map(error_of, (result.background for result in results[4:]), backgrounds[4:])) < 3
    assert aligned(results)[4:].all()
    assert not losses(results)


def test_a_wide_lens_that_turns_is_followed_in_true_perspective():
    results = follow([expose(turning(1.5 * index), index) for index in range(30)], causal=True)
    assert aligned(results)[1:].all()
    assert max(result.mask.mean() / 255 for result in results) < 0.005


def test_a_fixed_setting_never_aligns():
    frames, _, backgrounds = shoot(12, pan)
    results = follow(frames, camera="fixed")
    assert not aligned(results).any()
    assert error_of(results[-1].background, backgrounds[-1]) > 6


def test_the_other_layers_are_the_frames_too_and_outlive_their_canvas():
    frames, _, _ = shoot(16, pan)
    method, buffer, results = separator(causal=True), np.empty_like(frames[0]), []
    for frame in frames:
        buffer[:] = frame
        results.append(method.apply(buffer))
    for frame, result in zip(frames[8:], results[8:], strict=True):
        assert result.mask.any()
        assert np.array_equal(result.foreground, frame * (result.mask > 0)[..., None])
        assert error_of(result.reconstruction, frame) < 3


def test_reading_ahead_aligns_its_frames():
    """Only aligned frames can show what lies behind something that stands in the first."""
    scene, box = placed(60, 50, when=lambda index: index < 6)
    frames = shoot(30, hand_held, nothing, scene).frames
    first = follow(frames)[0]
    assert overlap(first.mask, seen_mask(box, Aim())) > 0.8
    assert error_of(first.background, shoot(1, still).backgrounds[0]) < 2


@both_ways
@pytest.mark.parametrize(
    "path", [lambda i: Aim(-5 * i, 3 * i), lambda i: Aim(zoom=0.98**i)], ids=["pan", "zoom"]
)
@pytest.mark.slow
def test_new_ground_makes_no_flash(path, causal):
    frames, masks, _ = shoot(20, path, nothing)
    results = follow(frames, causal=causal)
    assert aligned(results)[2:].all()
    assert false_shares(results, masks).max() < 0.002


@pytest.mark.parametrize("far", [60, 200], ids=["on the canvas", "beyond it"])
@pytest.mark.slow
def test_ground_that_comes_back_is_remembered(far):
    path, turn = there_and_back(far, 10), far // 10
    scene, box = placed(15, 50, when=lambda index: index >= turn)
    frames = shoot(2 * turn + 2, path, nothing, scene).frames
    assert not seen_mask(box, path(turn)).any()
    last = follow(frames, causal=True)[-1]
    assert overlap(last.mask, seen_mask(box, Aim())) > 0.8
    assert error_of(last.background, shoot(1, still).backgrounds[0]) < 3


@pytest.mark.slow
def test_memory_is_bounded_on_an_endless_pan(tmp_path):
    size, method, sizes = (64, 80), separator(causal=True), []
    for index, frame in enumerate(shoot(120, lambda i: Aim(7 * i, i), nothing, size=size).frames):
        assert method.apply(frame).camera.aligned or index == 0
        assert method._stabiliser.grid.cells <= LARGEST_AREA * size[0] * size[1]
        if index % 4 == 0:
            method.save(tmp_path / "model")
            sizes.append((tmp_path / "model").stat().st_size)
    assert max(sizes[16:]) < 1.1 * max(sizes[:16])


@pytest.mark.slow
def test_the_background_stays_sharp_and_in_place_on_a_long_run():
    def detail(picture):
        return cv2.Laplacian(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY), cv2.CV_32F)[8:-8, 8:-8].std()

    frames, _, backgrounds = shoot(250, hand_held, nothing, size=(64, 80))
    results = follow(frames, causal=True)
    for result, truth in zip(results[-20:], backgrounds[-20:], strict=True):
        assert detail(result.background) > 0.85 * detail(truth)
        assert error_of(result.background, truth) < 2
    turned = np.sum([result.camera[:3] for result in results], axis=0)
    assert turned[2] == pytest.approx(hand_held(249).roll, abs=0.2)


@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.parametrize("path", [between(5, 99, pan), zoom_in], ids=["pan", "zoom"])
@pytest.mark.slow
def test_a_region_stays_fixed_to_the_scene(path, config):
    region = np.zeros(land().shape[:2], bool)
    region[ORIGIN + 25 : ORIGIN + 95, ORIGIN + 80 : ORIGIN + 135] = True
    frames, masks, _ = shoot(30, path)
    camera = "auto" if config == "default" else "moving"
    results = follow(frames, config, roi=seen_mask(region, Aim()), camera=camera)
    regions = [seen_mask(region, path(index)) for index in range(30)]
    for frame, result, inside in zip(frames, results, regions, strict=True):
        outside = cv2.dilate(inside.view(np.uint8), np.ones((5, 5), np.uint8)) == 0
        assert not result.mask[outside].any()
        assert np.array_equal(result.background[outside], frame[outside])
    truths = [mask & inside for mask, inside in zip(masks, regions, strict=True)]
    assert f_measure(results, truths) > (0.9 if config == "default" else 0.4)


@pytest.mark.slow
def test_a_region_behind_the_camera_is_not_in_view():
    frames = [expose(turning(3 * index), index) for index in range(55)]
    results = follow(frames, roi=np.ones(SIZE, bool), causal=True)
    assert aligned(results)[1:].all()
    for frame, result in zip(frames[25:], results[25:], strict=True):
        assert np.array_equal(result.background, frame)


@pytest.mark.parametrize("start", [0, 4], ids=["from the plate's place", "from another"])
def test_a_plate_stays_fixed_to_the_scene(start):
    scene, box = placed(100, 50)
    frames = shoot(30, lambda index: pan(index + start), nothing, scene).frames
    results = follow(frames, plate=shoot(1, still).backgrounds[0])
    truths = [seen_mask(box, pan(index + start)) for index in range(30)]
    assert min(overlap(result.mask, truth) for result, truth in zip(results, truths, strict=True)) > 0.8


def test_a_plate_is_taken_up_again_when_its_scene_comes_back():
    scene, box = placed(100, 50)
    frames = shoot(55, hand_held, nothing, lambda i: land(seed=1) if 10 <= i < 30 else scene(i)).frames
    results = follow(frames, plate=shoot(1, still).backgrounds[0])
    assert len(losses(results)) == 2
    assert overlap(results[-1].mask, seen_mask(box, hand_held(54))) > 0.8


@pytest.mark.slow
def test_a_frozen_model_follows_the_camera_and_learns_nothing_of_known_ground():
    scene, box = placed(100, 50, when=lambda index: index >= 5)
    path = between(0, 10, pan)
    frames = shoot(46, path, nothing, scene).frames
    frozen, learning = (follow(frames, causal=True, absorb_after=1.0, freeze=x) for x in (True, False))
    assert aligned(frozen)[1:40].all()
    assert not aligned(frozen)[-1]
    assert overlap(frozen[-1].mask, seen_mask(box, path(45))) > 0.8
    assert not learning[-1].mask.any()


@pytest.mark.parametrize(
    "path", [hand_held, lambda index: Aim(9 * (index >= 20))], ids=["while aligned", "between two stands"]
)
def test_a_frozen_model_waits_for_its_scene_to_come_back(path):
    frames, masks, _ = shoot(32, path, scene=lambda index: land(seed=int(5 <= index < 20)))
    results = follow(frames, causal=True, freeze=True)
    assert not losses(results)
    assert f_measure(results[-3:], masks[-3:]) > 0.9


@pytest.mark.parametrize(
    ("path", "scene", "causal"),
    [
        (hand_held, lambda i: land(seed=int(i >= 12)), False),
        (lambda i: Aim(shake(i).x + 300 * (i >= 12)), None, True),
    ],
    ids=["cut", "wild jump"],
)
@pytest.mark.slow
def test_a_lost_scene_is_learnt_afresh(path, scene, causal):
    frames, masks, _ = shoot(36, path, lambda p, i: draw_box(p, 8 * (i - 28), 40), scene)
    results = follow(frames, causal=causal)
    (lost,) = losses(results)
    assert 12 < lost <= 12 + FPS
    assert f_measure(results[lost + 2 :], masks[lost + 2 :]) > 0.9


@pytest.mark.parametrize("jump", [15, 60])
def test_a_jump_that_leaves_ground_in_view_is_followed(jump):
    frames, masks, _ = shoot(24, lambda i: Aim(shake(i).x + jump * (i >= 12)))
    results = follow(frames, causal=True)
    assert results[12].camera.x == pytest.approx(jump + shake(12).x - shake(11).x, abs=0.3)
    assert not losses(results)
    assert f_measure(results, masks) > 0.9


@pytest.mark.parametrize(("length", "is_lost"), [(6, False), (25, True)])
@pytest.mark.slow
def test_black_frames_while_aligned(length, is_lost):
    frames, masks, _ = shoot(length + 30, hand_held, lambda p, i: draw_box(p, 6 * (i - length - 17), 40))
    frames[12 : 12 + length] = [np.zeros_like(frames[0])] * length
    results = follow(frames, causal=True)
    assert len(losses(results)) == is_lost
    assert f_measure(results[length + 16 :], masks[length + 16 :]) > 0.9


def test_a_black_start_is_not_foreground_after_reading_ahead():
    frames = shoot(20, hand_held, nothing).frames
    frames[:5] = [np.zeros_like(frames[0])] * 5
    results = follow(frames)
    assert aligned(results).all()
    assert max(result.mask.mean() / 255 for result in results) < 0.01


@pytest.mark.parametrize(
    ("size", "is_grey"), [((121, 163), False), ((121, 163), True), ((48, 200), True), ((301, 403), False)]
)
@pytest.mark.slow
def test_grey_and_odd_frames(size, is_grey):
    """The largest has cells of two pixels."""
    frames, masks, backgrounds = shoot(
        12, shake, lambda p, i: draw_box(p, 12 * (i - 3), 9, colour=(255, 255, 255), stripes=0.1), size=size
    )
    if is_grey:
        frames, backgrounds = (
            [cv2.cvtColor(x, cv2.COLOR_BGR2GRAY) for x in xs] for xs in (frames, backgrounds)
        )
    results = follow(frames)
    assert aligned(results).all()
    assert f_measure(results, masks) > 0.85
    assert results[-1].background.shape == frames[0].shape
    assert error_of(results[-1].background, backgrounds[-1]) < 3


@pytest.mark.parametrize("config", ["default", "paper"])
@pytest.mark.parametrize("size", [(1, 1), (31, 90), (32, 33)])
def test_tiny_frames_give_whole_results(size, config):
    frames = shoot(14, lambda i: Aim(i + 9 * (i > 8), i / 2), nothing, size=size).frames
    results = follow(frames, config, camera="moving")
    assert {(result.mask.shape, result.background.shape) for result in results} == {(size, (*size, 3))}
    assert aligned(results).any() == (min(size) >= 32)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", [{}, {"freeze": True}, {"config": "paper", "camera": "moving"}], ids=str)
def test_a_wild_camera_gives_whole_results(settings):
    generator = np.random.default_rng(0)
    steps = generator.standard_cauchy((80, 4)) * [2, 2, 1, 0.01]
    aims = [Aim(x, y, turn, np.exp(np.sin(zoom))) for x, y, turn, zoom in steps.cumsum(0)]
    frames = shoot(80, aims.__getitem__, nothing, size=(64, 80)).frames
    for index, level in zip(range(9, 80, 9), itertools.cycle([0, 255]), strict=False):
        frames[index][:] = level
    results = follow(frames, roi=np.tri(64, 80, 30, bool), **settings)
    assert aligned(results).mean() > 0.3
    for result in results:
        assert np.isfinite(result.camera).all()
        assert result.background.shape == frames[0].shape


@pytest.mark.slow
@both_ways
def test_the_torch_and_numba_back_ends_agree(causal):
    frames, masks, _ = shoot(12, lambda i: Aim(2.3 * i, 0.4 * i, 0.3 * i))
    ours, theirs = (follow(frames, kernels=kernels, causal=causal) for kernels in ("torch", "numba"))
    assert f_measure(ours, masks) > 0.9
    assert f_measure(ours, [result.mask > 0 for result in theirs]) > 0.98
    for one, other in zip(ours, theirs, strict=True):
        assert one.camera == pytest.approx(other.camera, abs=0.05)
        assert error_of(one.background, other.background) < 0.5
