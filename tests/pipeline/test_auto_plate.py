"""`--plate auto` in the commands: what it finds, what is recorded, and what is refused."""

import json
import os
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from clips import ground, moving_square, read_stills, read_summary, write_still, write_stills, write_video
from scenes import draw_box, film

import bgsep
from bgsep.batch.outcomes import JobStatus
from bgsep.batch.resume import perform, remaining_work
from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.pipeline.recorder import run_job
from bgsep.video.live.inputs import Pipe

# The box rests for longer than reading ahead looks, at one frame a second.
FRAMES, MASKS = film(60, lambda picture, index: draw_box(picture, 40 + 9 * max(0, index - 50), 40))


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", moving_square(30))


def command(text):
    return main(text.split())


def share_found(folder):
    return np.mean([mask[MASKS[0] > 0] > 0 for mask in read_stills(Path(folder, "mask"))])


@pytest.mark.slow
def test_a_run_finds_what_rests_from_the_first_frame_and_says_how():
    write_video(Path("rests.mkv"), FRAMES, fps=1)
    run = "run rests.mkv --outputs mask --format png --max-frames 30"
    assert command(f"{run} -o with --plate auto") == command(f"{run} -o without") == 0
    assert share_found("with") > 0.9 > 0.1 > share_found("without")
    summary = read_summary(Path("with"))
    assert (summary["plate"], summary["config"]["absorb_after"], summary["warnings"]) == ("auto", "never", [])


@pytest.mark.slow
def test_an_evaluation_finds_each_sequences_plate():
    Path("set/rests").mkdir(parents=True)
    write_stills(Path("set/rests/input"), FRAMES)
    write_stills(Path("set/rests/groundtruth"), [np.uint8(mask > 0) * 255 for mask in MASKS])
    assert command("evaluate set -o out --plate auto --fps 1 --max-frames 5 --jobs 1") == 0
    [record] = Path("out").rglob("job.json")
    assert share_found(record.parent) > 0.9


def test_a_batch_records_it_and_tells_it_from_no_plate_and_from_a_file():
    def job(plate):
        return RunOptions(plate=plate, outputs="none", max_frames=2).job(Path("clip.mkv"), Path("out"))

    assert perform(job("auto"), lambda *_: None, Event()).status is JobStatus.DONE
    record = json.loads(Path("out/job.json").read_text())
    assert (record["settings"]["plate"], list(record["origins"])) == ("auto", ["input"])
    assert remaining_work(job("auto")).status is JobStatus.SKIPPED
    for other in (None, "./auto"):
        assert "other settings (plate)" in remaining_work(job(other)).error


def test_a_file_named_auto_is_read_by_its_path():
    write_still(Path("auto.png"), moving_square(1)[0]).rename("auto")
    assert command("run clip.mkv -o out --plate ./auto --outputs mask --format png --max-frames 1") == 0
    assert read_summary(Path("out"))["plate"] == str(Path("auto").absolute())
    assert not read_stills(Path("out/mask"))[0].any()  # This plate has the square in it.


def test_without_a_plate_to_be_had_the_run_goes_on_and_warns():
    other = np.random.default_rng(1).integers(0, 255, ground().shape, np.uint8)
    write_video(Path("cut.mkv"), moving_square(4) + [other] * 26)
    assert command("run cut.mkv -o out --plate auto --outputs none --max-frames 2") == 0
    assert read_summary(Path("out"))["warnings"][0].startswith("No plate was found")


def test_a_stop_during_the_search_writes_nothing():
    (stop := Event()).set()
    summary = run_job(RunOptions(plate="auto").job(Path("clip.mkv"), Path("out")), stop=stop)
    assert (summary.status, Path("out").exists()) == ("interrupted", False)


def test_a_live_input_is_refused_before_it_is_read():
    with Path("clip.mkv").open("rb") as file:
        with pytest.raises(bgsep.ConfigError, match="needs a whole recording"):
            run_job(RunOptions(plate="auto").job(Pipe(file.fileno()), Path("out")))
        assert os.lseek(file.fileno(), 0, os.SEEK_CUR) == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--method knn", "is for the method bgsep"), ("--load-model m", "give one of them")],
)
def test_what_cannot_take_a_plate_refuses_auto_too(flags, message, capfd):
    assert command(f"run clip.mkv --plate auto {flags}") == 2
    assert message in capfd.readouterr().err
