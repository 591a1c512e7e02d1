"""`--resume` goes on from what a killed run left."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from clips import read_stills, read_summary, read_video, snapshot
from films import heard
from long_runs import BEEPS_S, FRAMES, SHAPES, TABLES, assert_same_tables, run, table, write_walkers

from bgsep.chunks import journal
from bgsep.errors import InputError

pytestmark = pytest.mark.usefixtures("in_empty_folder", "chunks_run")
STORED = Path(__file__).parents[1] / "resumes"
STORED_FLAGS = "--outputs mask,overlay,events,crossings --line gate=48,0,48,64"
KILLED_AT_FRAME = """
import os, sys
from bgsep.chunks import journal
from bgsep.cli import main

def save_or_die(self, calls=[]):
    calls.append(None)
    if len(calls) % 40 == 0:
        self.save()
    if len(calls) == 215:
        os._exit(9)

journal.Journal.save_if_due = save_or_die
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_walkers(tmp_path_factory.mktemp("input") / "clip.mp4")


@pytest.fixture
def clip(original):
    return Path(shutil.copy(original, "clip.mp4"))


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def fail_at(frame, method, clip, flags):
    """Leave an unfinished run in the folder "out"."""

    def fail(number):
        if number == frame:
            raise InputError("The disk is away.")

    method.before_frame, method.applied = fail, 0
    assert run(clip, "out", flags) == 1
    method.before_frame, method.applied = lambda number: None, 0


@pytest.mark.slow
def test_a_plain_run_goes_on_after_a_power_cut(clip):
    flags = f"--outputs mask,overlay,{TABLES} {SHAPES} --threads 1"
    command = [sys.executable, "-c", KILLED_AT_FRAME, "run", clip, "-o", "out", *flags.split()]
    assert subprocess.run(command, check=False).returncode == 9
    # What was not flushed is lost.
    with Path("out/mask.mp4").open("r+b") as video:
        video.seek(-300, os.SEEK_END)
        video.write(bytes(300))
    Path("out/frames.csv").write_bytes(bytes(100))
    assert run(clip, "out", f"{flags} --resume") == run(clip, "one", flags) == 0
    assert read_summary(Path("out"))["chunks"] == 2
    assert names("out") == names("one")
    assert_same_tables("out", "one")
    for layer in ("mask", "overlay"):
        (found, times), (expected, expected_times) = (
            read_video(f"{each}/{layer}.mp4") for each in ("out", "one")
        )
        assert times == expected_times
        assert np.abs(np.subtract(found, expected, dtype=int)).mean(axis=(1, 2, 3)).max() < 4
    assert heard("out/overlay.mp4")[0] == pytest.approx(BEEPS_S, abs=0.01)


def test_it_does_only_what_is_left_however_often_it_fails(clip, method):
    flags = "--outputs background --format png --max-frames 150"
    fail_at(101, method, clip, flags)
    Path("out/background/000900.png").touch()
    fail_at(10, method, clip, f"{flags} --resume")
    assert run(clip, "out", f"{flags} --resume") == 0
    assert method.applied == pytest.approx(44 + 50, abs=3)  # The lead-in, and the frames that were left.
    Path("out/background/000900.png").unlink()  # It is the user's, and so is still there.
    assert len(read_stills(Path("out/background"))) == len(table("out", "frames")) == 150


def test_a_short_run_saves_no_notes(clip, method, monkeypatch):
    monkeypatch.setattr(journal, "write_notes", None)
    assert run(clip, "out", "--outputs none --end 1") == 0
    assert names("out") == ["background.png", "frames.csv", "summary.json"]


def test_a_long_run_saves_notes_as_it_goes(clip, method, monkeypatch):
    monkeypatch.setattr(journal, "CHECKPOINT_S", 0)
    saved = []
    method.before_frame = lambda number: saved.extend(Path("out").glob(".bgsep-resume/*/part.json"))
    assert run(clip, "out", "--outputs none --threads 1") == 0
    assert saved and not Path("out/.bgsep-resume").exists()


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [
        (lambda: None, "--resume --sensitivity 2", "other settings (sensitivity)"),
        (lambda: os.utime("clip.mp4", (1, 1)), "--resume", "has changed since"),
        (
            lambda: Path("out/.bgsep-resume/run.json").write_text('{"format_version": 2}'),
            "--resume",
            "later bgsep",
        ),
        (lambda: None, "", "already holds results"),
    ],
)
def test_it_refuses_another_run_and_changes_nothing(change, flags, cause, clip, method, capsys):
    fail_at(5, method, clip, "--outputs mask --end 2")
    change()
    before = snapshot(Path("out"))
    assert run(clip, "out", f"--outputs mask --end 2 {flags}") == 1
    assert cause in capsys.readouterr().err and snapshot(Path("out")) == before
    assert run(clip, "out", f"--outputs mask --end 2 {flags} --overwrite") == 0


def test_it_starts_a_new_run_and_leaves_a_finished_one(clip, method):
    assert run(clip, "out", "--end 1 --resume") == 0
    before = snapshot(Path("out"))
    assert run(clip, "out", "--end 1 --resume") == 0
    assert run(clip, "out", "--end 2 --resume") == 1
    assert snapshot(Path("out")) == before


def test_a_layer_that_has_gone_is_made_again(clip, method):
    fail_at(100, method, clip, "--outputs mask")
    Path("out/mask.mp4").unlink()
    assert run(clip, "out", "--outputs mask --resume") == 0
    assert len(read_video("out/mask.mp4")[0]) == FRAMES


@pytest.mark.parametrize("stored", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_what_earlier_releases_stored_is_gone_on_with(stored):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    os.utime("clip.mp4", (1e9, 1e9))  # Git keeps no times.
    assert run("clip.mp4", "out", f"{STORED_FLAGS} --resume") == 0
    assert read_summary(Path("out"))["chunks"] == 3
    assert len(read_video("out/mask.mp4")[0]) == len(read_video("out/overlay.mp4")[0]) == 150
    assert [(row["track"], row["direction"]) for row in table("out", "crossings")] == [
        ("1", "right"),
        ("1", "left"),
        ("1", "right"),
        ("1", "left"),
    ]
    assert len(table("out", "events")) == 1
