"""Whole tracks from made-up masks and pictures: pairs, gaps, flutter, and a known number of things."""

from collections import defaultdict

import cv2
import numpy as np
import pytest

from bgsep.tracking.geometry import CameraMotion
from bgsep.tracking.mender import Mender
from bgsep.tracking.records import Objects
from bgsep.tracking.roster import Roster

FPS, SIZE = 10, (320, 240)
RED, BLUE, GREY = (0, 0, 200), (200, 0, 0), (90, 90, 90)


def box(x, y, width=14, height=14, colour=GREY):
    corner, far = (
        (round(x - width / 2), round(y - height / 2)),
        (round(x + width / 2) - 1, round(y + height / 2) - 1),
    )
    return lambda picture: cv2.rectangle(picture, corner, far, colour, cv2.FILLED)


def walker(x, y, colour=GREY):
    return lambda picture: cv2.ellipse(picture, (round(x), round(y)), (7, 20), 0, 0, 360, colour, cv2.FILLED)


def mend(scenes, degrees=0, camera=None, **options):
    mender, mended = Mender(**options), []
    turn = cv2.getRotationMatrix2D((160, 120), degrees, 1)
    for index, things in enumerate(scenes):
        picture = np.zeros((*SIZE[::-1], 3), np.uint8)
        for draw in things:
            draw(picture)
        picture = cv2.warpAffine(picture, turn, SIZE, flags=cv2.INTER_NEAREST) if degrees else picture
        mended += mender.update(index, picture.max(axis=2), picture, index / FPS, camera)
    mended += mender.finish()
    assert [each.tag for each in mended] == list(range(index + 1))
    return mended


def paths(mended):
    """Each track's centroid, by frame."""
    found = defaultdict(dict)
    for index, objects, _ in mended:
        for track, centroid in zip(objects.track.tolist(), objects.centroid, strict=True):
            found[track][index] = centroid
    return found


def after_lone_walkers(later):
    for index in range(20):
        yield [walker(90 + 5 * index, 70), walker(230 - 5 * index, 170)]
    yield from [[]] * 45
    yield from (later(100 + 4 * index) for index in range(30))


@pytest.mark.parametrize("degrees", [0, 35, 90])
def test_two_who_walk_together_are_two_however_the_camera_is_turned(degrees):
    mended = mend(after_lone_walkers(lambda x: [walker(x, 120), walker(x + 13, 112)]), degrees)
    assert [len(each.objects) for each in mended[70:]] == [2] * 25
    assert len(paths(mended)) == 4


@pytest.mark.parametrize("size", [(44, 36), (28, 40), (120, 50)])
def test_a_car_or_a_lorry_among_walkers_is_one(size):
    mended = mend(after_lone_walkers(lambda x: [box(x, 120, *size)]))
    assert [len(each.objects) for each in mended[65:]] == [1] * 30


def test_a_walker_who_stands_half_hidden_keeps_a_whole_box():
    def behind_a_wall(x):
        return [walker(min(x, 160), 120), box(200, 140, 100, 44, colour=(0, 0, 0))]

    [(_, top, _, bottom)] = mend(after_lone_walkers(behind_a_wall))[-1].objects.xyxy
    assert (top, bottom) == pytest.approx((100, 141), abs=4)


@pytest.mark.parametrize(("gap_s", "tracks"), [(3.5, 1), (5, 2)])
def test_a_gap_of_up_to_four_seconds_is_filled(gap_s, tracks):
    found = paths(mend([] if 60 <= i < 60 + gap_s * FPS else [box(20 + 2 * i, 100)] for i in range(140)))
    assert len(found) == tracks
    assert tracks == 2 or [x for x, _ in found[1].values()] == pytest.approx(
        [19.5 + 2 * i for i in range(140)]
    )


def test_no_gap_is_filled_if_so_asked():
    found = paths(mend(([] if 20 <= i < 30 else [box(20 + 2 * i, 100)] for i in range(50)), fills_gaps=False))
    assert list(found[1]) == [*range(20), *range(30, 50)]


def test_two_that_turn_back_while_hidden_are_told_apart_by_colour():
    def scene(index):
        apart = 2 * abs(index - 40)
        return [box(150 - apart, 100, colour=RED), box(170 + apart, 100, colour=BLUE)] * (abs(index - 40) > 6)

    found = paths(mend(map(scene, range(80))))
    assert [(path[0][0] < 160, path[79][0] < 160) for path in found.values()] == [
        (True, True),
        (False, False),
    ]


def test_flutter_is_left_out_but_a_thing_that_arrives_and_rests_is_kept():
    sizes = np.random.default_rng(0).integers(4, 22, (300, 2))
    mended = mend([box(250, 50, *sizes[i]), box(min(20 + 4 * i, 100), 180, 20, 20)] for i in range(300))
    assert [each.objects.centroid[:, 1].tolist() for each in mended] == [[179.5]] * 300


def test_a_thing_that_never_moves_is_kept():
    assert len(paths(mend([[box(100, 100)]] * 30))[1]) == 30


def test_a_rigid_thing_keeps_its_exact_box_through_a_turn():
    places = [20 + 5 * min(index, 40 - index) for index in range(40)]
    assert [each.objects.xyxy[0, 0] for each in mend([box(x, 100)] for x in places)] == [
        x - 7 for x in places
    ]


def test_a_thing_gets_its_number_back_when_it_leaves_a_huddle():
    def scene(index):
        return [box(160, 100, 30, 30), box(160 + 3 * max(abs(index - 80) - 50, 0), 100, 20, 20)]

    mended = mend(map(scene, range(160)))
    assert mended[0].objects.track.tolist() == mended[-1].objects.track.tolist() == [1, 2]
    assert len(mended[80].objects) == 1


def test_a_gap_is_bridged_while_the_camera_pans():
    scenes = ([] if 20 <= i < 50 else [box(300 - 3 * i, 100)] for i in range(70))
    found = paths(mend(scenes, camera=CameraMotion(x=4, aligned=True)))
    assert (list(found), found[1][35][0]) == ([1], pytest.approx(194.5))


def test_each_track_is_said_to_have_ended_and_is_then_forgotten():
    mender, ended, held = Mender(), [], []
    for index in range(1000):
        mask = np.zeros((60, 120), np.uint8)
        mask[20:34, 10 + 4 * (index % 100) :][:, : 14 * (index % 100 < 20)] = 255
        for each in mender.update(index, mask, mask, index / FPS):
            assert not set(each.objects.track.tolist()) & set(ended)
            ended += each.ended
        held.append(sum(map(len, mender._rows)) + len(mender._waiting) + len(mender._lives))
    assert ended == list(range(1, 11))
    assert max(held[500:]) < 1.1 * max(held[:500])


def objects_of(*things):
    track, x, area = np.array(things, np.int64).reshape(-1, 3).T
    return Objects(np.zeros((len(x), 4), np.float32), track, np.column_stack([x, 0.0 * x]), area)


def test_a_new_track_takes_the_number_that_was_last_seen_nearest():
    roster = Roster(2)
    roster.renumbered(objects_of((5, 10, 100), (6, 200, 100)))
    assert (len(roster.renumbered(objects_of())), roster.found) == (0, 0)
    later = roster.renumbered(objects_of((7, 190, 100), (8, 30, 100), (9, 400, 100)))
    assert (later.track.tolist(), later.centroid[:, 0].tolist(), roster.found) == ([1, 2], [30, 190], 3)


def test_a_speck_neither_keeps_nor_takes_an_animals_number():
    roster = Roster(1)
    roster.renumbered(objects_of((1, 300, 20)))
    assert roster.renumbered(objects_of((1, 300, 20), (2, 50, 900))).area.tolist() == [900]
    assert len(roster.renumbered(objects_of((1, 300, 20)))) == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_whatever_the_masks_each_number_is_in_a_frame_once_and_never_after_its_end(seed):
    rng, mender, ended, time_s = np.random.default_rng(seed), Mender(fills_gaps=seed % 3 > 0), set(), 0.0
    places, speeds = rng.uniform(0, 100, (7, 2)), rng.normal(0, 2, (7, 2))
    mended = []
    for index in range(150):
        picture = np.zeros((90, 120, 3), np.uint8)
        for x, y in (places := (places + speeds) % 130)[rng.random(7) < 0.9]:
            box(x, y, *rng.integers(6, 16, 2), colour=RED)(picture)
        time_s += rng.choice([0.1, 0.001, 5], p=[0.9, 0.07, 0.03]) * 10 ** (seed % 5 // 3)
        camera = CameraMotion(*rng.normal(0, 1, 3) * (seed % 2), aligned=bool(seed % 2))
        mended += mender.update(index, picture[..., 2].copy(), picture, time_s, camera)
    for _, objects, gone in mended + mender.finish():
        tracks = objects.track.tolist()
        assert (tracks, ended & {*tracks, *gone}) == (sorted(set(tracks)), set())
        assert np.isfinite(objects.centroid).all()
        ended.update(gone)
    assert ended


def test_a_usual_thing_that_passes_beside_a_large_one_is_no_part_of_it():
    mended = mend(after_lone_walkers(lambda x: [box(x, 120, 100, 50), walker(x, 185)]))
    assert [len(each.objects) for each in mended[66:]] == [2] * 29


def test_a_thing_that_comes_out_of_anothers_blob_is_traced_back_into_it():
    mended = mend([box(20 + 6 * i, 100, 30, 30), box(20 + 6 * i, 100 + 3 * i, 24, 24)] for i in range(40))
    x, y = paths(mended)[2][first := min(paths(mended)[2])]
    assert (x, y) == pytest.approx((19.5 + 6 * first, 99.5 + 3 * first), abs=2)
    assert first <= 14


def test_a_thing_whose_mask_comes_and_goes_is_kept_if_it_travels_far():
    def flickering(speed):
        return mend([box(40 + speed * i, 100, 30, 14 if i % 2 else 30)] for i in range(30))

    assert (len(paths(flickering(7))), len(paths(flickering(1)))) == (1, 0)
