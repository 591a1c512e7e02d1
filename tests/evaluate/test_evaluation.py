"""`bgsep evaluate`, mostly with a method that marks what is bright, so that every count is known."""

import csv
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from clips import BrightIsForeground, ground, moving_square, read_still, snapshot, square_mask, write_still

from bgsep.cli import main
from bgsep.pipeline import methods

pytestmark = pytest.mark.usefixtures("in_empty_folder")

FRAMES = 6
SQUARE = np.count_nonzero(square_mask(0))
PIXELS = square_mask(0).size
OUT = Path("set_evaluate")


@pytest.fixture
def jobs_run(jobs_run, method):
    """They are run by the stand-in."""
    return jobs_run


def write_sequence(name, *, first=1, prefix="in", agreeing=FRAMES):
    """After `agreeing` frames the truth is empty, so the square is false there."""
    folder = Path("set", name)
    for part in ("input", "groundtruth"):
        (folder / part).mkdir(parents=True)
    for index, frame in enumerate(moving_square(FRAMES)):
        write_still(folder / f"input/{prefix}{first + index:06}.png", frame)
        truth = np.where((square_mask(index) > 0) & (index < agreeing), 255, 0).astype(np.uint8)
        write_still(folder / f"groundtruth/gt{first + index:06}.png", truth)
    return folder


def rows(name="scores.csv"):
    with (OUT / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(name, file="scores.csv"):
    return [float(row[name]) if row[name] else None for row in rows(file)]


def leaderboard(name):
    return [file.name for file in sorted((OUT / "results" / name).iterdir())]


def test_a_stack_is_scored_by_the_numbers_of_its_pages(jobs_run):
    folder = write_sequence("a/x", agreeing=4) / "input"
    for still in folder.iterdir():
        still.unlink()
    frames = np.array(moving_square(FRAMES))
    tifffile.imwrite(folder / "all.tif", frames, imagej=True, metadata={"axes": "TYXS", "finterval": 2})
    assert main(["evaluate", "set", "--start", "2"]) == 0
    assert [column(name) for name in ("tp", "fp", "fn")] == [[3 * SQUARE], [2 * SQUARE], [0]]


def test_sequences_categories_and_both_overall_means(jobs_run, capsys):
    write_sequence("a/x")
    write_sequence("a/y", agreeing=2)
    write_sequence("b/z", agreeing=4)
    assert main(["evaluate", "set"]) == 0
    assert [(row["category"], row["sequence"]) for row in rows()] == [("a", "x"), ("a", "y"), ("b", "z")]
    assert [column(name)[1] for name in ("tp", "fp", "fn", "tn")] == [
        2 * SQUARE,
        4 * SQUARE,
        0,
        6 * (PIXELS - SQUARE),
    ]
    assert column("f_measure") == [1, 0.5, 0.8]
    assert [row["mean_of"] for row in rows("means.csv")] == [
        "category",
        "category",
        "categories",
        "sequences",
    ]
    assert column("f_measure", "means.csv") == pytest.approx([0.75, 0.8, 0.775, 2.3 / 3], abs=1e-6)
    overall = next(line for line in capsys.readouterr().out.splitlines() if "Overall" in line)
    assert overall.split()[-1] == "0.7750"


def test_a_copy_of_sbi(jobs_run):
    folder = write_sequence("sbi/CAVIAR1", first=0, prefix="CAVIAR1_")
    (folder / "temporalROI.txt").write_text(f"1 {FRAMES}")
    (folder / "groundtruth/gt000003.png").unlink()
    write_still(folder / "background.png", cv2.add(ground(), np.full_like(ground(), 30)))
    assert main(["evaluate", str(folder), "-o", str(OUT)]) == 0
    assert (column("f_measure"), column("frames_scored"), rows()[0]["warnings"]) == ([1], [4], "")
    assert (column("background_age"), column("background_peps")) == ([30], [100])
    assert leaderboard("sbi/CAVIAR1") == [f"bin{number:06}.png" for number in range(FRAMES)]
    assert np.array_equal(read_still(OUT / "results/sbi/CAVIAR1/bin000002.png") > 0, square_mask(2) > 0)


@pytest.mark.parametrize(
    ("damaged", "flags", "kept"),
    [
        ([3], [], [1, 2, 4, 5, 6]),
        ([1, 2, 5], ["--fps", "29.97"], [3, 4, 6]),
        ([3], ["--fps", "1", "--start", "2", "--max-frames", "2"], [4, 5]),
    ],
)
def test_missing_frames_do_not_shift_the_pairing(jobs_run, capsys, damaged, flags, kept):
    folder = write_sequence("a/x")
    for number in damaged:
        (folder / f"input/in{number:06}.png").write_bytes(b"not a picture")
    assert main(["evaluate", "set", *flags]) == 0
    assert (column("f_measure"), column("frames_scored")) == ([1], [len(kept)])
    assert leaderboard("a/x") == [f"bin{number:06}.png" for number in kept]
    assert f"Left out {FRAMES - len(kept)} of the {FRAMES} true masks" in capsys.readouterr().err


def test_damaged_truth_is_left_out_with_a_warning(jobs_run):
    folder = write_sequence("a/x")
    (folder / "groundtruth/gt000002.png").write_bytes(b"")
    write_still(folder / "background.png", ground()[:8, :8])
    assert main(["evaluate", "set"]) == 0
    assert (column("frames_scored"), column("background_psnr")) == ([5], [None])
    assert "gt000002.png" in rows()[0]["warnings"] and "is 8x8" in rows()[0]["warnings"]


def test_the_method_gets_only_the_frames(jobs_run):
    folder = write_sequence("a/x")
    write_still(folder / "background.png", ground())
    region = np.full_like(square_mask(0), 255)
    region[-1] = 0
    write_still(folder / "ROI.bmp", region)
    assert main(["evaluate", "set"]) == 0
    assert [job.files_read for job in jobs_run] == [[folder / "input"]]
    assert column("tn") == [FRAMES * (np.count_nonzero(region) - SQUARE)]


def test_failed_sequences_are_listed_and_counted_in_each_mean(jobs_run, capsys):
    write_sequence("a/good")
    shutil.rmtree(write_sequence("a/no_truth") / "groundtruth")
    shutil.rmtree(write_sequence("b/no_frames") / "input")
    assert main(["evaluate", "set"]) == 1
    assert column("f_measure") == [1, None, None]
    assert [bool(row["error"]) for row in rows()] == [False, True, True]
    assert column("failed", "means.csv") == [1, 1, 2, 2]
    shown, page = capsys.readouterr(), (OUT / "report.html").read_text(encoding="utf-8")
    assert all("Overall (1 of 3)" in text for text in (shown.out, page))
    assert all("a/no_truth" in text and "b/no_frames" in text for text in (shown.err, page))


@pytest.mark.parametrize(("limits", "cause"), [("5 6", "has a pixel to score"), ("5", "two numbers")])
def test_a_sequence_with_nothing_to_score_fails(jobs_run, capsys, limits, cause):
    (write_sequence("a/x") / "temporalROI.txt").write_text(limits)
    assert main(["evaluate", "set", "--max-frames", "2"]) == 1
    assert cause in capsys.readouterr().err and column("f_measure") == [None]


def test_names_stay_text_and_the_report_is_self_contained(jobs_run, capsys):
    write_sequence("=1+1/[red]<i>x", agreeing=5)
    assert main(["evaluate", "set"]) == 0
    assert rows()[0]["category"] == rows("means.csv")[0]["category"] == "'=1+1"
    assert "[red]<i>x" in capsys.readouterr().out
    page = (OUT / "report.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;x" in page and "<i>" not in page
    assert page.count("src=") == page.count('src="data:') == 2
    assert f"<b>Frame 6</b>: {SQUARE} false, 0 missed" in page


def test_overwrite_scores_again_and_keeps_current_runs(jobs_run, capsys):
    kept, dropped = write_sequence("a/x"), write_sequence("b/y")
    assert main(["evaluate", "set"]) == 0
    before = snapshot(OUT)
    assert main(["evaluate", "set"]) == 1
    assert "--overwrite" in capsys.readouterr().err and snapshot(OUT) == before

    shutil.rmtree(dropped)
    (kept / "temporalROI.txt").write_text("2 3")
    (theirs := OUT / "results/c/z/bin000001.png").parent.mkdir(parents=True)
    theirs.touch()
    assert main(["evaluate", "set", "--overwrite"]) == 0
    assert theirs.exists()
    assert (len(jobs_run), column("frames_scored")) == (2, [2])
    assert not (OUT / "results/b").exists()
    assert main(["evaluate", "set", "--overwrite", "--seed", "5"]) == 0
    assert len(jobs_run) == 3


def test_an_evaluation_that_scores_nothing_keeps_the_earlier_one(jobs_run, capsys):
    sequence = write_sequence("a/x")
    assert main(["evaluate", "set"]) == 0
    before = snapshot(OUT)
    shutil.rmtree(sequence / "groundtruth")
    assert main(["evaluate", "set", "--overwrite"]) == 1
    assert "keeps its earlier scores" in capsys.readouterr().err
    assert snapshot(OUT) == before


def test_an_interrupted_evaluation_writes_no_scores_and_goes_on(jobs_run, monkeypatch):
    write_sequence("a/x")
    write_sequence("a/y")

    def interrupt(number):
        if len(jobs_run) == 2 and number == 3:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(methods, "make_method", lambda job, fps: BrightIsForeground(before_frame=interrupt))
    assert main(["evaluate", "set"]) == 130
    assert not (OUT / "scores.csv").exists()
    assert main(["evaluate", "set"]) == 0
    assert ([job.output.name for job in jobs_run], column("f_measure")) == (["x", "y", "y"], [1, 1])


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["missing"], 1, "Cannot read missing"),
        (["set/a/x/input"], 1, "holds no sequence"),
        (["set", "-o", "set/a/y/groundtruth/out"], 1, "is inside"),
        (["set", "--format", "mp4"], 2, "must be png"),
        (["set", "--true-background", "set/a/x/input/in000001.png"], 2, "for one sequence"),
        (["set", "--save-model", "model"], 2, "--save-model"),
    ],
)
def test_refusals_change_nothing(jobs_run, capsys, arguments, status, cause):
    write_sequence("a/x")
    write_sequence("a/y")
    before = snapshot(Path())
    assert main(["evaluate", *arguments]) == status
    assert cause in capsys.readouterr().err and snapshot(Path()) == before


@pytest.mark.slow
def test_a_real_method_in_a_worker_process():
    folder = write_sequence("a/x")
    assert main(["evaluate", "set", "--method", "mog2", "--outputs", "overlay"]) == 0
    hits = sum(
        np.count_nonzero(read_still(OUT / f"results/a/x/bin{file.name[2:]}") & read_still(file))
        for file in (folder / "groundtruth").iterdir()
    )
    assert hits and column("tp") == [hits]
    assert len(list((OUT / "runs/a/x/overlay").iterdir())) == FRAMES


@pytest.mark.slow
def test_help_imports_nothing_slow():
    script = """
import sys
from bgsep.cli import main
assert main(["evaluate", "--help"]) == 0
assert not {"torch", "numba", "cv2", "av", "numpy"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--scheduler" in done.stdout and "default: png" in " ".join(done.stdout.split())
