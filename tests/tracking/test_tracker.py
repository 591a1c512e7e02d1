"""The tracker, on masks that are drawn by hand, on a tank of fish, and on the sample."""

import pickle
from contextlib import closing

import cv2
import numpy as np
import pytest
from make_sample import SAMPLE
from parking_lot import FPS
from parking_lot.scene import places_at
from shoal import FISH_LENGTH, match_greedily, share_on_main_track, swim

from bgsep import Separator
from bgsep.tracking.blobs import Blobs
from bgsep.tracking.geometry import CameraMotion
from bgsep.tracking.tracker import Tracker
from bgsep.video.opening import open_source


def mask_of(*boxes, size=(320, 240)):
    mask = np.zeros(size[::-1], np.uint8)
    for left, top, width, height in boxes:
        mask[top : top + height, max(0, left) : max(0, left + width)] = 255
    return mask


def follow(masks, fps=25, **options):
    tracker = Tracker(**options)
    return [tracker.update(mask, index / fps) for index, mask in enumerate(masks)]


def numbers(found):
    return {track for objects in found for track in objects.track.tolist()}


@pytest.mark.parametrize("density", [0, 0.1, 0.45, 1])
def test_blobs_are_opencvs_components(density):
    mask = (np.random.default_rng(0).random((40, 50)) < density).astype(np.uint8)
    _, _, stats, centres = cv2.connectedComponentsWithStats(mask)
    area, centre, _, box = Blobs(mask, 1).shapes
    own = np.column_stack([box[:, :2], box[:, 2:] - box[:, :2], area, centre])
    assert sorted(own.round(6).tolist()) == sorted(np.hstack([stats, centres])[1:].round(6).tolist())


def test_an_object_has_its_box_centroid_and_area_and_can_be_pickled():
    [objects] = pickle.loads(pickle.dumps(follow([mask_of((10, 20, 30, 8))])))
    assert (objects.xyxy.tolist(), objects.centroid.tolist()) == ([[10, 20, 40, 28]], [[24.5, 23.5]])
    assert (objects.track.tolist(), objects.area.tolist()) == ([1], [240])
    assert follow([mask_of()])[0].xyxy.shape == (0, 4)


def test_a_body_and_its_crumbs_are_one_object():
    def person(x):
        return mask_of((x + 5, 38, 9, 8), (x, 50, 20, 30), (x + 2, 83, 16, 30), (x + 26, 108, 5, 4))

    found = follow(person(20 + 2 * index) for index in range(30))
    assert numbers(found) == {1}
    assert found[0].xyxy.tolist() == [[20, 38, 51, 113]]


def test_a_thing_stays_one_behind_a_post():
    found = follow(mask_of((3 * i, 100, 60, 24)) & ~mask_of((150, 0, 10, 240)) for i in range(70))
    assert numbers(found) == {1}


def test_pieces_that_came_into_view_apart_become_one():
    apart, whole = mask_of((50, 50, 20, 20), (50, 90, 20, 20)), mask_of((50, 50, 20, 60))
    assert [len(objects) for objects in follow([apart] * 2 + [whole] * 20)][::21] == [2, 1]


def test_specks_beside_a_large_thing_are_left_out_but_a_small_walker_is_not():
    found = follow(mask_of((20, 20, 80, 80), (250, 30, 6, 6), (100 + 2 * i, 200, 5, 12)) for i in range(40))
    assert found[-1].area.tolist() == [6400, 60]


@pytest.mark.parametrize("aside", [0, 6, 14])
def test_two_that_cross_keep_their_numbers_and_their_places(aside):
    found = follow(mask_of((60 + 3 * i, 100, 16, 16), (240 - 3 * i, 100 + aside, 16, 16)) for i in range(60))
    assert all(objects.track.tolist() == [1, 2] for objects in found)
    expected = [[67.5 + 3 * i, 247.5 - 3 * i] for i in range(60)]
    np.testing.assert_allclose([objects.centroid[:, 0] for objects in found], expected, atol=5)


def test_two_that_touch_rest_and_turn_back_keep_their_numbers():
    gaps = [*range(60, 0, -2), *[0] * 50, *range(0, 60, 2)]
    found = follow(mask_of((140 - gap, 100, 20, 20), (160 + gap, 100, 20, 20)) for gap in gaps)
    assert all(o.track.tolist() == [1, 2] and o.centroid[0, 0] < o.centroid[1, 0] - 12 for o in found)


@pytest.mark.parametrize(("gap_s", "expected"), [(1, {1}), (3, {1, 2})])
def test_a_number_outlasts_only_a_short_gap(gap_s, expected):
    masks = (mask_of() if 0 <= i - 20 < 25 * gap_s else mask_of((10 + i, 100, 16, 16)) for i in range(110))
    assert numbers(follow(masks)) == expected


def test_dropped_frames_are_bridged_by_their_times():
    tracker = Tracker()
    for index in (*range(12), 18):  # After the drop, each is where the one before it was.
        objects = tracker.update(mask_of(*((5 * index + 30 * n, 100, 12, 12) for n in range(3))), index / 25)
    assert objects.track.tolist() == [1, 2, 3]
    assert objects.xyxy[:, 0].tolist() == [90, 120, 150]


@pytest.mark.parametrize("skips", [False, True])
def test_a_jerk_of_the_camera_is_followed(skips):
    tracker, jerk = Tracker(), CameraMotion(x=30, aligned=True)
    for index in range(5):
        tracker.update(mask_of((100, 100, 12, 12), (130, 100, 12, 12)), index / 25)
    if skips:
        tracker.skip(jerk)
    objects = tracker.update(mask_of((70, 100, 12, 12), (100, 100, 12, 12)), 0.24, None if skips else jerk)
    assert (objects.track.tolist(), objects.xyxy[:, 0].tolist()) == ([1, 2], [70, 100])


def test_min_area_leaves_out_small_objects():
    [objects] = follow([mask_of((10, 10, 10, 10), (100, 100, 10, 11))], min_area=101)
    assert (objects.track.tolist(), objects.area.tolist()) == ([1], [110])


def test_hundreds_of_small_things_keep_their_numbers():
    grid = [(x, y) for y in range(20, 1060, 50) for x in range(20, 1850, 60)]
    found = follow(mask_of(*((x + 3 * i, y + i, 6, 5) for x, y in grid), size=(1920, 1080)) for i in range(6))
    assert len(numbers(found)) == len(grid) > 600
    np.testing.assert_allclose(found[-1].centroid - found[0].centroid, [[15, 5]] * len(grid))


def test_tracks_that_have_ended_are_forgotten():
    tracker = Tracker()
    for index in range(100):
        tracker.update(mask_of((50, 50, 9, 9)) if index % 10 < 2 else mask_of(), index)
    assert (tracker.numbers_given, len(tracker._tracks)) == (10, 0)


@pytest.mark.slow
def test_fourteen_fish_are_followed_far_better_than_by_greedy_matching():
    masks, places = zip(*swim(seed=7, frames=450), strict=True)
    found = [(objects.track, objects.centroid) for objects in follow(masks, fps=30)]
    share = share_on_main_track(places, found, FISH_LENGTH / 2)
    assert share > 0.8
    assert share > share_on_main_track(places, match_greedily(masks), FISH_LENGTH / 2) + 0.25


@pytest.mark.slow
def test_the_samples_people_and_car_each_keep_one_track():
    source, separator, tracker = open_source(SAMPLE), Separator(fps=FPS, device="cpu"), Tracker()
    with closing(source.frames()) as frames:
        separator.read_ahead(frame.image for frame in frames)
    found = [tracker.update(separator.apply(frame.image).mask, frame.time_s) for frame in source.frames()]
    scored = range(0, len(found), 7)  # Drawing the truth is far slower than tracking.
    truth = [places_at(index / FPS) for index in scored]
    share = share_on_main_track(truth, [(found[i].track, found[i].centroid) for i in scored], reach=15)
    assert share > 0.85
    assert len(numbers(found)) <= 2 * len(truth[0])


def test_a_thing_that_darts_and_stops_keeps_its_number():
    hops = [0] * 8 + [25] * 8 + [0] * 8 + [25, 50] + [50] * 8
    found = follow(mask_of(*((20 + 80 * well + hop, 100, 6, 6) for well in range(3))) for hop in hops)
    assert numbers(found) == {1, 2, 3}


def test_a_long_thin_shadow_does_not_join_two_cars():
    [objects] = follow([mask_of((40, 100, 40, 36), (80, 130, 80, 5), (160, 100, 40, 36))])
    np.testing.assert_allclose(objects.centroid[:, 0], [60, 180], atol=2)
