"""`bgsep.separate`, the whole job in one call."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from clips import moving_square, read_stills, write_still, write_stills, write_video
from encoded import blank_out, packet_places
from scenes import draw_box, f_measure, film

import bgsep
from bgsep.cli import main

FRAMES = moving_square(20)


@pytest.fixture
def clip(tmp_path):
    return write_video(tmp_path / "clip.mkv", FRAMES)


def test_it_gives_what_the_command_writes(clip, tmp_path):
    flags = ["--outputs", "mask,background", "--format", "png", "-o", str(tmp_path / "out")]
    assert main(["run", str(clip), *flags]) == 0
    results = list(bgsep.separate(clip))
    assert results[0].mask.any()  # Only reading ahead finds a thing in the first frame.
    for layer in ("mask", "background"):
        np.testing.assert_array_equal(
            [getattr(x, layer) for x in results], read_stills(tmp_path / "out" / layer)
        )


def test_each_result_has_its_frame_number_and_true_time(tmp_path):
    path = write_video(tmp_path / "uneven.mkv", FRAMES[:4], times_ms=[0, 100, 250, 900])
    results = pickle.loads(pickle.dumps(list(bgsep.separate(str(path), method="mog2"))))
    assert [result.number for result in results] == [1, 2, 3, 4]
    assert [result.time_s for result in results] == pytest.approx([0, 0.1, 0.25, 0.9])
    np.testing.assert_array_equal([result.frame for result in results], FRAMES[:4])


@pytest.mark.parametrize(
    ("options", "indices"),
    [({"start": 0.5, "end": "0:01"}, range(5, 10)), ({"start": "1.2", "max_frames": 3}, range(12, 15))],
)
def test_a_part_of_some_stills(tmp_path, options, indices):
    results = bgsep.separate(write_stills(tmp_path / "stills", FRAMES), method="knn", fps=10, **options)
    np.testing.assert_array_equal([result.frame for result in results], [FRAMES[i] for i in indices])


def test_rgb_turns_the_frames_the_layers_and_the_plate(clip):
    *_, rgb = bgsep.separate(clip, rgb=True, plate=FRAMES[0][..., ::-1])
    *_, bgr = bgsep.separate(clip, plate=FRAMES[0])
    for layer in ("frame", "background", "foreground"):
        np.testing.assert_array_equal(getattr(rgb, layer), getattr(bgr, layer)[..., ::-1])


def test_a_plate_and_a_region_may_be_files(clip, tmp_path):
    pictures = {"plate": FRAMES[-1], "roi": np.tri(64, 96, dtype=np.uint8) * 255}
    paths = {name: write_still(tmp_path / f"{name}.png", picture) for name, picture in pictures.items()}
    given, read, neither = ([x.mask for x in bgsep.separate(clip, **each)] for each in (pictures, paths, {}))
    np.testing.assert_array_equal(given, read)
    assert not np.array_equal(given, neither)


@pytest.mark.slow
def test_with_the_plate_auto_what_rests_is_foreground_from_the_first_frame(tmp_path):
    frames, masks = film(60, lambda picture, index: draw_box(picture, 40 + 9 * max(0, index - 50), 40))
    path = write_video(tmp_path / "rests.mkv", frames, fps=1)
    assert f_measure(list(bgsep.separate(path, plate="auto", max_frames=45)), masks[:45]) > 0.85
    assert f_measure(list(bgsep.separate(path, max_frames=45)), masks[:45]) < 0.5


@pytest.mark.parametrize("leaves_at", [None, 15])
def test_damage_is_a_warning_at_the_callers_line(tmp_path, leaves_at):
    path = write_video(tmp_path / "clip.avi", FRAMES, codec="mjpeg")
    start, size = packet_places(path)[5]
    blank_out(path, start, start + size)
    with pytest.warns(bgsep.InputWarning, match="could be decoded") as caught:
        for result in bgsep.separate(path, method="mog2"):
            if result.number == leaves_at:
                break
    assert [warning.filename for warning in caught] == [__file__]


def test_what_is_known_at_once_is_told_before_the_first_result_and_not_again(tmp_path):
    write_still(write_stills(tmp_path / "stills", FRAMES) / "cover.png", FRAMES[0])
    results = bgsep.separate(tmp_path / "stills", method="mog2")
    with pytest.warns(bgsep.InputWarning, match="cover.png"):
        next(results)
    with warnings.catch_warnings(action="error"):
        assert len(list(results)) == 19


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs a list of the open files")
@pytest.mark.parametrize("start", [0, 0.2], ids=["OpenCV", "PyAV"])
def test_leaving_the_loop_frees_the_threads_and_the_file(clip, start):
    def held():
        files = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        return str(clip.resolve()) in files, any("bgsep" in thread.name for thread in threading.enumerate())

    with warnings.catch_warnings(action="error"):
        for _ in bgsep.separate(clip, method="mog2", start=start):
            assert held() == (True, True)
            break
    assert held() == (False, False)


@pytest.mark.slow
def test_a_pipe_is_read_and_neither_the_import_nor_a_baseline_loads_torch(clip):
    script = """
import sys, bgsep
assert not {"numpy", "cv2", "av"} & set(sys.modules)
print([result.number for result in bgsep.separate("-", method="mog2")][-1], "torch" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], input=clip.read_bytes(), capture_output=True)
    assert (done.stdout.split(), done.stderr) == ([b"20", b"False"], b"")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input": FRAMES}, "not list; for frames that you already hold"),
        ({"input": ""}, "must be a path"),
        ({"input": "-", "plate": "auto"}, "needs a whole recording, and standard input is live"),
        ({"input": "-", "start": 1}, "are for files"),
        ({"method": "mog3"}, "must be one of bgsep"),
        ({"method": "mog2", "plate": "auto"}, "plate is for the method bgsep"),
        ({"start": -1}, "start must be seconds"),
        ({"end": "soon"}, "end must be seconds"),
        ({"start": 2, "end": 1}, "must be later"),
        ({"fps": float("nan")}, "fps must be a rate"),
        ({"max_frames": 0}, "max_frames must be a whole number"),
        ({"verify_tls": True}, "has no certificate"),
    ],
)
def test_a_wrong_argument_is_refused_by_the_call_itself(clip, options, message):
    with pytest.raises(bgsep.ConfigError, match=message):
        bgsep.separate(**{"input": clip, **options})


def test_a_missing_input_is_refused_by_the_call_itself(tmp_path):
    with pytest.raises(bgsep.InputError, match="does not exist"):
        bgsep.separate(tmp_path / "missing.mp4")


@pytest.mark.parametrize("method", ["mog2", "reprocs"])
@pytest.mark.slow
def test_a_baseline_never_sees_what_is_outside_its_region(tmp_path, method):
    inside = np.pad(np.ones((64, 30), bool), ((0, 0), (0, 66)))
    noise = np.random.default_rng(0).integers(0, 255, (8, 64, 96, 3), np.uint8)
    found = []
    for name, frames in (("calm", FRAMES[:8]), ("wild", np.where(inside[..., None], FRAMES[:8], noise))):
        results = list(
            bgsep.separate(write_video(tmp_path / f"{name}.mkv", frames), method=method, roi=inside)
        )
        assert not any(result.mask[~inside].any() for result in results)
        np.testing.assert_array_equal(results[-1].background[~inside], frames[-1][~inside])
        found.append([result.background[inside] for result in results])
    np.testing.assert_array_equal(*found)


def test_the_callers_logs_and_warning_filters_are_left_alone(tmp_path):
    clip = write_video(tmp_path / "clip.mkv", moving_square(3))
    program = (
        "import sys, warnings, cv2, bgsep\n"
        "level = cv2.utils.logging.getLogLevel()\n"
        "list(bgsep.separate(sys.argv[1], method='mog2'))\n"
        "assert cv2.utils.logging.getLogLevel() == level > 0\n"
        "assert 'PIL' not in str(warnings.filters)"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENCV")}
    subprocess.run([sys.executable, "-c", program, clip], env=environment, check=True)
