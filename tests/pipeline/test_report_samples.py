"""What the report keeps of a run: it is bounded, and holds what matters."""

import math

import numpy as np
import pytest
from clips import HEIGHT, WIDTH, ground

from bgsep.frames import Frame
from bgsep.outputs.report.gallery import (
    EVENTS_SHOWN,
    MOST_POINTS,
    TRACKS_SHOWN,
    VIEWS_SHOWN,
    EventPictures,
    Samples,
    Trail,
    Trails,
)
from bgsep.outputs.report.series import BINS, Series, Times, duration
from bgsep.result import Result
from bgsep.stages.stage import Findings, Separated, Tracked
from bgsep.tracking.geometry import CameraMotion
from bgsep.tracking.records import Activity, Event, Moment, Objects, Touch
from bgsep.video.source import Size

GROUND, SIZE, STILL = ground(), Size(WIDTH, HEIGHT), CameraMotion()


def frame(number, *, track=1, at=(9, 9), area=10, moving=True, camera=STILL, **findings):
    """A frame a second, with one object."""
    result = Result(GROUND, np.zeros((HEIGHT, WIDTH), np.uint8), lambda: GROUND)
    result.camera = camera
    box = (int(at[0]) - 1, int(at[1]) - 1, int(at[0]) + 2, int(at[1]) + 2)
    objects = Objects(np.float32([box]), np.array([track]), np.array([at], float), np.array([area]))
    touches, tracked = [Touch(area, box)] * moving, Tracked(Moment(number - 1.0, number), objects, None)
    found = Findings([Activity({None: touches}, touches, **findings), tracked])
    return Separated(number, Frame(GROUND, number - 1.0), result, 0, 0, found)


def trails_of(frames, delay):
    """Each frame's objects come this many frames late."""
    trails = Trails(SIZE)
    for index in range(len(frames) + delay):
        if index >= delay:
            trails.add_tracked(frames[index - delay].findings.one(Tracked))
        if index < len(frames):
            trails.add(frames[index])
    return trails


def event(number, start, end, peak, area):
    return Event(number, start - 1.0, end - 1.0, start, end, peak - 1.0, peak, area, 1, (0, 0, 1, 1))


def test_a_long_series_keeps_its_peaks_and_its_mean():
    series, values = Series(["a", "b"], fps=10), np.ones(10_000)
    values[1234], values[7777] = 50, -3
    for index, value in enumerate(values):
        series.add(index / 10, {"a": value, "b": None})
        if index % 2 and index < 5000:
            series.mark((index - 1) / 10, index / 10)
    curve = series.curve("a")
    assert BINS / 2 <= len(curve.time_s) <= BINS
    assert (curve.most.max(), curve.least.min()) == (50, -3)
    assert curve.time_s[curve.most.argmax()] == pytest.approx(123.4, abs=series.bin_s)
    assert (series.mean("a"), series.mean("b")) == (pytest.approx(values.mean()), None)
    assert series.spans == [(0, 499.9)]


@pytest.mark.parametrize("count", [1, 2, 5, 16, 17, 1000])
def test_samples_come_from_all_over_the_run(count):
    samples, busiest = Samples(), 1 + count // 3
    for number in range(1, count + 1):
        samples.add(frame(number, area=99 if number == busiest else 1))
    numbers = [sample.moment.frame for sample in samples.finish()]
    assert len(set(numbers)) == min(count, 4)
    assert numbers == sorted(numbers) and busiest in numbers and numbers[-1] > 0.7 * count


def test_the_largest_events_have_pictures():
    pictures, areas = EventPictures(), np.random.default_rng(0).permutation(200) + 1
    for number, area in enumerate(areas, start=1):
        pictures.add(frame(number, area=area))
        pictures.add_event(event(number, number, number, number, area))
    kept = [picture.moment.frame for picture in pictures.finish()]
    assert kept == sorted(np.argsort(areas)[-EVENTS_SHOWN:] + 1)


def test_a_picture_may_precede_the_proof_of_its_event_but_not_its_start():
    pictures, found = EventPictures(), event(1, 10, 12, 10, 50)
    pictures.add(frame(1, area=900))  # too brief to be an event
    pictures.add(frame(10, area=50, undecided_from_s=9))
    pictures.add(frame(12, area=20, undecided_from_s=11, ongoing=(found,)))
    pictures.add_event(found)
    assert [picture.moment.frame for picture in pictures.finish()] == [10]


def test_the_tracks_that_travel_furthest_are_kept():
    frames = [
        frame(2 * track - 1 + step, track=track, at=(step * track, 9), moving=track < 90)
        for track in range(1, 91)
        for step in (0, 1)
    ]
    (view,) = trails_of(frames, delay=7).finish()
    assert [trail.track for trail, _ in view.paths] == list(range(90 - TRACKS_SHOWN, 90))


@pytest.mark.parametrize(("steps_a_radian", "is_cut"), [(100, False), (3, True)])
def test_a_long_path_is_simplified_and_then_cut_but_keeps_its_shape(steps_a_radian, is_cut):
    trail = Trail(1, Moment(0, 1), Moment(0, 1), detail=0.5)
    for step in range(10_000):
        point = [100 * math.cos(step / steps_a_radian), 100 * math.sin(step / steps_a_radian)]
        trail.extend(Moment(step, step), point, True)
    points = np.array(trail.points)
    assert len(points) <= MOST_POINTS and trail.is_cut == is_cut and trail.points[-1] == point
    assert np.hypot(*((points[1:] + points[:-1]) / 2).T).min() > 97


@pytest.mark.parametrize("delay", [0, 40])
def test_a_pan_is_taken_out_of_the_paths_and_cut_into_views(delay):
    # The camera follows a thing, which so stays in the middle of the frame.
    cameras = [CameraMotion(x=2, aligned=True, lost=number == 140) for number in range(1, 151)]
    trails = trails_of([frame(n, at=(60, 30), camera=each) for n, each in enumerate(cameras, start=1)], delay)
    views = trails.finish()
    assert (len(views), trails.view_count) == (VIEWS_SHOWN, 7)
    for view in views:
        ((_, points),) = view.paths
        assert points[-1] == pytest.approx([60, 30])
        assert points[0] == pytest.approx([60 - 2 * (view.last.frame - view.first.frame), 30])


@pytest.mark.parametrize(
    ("start_s", "length_s", "labels"),
    [
        (0, 0, ["0:00"]),
        (0, 0.007, ["0:00.000", "0:00.002", "0:00.004", "0:00.006"]),
        (50, 100, ["1:00", "1:30", "2:00", "2:30"]),
        (0, 3600, ["0:00:00", "0:15:00", "0:30:00", "0:45:00", "1:00:00"]),
        (0, 30 * 86_400, ["0:00:00", "240:00:00", "480:00:00", "720:00:00"]),
    ],
)
def test_ticks_are_round_times_of_the_input(start_s, length_s, labels):
    assert list(Times(start_s, length_s).ticks(5).values()) == labels


def test_durations():
    texts = [duration(seconds) for seconds in (0, 0.0005, 12.54, 59.99, 200, 3599.8, 3900)]
    assert texts == ["0 s", "0.5 ms", "12.5 s", "1 min", "3 min 20 s", "1 h", "1 h 5 min"]
