"""`--camera` on the command line, and what a run records of the camera."""

import csv
import math
import tarfile
from pathlib import Path

import numpy as np
import pytest
from cameras import FPS, Aim, between, hand_held, land, pan, shoot
from clips import read_log, read_stills, read_summary, read_video, write_still, write_stills, write_video

from bgsep.cli import main
from bgsep.pipeline import methods

pytestmark = pytest.mark.usefixtures("in_empty_folder")

MOTION = ("camera_x", "camera_y", "camera_roll", "camera_zoom")
STORED_BATCH = Path(__file__).parents[1] / "batches/batch-1.tar.gz"


def run(frames, flags="--outputs none"):
    write_stills(Path("in"), frames)
    assert main(f"run in -o out --fps {FPS} {flags}".split()) == 0
    return Path("out")


def read_table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("step", [Aim(2, -1.5), Aim(roll=0.8), Aim(zoom=1.015)], ids=str)
@pytest.mark.slow
def test_the_log_has_the_cameras_true_motion(step, capfd):
    def path(index):
        return Aim(step.x * index, step.y * index, step.roll * index, step.zoom**index)

    out = run(shoot(20, between(3, 99, path)).frames, "--outputs none --causal")
    rows, summary = read_log(out), read_summary(out)
    motion = np.array([[float(row[name]) for name in MOTION] for row in rows])
    first = [row["aligned"] for row in rows].index("1")
    assert first in (4, 5)
    assert (motion[:first] == Aim()).all()
    # The frame in which the move is noticed has all of it so far.
    truth = [path(first - 3), *[step] * (19 - first)]
    assert (np.abs(motion[first:] - truth) < [0.15, 0.15, 0.1, 0.002]).all()
    assert (summary["aligned_frames"], summary["warnings"]) == (20 - first, [])
    assert f"{20 - first} frames were aligned" in "".join(capfd.readouterr())


@pytest.mark.slow
def test_the_motion_is_in_the_inputs_pixels_when_cells_are_larger():
    rows = read_log(run(shoot(5, pan, size=(300, 400)).frames))
    assert math.fsum(float(row["camera_x"]) for row in rows) == pytest.approx(pan(4).x, abs=0.3)


@pytest.mark.slow
def test_a_loss_is_a_warning(capfd):
    out = run(shoot(40, hand_held, scene=lambda index: land(seed=int(8 <= index < 24))).frames)
    (warning,) = read_summary(out)["warnings"]
    lost = next(row["frame"] for row in read_log(out)[8:] if row["aligned"] == "0")
    assert warning.startswith(f"Alignment was lost at frame {lost}, 00:00:01.400, and 1 more time after")
    assert "Alignment was lost" in capfd.readouterr().err


@pytest.mark.parametrize("flags", ["", "--config paper --camera moving", "--method mog2 --camera moving"])
@pytest.mark.slow
def test_odd_frames_give_videos_in_their_own_coordinates(flags):
    frames, _, backgrounds = shoot(6, pan, size=(121, 161))
    out = run(frames, flags)
    last = read_video(out / "background.mp4")[0][-1][:121, :161].astype(int)
    errors = [np.abs(last - background).mean() for background in backgrounds]
    assert np.argmin(errors) == 5
    assert read_summary(out)["warnings"] == []


@pytest.mark.slow
def test_a_causal_run_split_in_two_while_aligned_gives_the_masks_of_one():
    frames = shoot(20, pan).frames
    parts = {"whole": frames, "first": frames[:11], "second": frames[11:]}
    flags = {"whole": "--causal", "first": "--causal --save-model model", "second": "--load-model model"}
    for name, part in parts.items():
        write_stills(Path(name), part)
        assert main(f"run {name} -o {name}_out --outputs mask --format png {flags[name]}".split()) == 0
    whole, first, second = (read_stills(Path(f"{name}_out/mask")) for name in parts)
    assert np.any(second)
    assert np.array_equal(first + second, whole)


def test_an_unknown_value_is_refused(capfd):
    write_stills(Path("in"), shoot(1, pan).frames)
    assert main(["run", "in", "--camera", "shaky"]) == 2
    assert '"auto", "fixed" or "moving"' in capfd.readouterr().err


def test_a_batch_takes_the_flag_and_tells_its_values_apart(jobs_run, capfd):
    Path("in").mkdir()
    write_video(Path("in/clip.mkv"), shoot(6, pan).frames)
    command = ["batch", "in", "-o", "out", "--outputs", "none", "--method", "mog2", "--camera"]
    assert main([*command, "moving"]) == main([*command, "moving"]) == 0
    assert len(jobs_run) == 1
    assert read_summary(Path("out/clip.mkv_bgsep"))["aligned_frames"] == 5
    assert main([*command, "fixed"]) == 1
    assert "other settings (camera)" in read_table("out/batch.csv")[0]["error"]


def test_a_batch_from_before_the_flag_still_resumes(jobs_run):
    with tarfile.open(STORED_BATCH) as stored:
        stored.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        stored.extractall()
    assert main(["batch", "in", "-o", "out"]) == 0
    assert not jobs_run


def test_an_evaluation_takes_the_flag(jobs_run):
    frames, masks, _ = shoot(14, pan)
    for part, prefix, pictures in (("input", "in", frames), ("groundtruth", "gt", np.uint8(masks) * 255)):
        Path("set", part).mkdir(parents=True)
        for number, picture in enumerate(pictures, start=1):
            write_still(Path("set", part, f"{prefix}{number:06}.png"), picture)
    assert main(["evaluate", "set", "-o", "out", "--causal", "--camera", "moving"]) == 0
    assert [job.config.camera for job in jobs_run] == ["moving"]
    assert float(read_table("out/scores.csv")[0]["f_measure"]) > 0.9


@pytest.mark.slow
def test_a_comparison_gives_the_flag_to_every_row(monkeypatch):
    cameras, make = [], methods.make_method
    monkeypatch.setattr(
        methods, "make_method", lambda job, fps: cameras.append(job.config.camera) or make(job, fps)
    )
    write_video(Path("clip.mkv"), shoot(6, pan, size=(48, 64)).frames)
    assert main(["compare", "clip.mkv", "-o", "out", "--methods", "mog2", "--camera", "moving"]) == 0
    assert len(cameras) >= len(read_table("out/results.csv")) == 7
    assert set(cameras) == {"moving"}
