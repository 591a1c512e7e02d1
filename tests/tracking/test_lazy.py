"""`Result.objects`: tracking that waits until it is asked for."""

import csv
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from clips import moving_square, write_video
from scenes import crossing

import bgsep
from bgsep.cli import main
from bgsep.tracking.geometry import CameraMotion, Warp
from bgsep.tracking.lazy import LazyTracker
from bgsep.tracking.tracker import Tracker

STILL = CameraMotion()


def mask_of(*centres):
    mask = np.zeros((200, 300), np.uint8)
    for x, y in np.rint(centres).astype(int):
        mask[y - 5 : y + 5, x - 5 : x + 5] = 255
    return mask


# One thing passes through another, so that only their past tells them apart.
MASKS = [mask_of((20 + 3 * i, 100), (260 - 3 * i, 102)) for i in range(80)]


def plain(objects):
    return [array.tolist() for array in (objects.track, objects.xyxy, objects.centroid, objects.area)]


@pytest.mark.parametrize("threads", [1, 4])
def test_the_order_and_the_thread_of_reading_change_nothing(threads):
    eager, lazy = Tracker(), LazyTracker()
    expected = [plain(eager.update(mask, i / 25)) for i, mask in enumerate(MASKS)]
    held = [lazy.add(mask, i / 25, STILL) for i, mask in enumerate(MASKS)]
    order = np.random.default_rng(0).permutation(len(held))
    with ThreadPoolExecutor(threads) as pool:
        assert list(pool.map(lambda i: plain(held[i].read()), order)) == [expected[i] for i in order]


@pytest.mark.parametrize("skipped", [10, 150], ids=["waiting", "swept out"])
def test_tracks_follow_the_camera_through_frames_that_were_let_go(skipped):
    lazy, places = LazyTracker(), np.array([[130.0, 80], [150, 100], [190, 70], [150, 140]])
    first = lazy.add(mask_of(*places), 0, STILL).read()
    for i in range(skipped):
        camera = CameraMotion(40 / skipped, -30 / skipped, 90 / skipped, 1.3 ** (1 / skipped))
        places = Warp.of(camera, (200, 300)).points(places)
        lazy.add(MASKS[0], i / 1e5, camera)
    last = lazy.add(mask_of(*places), 0.01, STILL).read()
    assert last.track.tolist() == first.track.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(last.centroid, places[[2, 0, 1, 3]], atol=1.1)


def test_memory_does_not_grow_behind_a_result_that_is_held_unread():
    lazy = LazyTracker()
    held = lazy.add(MASKS[0], 0, STILL)
    tracemalloc.start()
    for i in range(3000):
        lazy.add(np.zeros((20, 20), np.uint8), i, CameraMotion(1, 1, 1, 2))
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size < 100_000  # Each frame that was remembered would take 300 bytes.
    assert len(held.read()) == len(lazy.add(MASKS[0], 3000, STILL).read()) == 2


@pytest.mark.slow
def test_separate_gives_the_rows_of_objects_csv_where_nothing_needs_mending(tmp_path):
    times_ms = [100 * i + 150 * (i // 7) for i in range(25)]
    clip = write_video(tmp_path / "clip.mkv", moving_square(25), times_ms=times_ms)
    assert main(["run", str(clip), "-o", str(tmp_path / "out"), "--outputs=objects"]) == 0
    with (tmp_path / "out/objects.csv").open(newline="") as file:
        rows = [[int(cell) for cell in (row[0], *row[2:7], row[9])] for row in list(csv.reader(file))[1:]]
    found = [
        [result.number, track, left, top, right - left, bottom - top, area]
        for result in bgsep.separate(clip)
        for track, (left, top, right, bottom), _, area in zip(*plain(result.objects), strict=True)
    ]
    assert found == rows
    assert len(rows) > 15


@pytest.mark.parametrize("rgb", [False, True])
def test_a_separators_objects_keep_their_numbers_when_pickled(rgb):
    frames, masks = crossing(30)
    separator = pickle.loads(pickle.dumps(bgsep.Separator(rgb=rgb)))
    results = [separator.apply(frame) for frame in frames]
    copy = pickle.loads(pickle.dumps(results[-1]))
    assert plain(copy.objects) == plain(results[-1].objects)
    assert copy.objects.track.tolist() == results[20].objects.track.tolist() == [1]
    rows, columns = np.nonzero(masks[-1])
    box = [columns.min(), rows.min(), columns.max() + 1, rows.max() + 1]
    np.testing.assert_allclose(copy.objects.xyxy, [box], atol=2)
    assert (results[0].objects.xyxy.shape, results[0].objects.track.shape) == ((0, 4), (0,))


def test_a_result_made_by_hand_has_objects():
    assert len(bgsep.Result(MASKS[0], MASKS[0], MASKS[0].copy).objects) == 2


@pytest.mark.slow
def test_unread_objects_do_not_even_load_the_tracker(tmp_path):
    script = (
        "import sys, bgsep; list(bgsep.separate(sys.argv[1], method='mog2')); "
        "print('scipy.sparse' in sys.modules)"
    )
    clip = write_video(tmp_path / "clip.mkv", moving_square(3))
    assert subprocess.check_output([sys.executable, "-c", script, clip]).strip() == b"False"
