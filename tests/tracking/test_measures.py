"""Distances, crossings, visits and the heat map, from made-up tracks fed straight to their stages."""

import gc
import tracemalloc

import numpy as np
import pytest

from bgsep import load_config
from bgsep.result import Bearing
from bgsep.scene import Scale, Scene, line_of, zone_of
from bgsep.stages.measures import Crossings, Heating, Travels, Visits
from bgsep.stages.stage import Findings, Separated, Setup, Total, Tracked
from bgsep.tracking.measures.records import Crossing, Heatmap, Travel, Visit, ZoneCounts, ZoneTotal
from bgsep.tracking.records import Moment, Objects

FPS, SIZE, CONFIG = 25, (320, 240), load_config()
GATE = line_of("gate", [(100, 120), (220, 120)])
NEST = zone_of("nest", [(100, 100), (200, 200)])
UNSEEN = (np.nan, np.nan)


def walk(*corners, step=2):
    """Points a step apart, from corner to corner."""
    corners = np.array(corners, float)
    lengths = np.cumsum([0, *np.hypot(*np.diff(corners, axis=0).T)])
    along = np.arange(0, lengths[-1] + 1e-9, step)
    return np.column_stack([np.interp(along, lengths, axis) for axis in corners.T]).tolist()


def jittered(points, pixels):
    return (points + np.random.default_rng(0).normal(0, pixels, (len(points), 2))).tolist()


def tracked(number, time_s, point, side, bearing=None, track=1, ended=()):
    """A square around a point of the frame. The picture's edge cuts it, if the camera is fixed."""
    box = np.array([np.subtract(point, side / 2), np.add(point, side / 2)])
    box = box if bearing else box.clip(0, SIZE)
    boxes = box[None][: int(np.ptp(box, axis=0).prod() > 0)]
    areas = np.ptp(boxes, axis=1).prod(axis=1).astype(int)
    objects = Objects(
        np.float32(boxes.reshape(-1, 4)), np.full(len(boxes), track), boxes.mean(1) - 0.5, areas
    )
    return Tracked(Moment(time_s, number), objects, bearing, ended)


def stage_of(kind, lines=(GATE,), zones=(NEST,), scale=None):
    return kind(Setup(CONFIG, scene=Scene(tuple(zones), tuple(lines), scale=scale, size=SIZE)))


def fed(stage, records, burst=1):
    """The records come in bursts of this size, and what is left of them when the run finishes."""
    found, whole = Findings(), len(records) // burst * burst
    for first in range(0, whole, burst):
        item = Separated(first + burst, None, None, findings=Findings(records[first : first + burst]))
        stage.process(item)
        found += item.findings
    stage.finish(last := Findings(records[whole:]))
    return Findings(found + last)


def measured(kind, points, side=20, times=None, burst=1, **shapes):
    times = np.arange(len(points)) / FPS if times is None else times
    records = [tracked(i + 1, float(times[i]), point, side) for i, point in enumerate(points)]
    return fed(stage_of(kind, **shapes), records, burst)


def directions(points, **options):
    return [crossing.direction for crossing in measured(Crossings, points, **options).all(Crossing)]


def visits(points, **options):
    return [(each.start_s, each.end_s) for each in measured(Visits, points, **options).all(Visit)]


def near(*pairs):
    return [pytest.approx(pair, abs=1e-6) for pair in pairs]


TREMBLING = [(160, 116), (160, 124)] * 30


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        pytest.param(walk((160, 60), (160, 180), (160, 60)), ["down", "up"], id="a return"),
        pytest.param([(160, 60), (160, 180)], ["down"], id="one leap"),
        pytest.param([(160, 60), *TREMBLING, (160, 180)], ["down"], id="trembles and goes on"),
        pytest.param([(160, 60), *TREMBLING, (160, 60)], [], id="trembles and goes back"),
        pytest.param([(160, 60), *TREMBLING, UNSEEN], [], id="ends on the line"),
        pytest.param([UNSEEN, *TREMBLING, (160, 180)], [], id="is born on the line"),
        pytest.param(walk((95, 60), (95, 180), (225, 180), (225, 60)), [], id="beyond each end"),
        pytest.param(walk((90, 60), (90, 180), (160, 180), (160, 60)), ["up"], id="round an end and back"),
        pytest.param(walk((160, 60), (160, 123), (90, 123), (90, 60)), [], id="over, and back round an end"),
        pytest.param([(20, 100), (300, 140)], ["down"], id="a slanting leap"),
        pytest.param([(160, 60), *[UNSEEN] * 300, (160, 180)], ["down"], id="unseen"),
    ],
)
def test_a_crossing_counts_once(points, expected):
    assert directions(points) == expected


def test_clear_of_a_line_is_further_for_a_larger_thing():
    points = walk((160, 60), (160, 132), (160, 60))
    assert (directions(points, side=20), directions(points, side=60)) == (["down", "up"], [])


@pytest.mark.parametrize("ends", [[(160, 50), (170, 200)], [(170, 200), (160, 50)]])
def test_directions_do_not_depend_on_how_the_line_was_drawn(ends):
    assert directions(walk((100, 120), (220, 120), (100, 120)), lines=[line_of("a", ends)]) == [
        "right",
        "left",
    ]


@pytest.mark.parametrize("burst", [1, 7, 1000])
def test_a_crossing_has_the_frame_in_which_the_centroid_passed(burst):
    points = walk((160, 101), (160, 161))
    found = measured(Crossings, points, side=30, times=np.arange(len(points)) ** 2, burst=burst)
    assert found.all(Crossing) == [Crossing("gate", 1, 11, 100.0, "down")]
    assert found.all(Total) == [("crossings", {"gate": {"down": 1, "up": 0}})]


def test_a_line_by_the_edge_counts_what_leaves_and_enters_with_no_room_to_get_clear():
    options = {"side": 60, "lines": [line_of("edge", [(0, 230), (320, 230)])]}
    out = walk((160, 100), (160, 240), step=20)  # The centroid of what shows never reaches the line.
    assert directions([*out, UNSEEN], **options) == ["down"]
    assert directions([UNSEEN, *out[::-1]], **options) == ["up"]
    assert directions(out, **options) == directions(out[::-1], **options) == []  # The run began or ended so.
    wavering = [(160, 244), (160, 256)] * 5
    assert directions([*out, *wavering, UNSEEN], **options) == []


def test_walking_along_an_edge_is_no_way_out():
    assert directions([*walk((8, 60), (8, 118)), UNSEEN], lines=[line_of("a", [(0, 120), (320, 120)])]) == []


CIRCLE = [(160 + 50 * np.cos(angle), 120 + 50 * np.sin(angle)) for angle in np.linspace(0, 4 * np.pi, 400)]
PATHS = {
    "straight": [(30, 30), (270, 130)],
    "circle": CIRCLE,
    "square": [(50, 50), (150, 50), (150, 150), (50, 150)] * 2,
    "to and fro": [(50, 50), (150, 50)] * 3,
}


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize(("side", "step"), [(12, 5), (20, 0.5), (40, 2)])
def test_a_known_path_is_within_three_percent(path, side, step):
    points = walk(*PATHS[path], step=step)
    travel = measured(Travels, jittered(points, 0.5), side).one(Travel)
    assert travel.distance == pytest.approx(step * (len(points) - 1), rel=0.03)
    assert travel.mean_speed == pytest.approx(step * FPS, rel=0.03)
    # A slow about-turn passes for a brief rest.
    assert travel.moving_s == pytest.approx(travel.end_s, rel=0.12 if path == "to and fro" else 0.02)


def test_a_rest_adds_no_distance_and_no_moving_time():
    rest = jittered([(150, 50)] * 750, 1.0)
    rest[300:304] = [(160, 55)] * 4  # A tail joins the mask.
    assert measured(Travels, rest).one(Travel) == Travel(1, 0.0, 749 / FPS, 0.0, 0.0, 0.0, "px")
    travel = measured(Travels, walk((50, 50), (150, 50)) + rest + walk((150, 50), (150, 150))).one(Travel)
    assert (travel.distance, travel.moving_s) == (pytest.approx(200, rel=0.01), pytest.approx(4, abs=0.3))


def test_a_centroid_that_jumps_for_a_frame_adds_nothing():
    points = np.array(walk((50, 50), (250, 50)))
    points[10::10][:-1, 1] += 15
    assert measured(Travels, points).one(Travel).distance == pytest.approx(200, rel=0.01)


@pytest.mark.parametrize("count", range(1, 8))
def test_the_briefest_tracks_lose_no_step(count):
    assert measured(Travels, [(50 + 10 * i, 50) for i in range(count)]).one(Travel).distance == 10 * (
        count - 1
    )


def test_distances_use_the_scale_and_speeds_the_timestamps():
    scale = Scale(((0, 0), (0, 50)), 10, "cm")
    found = measured(Travels, walk((50, 50), (150, 50), step=50), times=[0, 60, 100], scale=scale)
    assert found.one(Travel) == Travel(1, 0, 100, 20, 0.2, 100, "cm")
    assert found.all(Total) == [("distance", 20), ("unit", "cm")]


def test_a_long_absence_is_not_measured_but_the_track_stays_one():
    points = walk((20, 150), (120, 150)) + [UNSEEN] * 500 + walk((180, 150), (280, 150))
    travel = measured(Travels, points).one(Travel)
    assert (travel.end_s, travel.distance, travel.mean_speed) == pytest.approx((24.04, 200, 50))
    assert visits(points) == near((1.6, 2.0), (22.04, 22.44))
    assert measured(Heating, points).one(Heatmap).seconds.sum() == pytest.approx(4)


def test_a_visit_begins_at_the_first_frame_and_lasts_through_a_rest_and_brief_hiding():
    points = [(150, 150)] * 250 + [UNSEEN] * 100 + walk((150, 150), (250, 150), (150, 150))
    found = measured(Visits, points, burst=64)
    assert [(each.start_s, each.end_s) for each in found.all(Visit)] == near((0, 15), (17, 18))
    assert found.all(Total) == [("visits", {"nest": ZoneTotal(2, 16)})]
    assert found.all(ZoneCounts)[100] == ZoneCounts(101, {"nest": ZoneTotal(1, 4)})


def test_a_fast_thing_cannot_skip_a_thin_zone():
    thin = [zone_of("strip", [(150, 0), (152, 240)])]
    found = visits([(50, 50), (250, 50), (50, 50)], times=[0, 2, 3], zones=thin)
    assert found == near((1, 1.02), (2.49, 2.5))
    assert len(visits(walk((100, 50), (200, 50), (100, 50), step=0.7), zones=thin)) == 2


def test_trembling_on_a_border_makes_no_more_visits():
    assert len(visits([(50, 150), *[(98, 150), (102, 150)] * 50, (50, 150)])) == 1
    dozing = ([(98, 150)] * 50 + [(101, 150)]) * 5
    assert visits(walk((150, 150), (98, 150)) + dozing) == near((0, 1))


def test_a_zone_may_be_hollow():
    cup = zone_of(
        "cup", [(50, 50), (100, 50), (100, 150), (200, 150), (200, 50), (250, 50), (250, 200), (50, 200)]
    )
    assert visits([(20, 100), (280, 100)], times=[0, 26], zones=[cup]) == near((3, 8), (18, 23))


def test_the_heat_map_is_in_seconds():
    points, times = [(52, 52), (52, 52), (152, 52)], [0, 30, 32]
    heatmap = measured(Heating, points, times=times).one(Heatmap)
    assert (heatmap.cell, heatmap.seconds.shape) == (5, (48, 64))
    assert heatmap.seconds[10].sum() == heatmap.seconds.sum() == pytest.approx(32)
    assert heatmap.seconds[10, 10] == pytest.approx(30, abs=0.1)
    assert heatmap.seconds[10, 11:30] == pytest.approx(0.1, abs=0.03)


def filmed(points):
    """As a camera sees them that pans, rolls and zooms."""
    records = []
    for index, point in enumerate(points):
        turn = (1 + index / 200) * np.exp(0.003j * index)
        homography = np.array([[turn.real, -turn.imag, -index], [turn.imag, turn.real, 0], [0, 0, 1]])
        seen = (homography @ [*np.subtract(point, 0.5), 1])[:2] + 0.5
        records.append(tracked(index + 1, index / FPS, seen, 20 * abs(turn), Bearing(3 * homography)))
    return records


def test_the_measures_stay_on_the_scene_when_the_camera_moves():
    points = walk((162, 41), (162, 161)) + [(162, 161)] * 50
    records = filmed(points)
    assert fed(stage_of(Travels), records).one(Travel).distance == pytest.approx(120)
    assert fed(stage_of(Crossings), records).all(Crossing) == [Crossing("gate", 1, 41, 1.6, "down")]
    assert fed(stage_of(Visits), records).one(Visit).start_s == pytest.approx(1.18)
    still = measured(Heating, points).one(Heatmap).seconds
    assert fed(stage_of(Heating), records).one(Heatmap).seconds == pytest.approx(still, abs=0.03)


def test_what_is_off_the_first_view_gets_a_warning():
    fed(stage := stage_of(Heating), filmed(walk((220, 100), (420, 100))))
    assert [notice.text[:25] for notice in stage.notices] == ["The heat map lacks 50% of"]
    records = [
        tracked(n, float(n), (10 * n, 50), 20, Bearing(None if n > 3 else np.eye(3))) for n in range(1, 7)
    ]
    travel = fed(stage := stage_of(Travels), records).one(Travel)
    assert (travel.end_s, travel.distance) == (6, 20)
    assert [(notice.code, notice.start_s, notice.end_s) for notice in stage.notices] == [("off_scene", 4, 6)]


@pytest.mark.parametrize("kind", [Travels, Crossings, Visits, Heating])
def test_memory_does_not_grow(kind):
    """First many tracks come and go, and then one stays."""
    stage, lap = stage_of(kind), walk((160, 60), (160, 180), (160, 60), step=24)[:-1]

    def feed(numbers):
        for n in numbers:
            track, ended = (n // 10, (n // 10,) * (n % 10 == 9)) if n < 400 else (40, ())
            record = tracked(n, n / FPS, lap[n % 10], 20, None, track, ended)
            stage.process(Separated(n, None, None, findings=Findings([record])))

    feed(range(10, 50))
    tracemalloc.start()
    try:
        feed(range(50, 700))
        gc.collect(0)
        own = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*bgsep*measures*")])
    finally:
        tracemalloc.stop()
    assert len(own.traces) < 300


@pytest.mark.parametrize(
    ("ways", "sides", "doubted"),
    [
        ([(60, 180)], (20, 20), None),
        ([(60, 180)], (20, 50), "1 of 1"),
        ([(60, 118), (122, 180)], (20, 20), "2 of 2"),
        ([(60, 118), *[(60, 180)] * 5], (20, 20), None),
    ],
    ids=["plain", "merged", "broken", "one in six"],
)
def test_a_count_is_doubted_if_many_tracks_break_or_merge_on_the_line(ways, sides, doubted):
    records, stage = [], stage_of(Crossings)
    for track, (first, last) in enumerate(ways, start=1):
        for x, y in walk((150, first), (150, last)):
            number, ended = len(records) + 2, (track,) * (y == last)
            records.append(tracked(number, number / FPS, (x, y), sides[y > 120], track=track, ended=ended))
    fed(stage, records)
    assert [(each.code, doubted in each.text) for each in stage.notices] == [("doubtful_count", True)] * bool(
        doubted
    )
