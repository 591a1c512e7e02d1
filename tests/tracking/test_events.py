"""Events, from frames and the plain difference between them and the empty scene."""

import cv2
import numpy as np
import pytest
from clips import ground

from bgsep import load_config
from bgsep.frames import Frame
from bgsep.result import Result
from bgsep.scene import Scene, zones_from
from bgsep.stages.chain import Chain
from bgsep.stages.stage import Separated, Setup
from bgsep.tracking.geometry import CameraMotion
from bgsep.tracking.records import Event

FPS = 10
SCENE = ground(240, 160)


def events_of(frames, times_s=None, scene=SCENE, camera=None, fps=FPS, zones=None, **settings):
    """The events, each with the time at which it was reported."""
    chain, found = (
        Chain({"events"}, Setup(load_config(**settings), fps=fps, scene=Scene(zones_from(zones)))),
        [],
    )
    for index, frame in enumerate(frames):
        time_s = index / fps if times_s is None else times_s[index]
        result = Result(frame, cv2.compare(cv2.absdiff(frame, scene)[..., 1], 20, cv2.CMP_GT), lambda: scene)
        result.camera = camera or CameraMotion()
        item = chain.process(Separated(index + 1, Frame(frame, time_s), result))
        found += [(event, time_s) for event in item.findings.all(Event)]
    return found + [(event, None) for event in chain.finish().all(Event)]


def spans(*arguments, **options):
    return [(event.start_frame - 1, event.end_frame - 1) for event, _ in events_of(*arguments, **options)]


def with_walker(left, width=5, height=12):
    frame = SCENE.copy()
    frame[80 : 80 + height, max(0, int(left)) : max(0, int(left) + width)] = 200
    return frame


def walks(count, *ranges, speed=2):
    """Frames in which a small walker is in view, and on the move, during each of the ranges."""
    lefts = {index: 20 + speed * (index - walk[0]) for walk in ranges for index in walk}
    return [with_walker(lefts[index]) if index in lefts else SCENE for index in range(count)]


def test_an_event_has_its_frames_and_measures_and_is_reported_soon_after_the_gap():
    [(event, at_s)] = events_of(walks(70, range(10, 30)))
    assert (event.number, event.start_s, event.start_frame, event.end_s, event.end_frame) == (
        1,
        1.0,
        11,
        2.9,
        30,
    )
    assert (event.peak_area, event.objects, event.xyxy[1:]) == (60, 1, (80, 63, 92))
    assert 4.9 <= at_s <= 5.7


@pytest.mark.parametrize(
    ("second", "settings", "expected"),
    [
        (range(38, 50), {}, [(10, 49)]),
        (range(41, 53), {}, [(10, 19), (41, 52)]),
        (range(41, 53), {"event_gap": 3.0}, [(10, 52)]),
        (range(38, 50), {"event_gap": 0.0}, [(10, 19), (38, 49)]),
        (range(41, 60), {"min_event": 1.5}, [(41, 59)]),
        (range(41, 53), {"event_padding": 0.5}, [(5, 24), (36, 57)]),
        (range(41, 53), {"event_padding": 3.0}, [(0, 79)]),
        (range(41, 53), {"min_area": 61}, []),
    ],
)
@pytest.mark.slow
def test_the_settings(second, settings, expected):
    assert spans(walks(80, range(10, 20), second), **settings) == expected


def test_the_gap_is_measured_by_true_times():
    times_s = [index / FPS + 5 * (index >= 22) for index in range(40)]
    [(first, _), (second, _)] = events_of(walks(40, range(5, 20), range(25, 40)), times_s)
    assert (first.end_s, second.start_s) == (1.9, 7.5)


def test_a_time_lapse_has_one_event_for_one_walk():
    assert spans(walks(30, range(5, 15), speed=8), [60.0 * index for index in range(30)], fps=1 / 60) == [
        (5, 14)
    ]


def test_a_slow_thing_makes_one_event():
    [(start, end)] = spans(walks(120, range(120), speed=0.3))
    assert start <= 6
    assert end >= 112


def test_a_thing_that_stands_makes_an_event_only_while_it_moves():
    [(start, end)] = spans(with_walker(20 + 2 * np.clip(index - 20, 0, 20)) for index in range(100))
    assert (start, end) == (20, 40)


def test_a_large_plain_thing_is_an_event_from_when_it_comes_into_view():
    [(start, end)] = spans(with_walker(8 * (index - 10) - 100, 100, 60) for index in range(60))
    assert (start, end) == (11, 52)


def clock(index, per_second=1):
    text = f"12:34:{17 + index * per_second // FPS / per_second:06.3f}"
    return cv2.putText(SCENE.copy(), text, (5, 30), cv2.FONT_HERSHEY_SIMPLEX, 0.7, (255, 255, 255), 2)


def lamp(index):
    glow = np.exp(-((np.arange(240) - 90) ** 2 + (np.arange(160)[:, None] - 70) ** 2) / 4000)[..., None]
    return (SCENE * (1 + glow * min(index / 60, 1.2))).astype(np.uint8)


def blocks(index):
    frame = SCENE.copy()
    for x, y in np.random.default_rng(index // 5).integers(0, (30, 20), (12, 2)) * 8:
        frame[y : y + 8, x : x + 8] += 25
    return frame


@pytest.mark.parametrize(
    ("draw", "scene"),
    [
        (clock, clock(0)),
        (lambda index: clock(index, per_second=7), clock(0)),
        (lambda index: cv2.convertScaleAbs(SCENE, alpha=1 + index % 60 / 60), SCENE),
        (lamp, SCENE),
        (blocks, SCENE),
    ],
    ids=["clock", "fast clock", "daylight", "lamp", "blocks"],
)
@pytest.mark.slow
def test_what_changes_without_moving_makes_no_event(draw, scene):
    assert spans(map(draw, range(120)), scene=scene) == []


def with_shape(box, level=220):
    left, top, right, bottom = map(int, box)
    frame = SCENE.copy()
    frame[top:bottom, left:right] = level
    return frame


def covered(found, frames):
    return np.mean([any(start <= index <= end for start, end in found) for index in frames])


def test_a_thing_that_comes_straight_at_the_lens_is_an_event():
    frames = [with_shape((116 - i / 8, 72 - i / 4, 124 + i / 8, 88 + i / 4)) for i in range(200)]
    assert covered(spans([SCENE] * 5 + frames), range(5, 205)) > 0.9


@pytest.mark.parametrize("length", [4, 20], ids=["small", "large"])
def test_a_thing_that_moves_on_the_spot_is_an_event_but_not_for_ever(length):
    frames = [with_shape((110 + i % 2 * 3, 70, 116 + i % 2 * 3, 70 + 2 * length)) for i in range(300)]
    [(start, end)] = spans([SCENE] * 20 + frames)
    assert start <= 21
    assert 50 < end < 170


def test_someone_who_passes_a_flutter_is_still_an_event():
    def frame(i):
        fan = with_shape((110 + i % 2 * 3, 70, 116 + i % 2 * 3, 110))
        return np.maximum(fan, with_walker(4 * (i - 250), 10, 24)) if 250 <= i < 300 else fan

    assert covered(spans(map(frame, range(320)))[1:], range(250, 300)) > 0.9


@pytest.mark.parametrize("count", [2, 3])
def test_a_thing_that_crosses_in_a_few_frames_is_an_event(count):
    frames = [with_shape((20 + 75 * i, 60, 50 + 75 * i, 90)) for i in range(count)]
    assert spans([SCENE] * 20 + frames + [SCENE] * 5) == [(20, 19 + count)]


def test_a_thing_in_one_still_of_a_burst_is_an_event_but_a_glitch_in_video_is_not():
    frames = [SCENE] * 2 + [with_shape((100, 60, 130, 90))] + [SCENE] * 2
    assert (spans(frames, fps=1), spans(frames, fps=25)) == ([(2, 2)], [])


@pytest.mark.parametrize("repeats", [3, 10])
def test_a_recording_that_repeats_each_picture_has_one_event(repeats):
    frames = [with_walker(30 + 25 * (i // repeats), 14, 30) for i in range(6 * repeats)]
    assert spans([SCENE] * 5 + frames + [SCENE] * 5) == [(5, 5 + 5 * repeats)]


def test_padding_reaches_into_a_frame_that_is_held():
    frames, times_s = [SCENE, *walks(10, range(10)), SCENE, SCENE], [0, *np.arange(11) / FPS + 20, 60]
    [(event, _)] = events_of(frames, times_s, event_padding=2.0)
    assert (event.start_s, event.start_frame, event.end_frame) == (18, 1, 12)
    assert event.end_s == pytest.approx(22.9)


def rain(index, frame=SCENE):
    frame = frame.copy()
    for x, y in np.random.default_rng(index).integers(0, (238, 150), (12, 2)):
        frame[y : y + 8, x : x + 2] = 230
    return frame


def test_rain_is_no_event_and_hides_no_one():
    assert spans(map(rain, range(150)), fps=25) == []
    frames = [rain(i, with_walker(2 * i - 90, 6, 14) if 60 <= i < 130 else SCENE) for i in range(200)]
    [(start, end)] = spans(frames, fps=25)
    assert 55 <= start <= 65 and 125 <= end <= 135


def tree(index):
    """Specks that come and go, and from frame 150 a bough that sways among them."""
    frame = with_shape((110 + index % 2 * 3, 70, 116 + index % 2 * 3, 78)) if index >= 150 else SCENE.copy()
    if index % 10 == 0:
        left = 90 + index % 40
        frame[55:59, left : left + 4] = 220
    return frame


def test_what_stirs_among_specks_is_no_event_but_what_walks_there_or_stirs_elsewhere_is():
    def with_other(draw):
        return spans(np.maximum(tree(i), draw(i)) if 160 <= i < 190 else tree(i) for i in range(200))

    assert spans(map(tree, range(200))) == []
    assert covered(with_other(lambda i: with_walker(i - 90)), range(160, 190)) > 0.9
    far = with_other(lambda i: with_shape((195 + i % 2 * 3, 100, 201 + i % 2 * 3, 108)))
    assert covered(far, range(160, 190)) > 0.9


def test_a_lamp_with_hard_edges_and_a_hunting_focus_are_no_events():
    sharp = SCENE + np.uint8(50) * ((np.indices((160, 240)) // 20).sum(0) % 2).astype(np.uint8)[..., None]
    lit = np.zeros((160, 240, 1))
    lit[40:120, 30:150] = 0.5
    lamp = [(sharp * (1 + lit * np.clip((i - 10) / 3, 0, 1))).astype(np.uint8) for i in range(50)]
    hunt = [
        cv2.GaussianBlur(sharp, (0, 0), 0.1 + 4 * np.sin(np.clip(i - 10, 0, 20) / 20 * np.pi))
        for i in range(50)
    ]
    assert spans(lamp, scene=sharp) == spans(hunt, scene=sharp) == []


def test_each_zone_has_the_events_of_what_touches_it():
    zones = {
        "left": [(30, 70), (50, 100)],
        "graze": [(100, 86), (108, 120), (92, 120)],
        "sky": [(0, 0), (240, 40)],
    }
    found = [event for event, _ in events_of(walks(70, range(10, 60)), zones=zones)]
    assert [(event.number, event.zone) for event in found] == [(1, "left"), (2, "graze")]
    assert (found[0].start_frame, found[0].end_frame, found[0].xyxy) == (13, 25, (30, 80, 50, 92))
    assert 0 <= found[1].end_frame - found[1].start_frame <= 4


@pytest.mark.parametrize(("settings", "count"), [({}, 2), ({"event_gap": 2.0}, 1)])
def test_visits_to_a_zone_are_joined_only_by_a_gap_that_was_asked_for(settings, count):
    frames = walks(60, range(10, 25), range(28, 43))
    assert len(spans(frames, zones={"gate": [(30, 70), (50, 100)]}, **settings)) == count


def test_a_ghost_that_fades_from_one_side_makes_no_event():
    chain = Chain({"events"}, Setup(load_config()))
    for index in range(40):
        mask = np.zeros(SCENE.shape[:2], np.uint8)
        mask[40:100, 40 + 2 * index : 130] = 255
        chain.process(Separated(index + 1, Frame(SCENE, index / FPS), Result(SCENE, mask, lambda: SCENE)))
    assert chain.finish().all(Event) == []


def test_a_pan_past_a_standing_thing_or_with_burnt_in_text_makes_no_event():
    frames = [with_walker(200 - 3 * index) for index in range(40)]
    assert spans(frames) == [(0, 39)]
    assert spans(frames, camera=CameraMotion(x=3, aligned=True)) == []
    assert spans([clock(0)] * 40, camera=CameraMotion(x=3, aligned=True)) == []
