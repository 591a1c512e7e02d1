"""`--overwrite` removes what an earlier run wrote, and keeps a user's files whatever their names."""

import json
import os
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest
from clips import read_summary, write_video
from walks import FRAMES

from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.errors import OutputError
from bgsep.outputs.places import Format
from bgsep.pipeline.recorder import run_job

pytestmark = pytest.mark.usefixtures("in_empty_folder", "method")

OUT = Path("out")
THEIRS = {"clips/event_20241225.mp4", "clips/event_0002.mp4", "clips/event_0001.mov", "mask/000500.png"}


@pytest.fixture(autouse=True)
def one_event(in_empty_folder):
    write_video(Path("a.mkv"), FRAMES[10:18])


def run(flags="--outputs mask,clips"):
    return main(["run", "a.mkv", "-o", "out", "--format", "png", "--overwrite", *flags.split()])


def put(names):
    for name in names:
        (OUT / name).parent.mkdir(parents=True, exist_ok=True)
        (OUT / name).write_text("mine")
        os.utime(OUT / name, (1e9, 1e9))


def numbered():
    return {path.relative_to(OUT).as_posix() for path in OUT.glob("[cm]*/*")}


def pictures(first, last):
    return {f"mask/{number:06}.png" for number in range(first, last + 1)}


def killed():
    job = RunOptions(outputs="mask,clips", format=Format.PNG).job(Path("a.mkv"), OUT)
    with patch("bgsep.pipeline.recorder.Recorder.conclude"):
        run_job(replace(job, overwrite=True))


@pytest.mark.parametrize("first_run", [run, killed])
def test_files_that_were_there_first_outlast_every_run(first_run):
    put(theirs := THEIRS | pictures(9, 12))
    first_run()
    assert numbered() == theirs | pictures(1, 8) | {"clips/event_0001.mp4"}
    assert run("--outputs none") == 0
    assert numbered() == theirs
    assert {(OUT / name).read_text() for name in theirs} == {"mine"}


def test_files_that_could_be_taken_for_results_are_named():
    put(pictures(9, 12))
    run()
    [warning] = read_summary(OUT)["warnings"]
    assert "4 of the numbered files" in warning
    assert "000009.png" in warning


@pytest.mark.parametrize("record", ["summary.json", "unfinished.json"])
def test_the_results_of_an_earlier_release_go(record):
    run()
    summary = read_summary(OUT)
    kept = summary.keys() - {"clips"} if record == "summary.json" else ("outputs", "format")
    (OUT / "summary.json").unlink()
    (OUT / record).write_text(json.dumps({key: summary[key] for key in kept}))
    put(theirs := THEIRS - {"clips/event_0002.mp4"} | {"clips/event_0003.mp4"})
    assert run("--outputs none") == 0
    assert numbered() == theirs


def test_a_picture_that_a_killed_run_had_not_logged_goes():
    killed()
    (OUT / "mask/000009.png").touch()
    run("--outputs none")
    assert not numbered()


def test_a_removal_that_was_cut_short_is_finished():
    run()
    with patch("bgsep.pipeline.guard.GuardedFolder.clear", side_effect=OutputError("Stop.")):
        assert run("--outputs none") == 1
    assert not (OUT / "summary.json").exists()
    run("--outputs none")
    assert not numbered()


def test_a_link_is_replaced_and_not_written_through():
    put(["truth.png", "mask/notes.txt"])
    (OUT / "mask/000001.png").hardlink_to(OUT / "truth.png")
    run()
    assert (OUT / "truth.png").read_text() == "mine"
