"""objects.csv and events.csv in whole runs: their rows, live inputs, interruptions and batches."""

import csv
import os
import signal
from dataclasses import replace
from pathlib import Path
from threading import Event

import cv2
import numpy as np
import pytest
from clips import (
    ground,
    moving_square,
    read_log,
    read_stills,
    read_summary,
    read_video,
    write_still,
    write_video,
)

from bgsep.batch.outcomes import JobStatus
from bgsep.batch.resume import perform, remaining_work
from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.outputs.tables import EVENT_COLUMNS, OBJECT_COLUMNS
from bgsep.pipeline.recorder import run_job
from bgsep.result import Result
from bgsep.video.live.inputs import Pipe

FRAMES = [ground()] * 10 + moving_square(15) + [ground()] * 35


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", FRAMES)


def run(flags):
    return main(["run", "clip.mkv", "-o", "out", "--overwrite", *flags.split()])


def rows(name):
    with Path("out", name).open(newline="") as file:
        return list(csv.reader(file))[1:]


def test_the_rows(method, capsys):
    assert run("--outputs objects,events --start 0.5") == 0
    assert len(rows("objects.csv")) == 15
    assert ",".join(rows("objects.csv")[1]) == "7,0.600000,1,2,20,12,12,7.50,25.50,144"
    assert [row[:7] for row in rows("events.csv")] == [
        ["1", "0.500000", "1.900000", "6", "20", "1.400000", "00:00:01.000"]
    ]
    assert "1 track, 1 event" in capsys.readouterr().out


def test_every_column_is_explained():
    manual = (Path(__file__).parents[2] / "docs/tracking.md").read_text(encoding="utf-8")
    assert [column for column in (*OBJECT_COLUMNS, *EVENT_COLUMNS) if f"`{column}`" not in manual] == []


def test_only_the_last_background_is_drawn(method):
    drawn, apply = [], method.apply
    method.apply = lambda frame, _: Result(frame, apply(frame).mask, lambda: drawn.append(1) or ground())
    assert run("--outputs objects,events") == 0
    assert (len(drawn), Path("out/background.png").exists()) == (1, True)
    assert {row["reconstruction_psnr"] for row in read_log(Path("out"))} == {""}
    write_still(Path("truth.png"), ground())
    assert run("--outputs events --true-background truth.png") == 0
    assert read_summary(Path("out"))["mean_background_psnr"] == 100


def test_the_overlay_has_boxes_only_with_objects(method):
    overlays = []
    for outputs in ("overlay,events", "overlay,objects"):
        assert run(f"--outputs {outputs} --format png --max-frames 21") == 0
        overlays.append(read_stills(Path("out/overlay"))[20])
    is_drawn = (overlays[0] != overlays[1]).any(axis=2)
    assert is_drawn[19:33, [19, 32]].all()
    assert is_drawn[10:19, 19:25].all()  # the number
    assert not is_drawn[20:32, 20:32].any()


def test_a_live_event_is_on_disk_before_the_input_ends(method):
    seen = []
    method.before_frame = lambda number: (
        number == 58
        and seen.append((len(rows("events.csv")), len(read_video(Path("out/clips/event_0001.mp4"))[0])))
    )
    with Path("clip.mkv").open("rb") as file:
        run_job(RunOptions(outputs="events,clips").job(Pipe(os.dup(file.fileno())), Path("out")))
    assert seen == [(1, 15)]


def test_an_interruption_ends_the_open_event_and_its_clip(method):
    method.before_frame = lambda number: number == 20 and signal.raise_signal(signal.SIGINT)
    assert run("--outputs objects,events,clips") == 130
    assert [row[3:5] for row in rows("events.csv")] == [["11", "20"]]
    assert len(rows("objects.csv")) == len(read_video(Path("out/clips/event_0001.mp4"))[0]) == 10


def test_a_batch_notices_a_changed_setting_and_a_lost_clip(method):
    options = RunOptions(outputs="objects,events,clips")
    job = options.job(Path("clip.mkv"), Path("out"))
    perform(job, lambda *_: None, Event())
    assert remaining_work(job).status is JobStatus.SKIPPED
    assert (
        "(event_gap, zone_gap)"
        in remaining_work(replace(options, event_gap=5.0).job(job.input, job.output)).error
    )
    Path("out/clips/event_0001.mp4").unlink()
    assert remaining_work(job) == replace(job, overwrite=True)


@pytest.mark.parametrize("flags", ["--event-gap -1", "--min-event nan", "--event-padding inf"])
def test_a_bad_setting_is_wrong_usage(flags, capfd):
    assert run(f"--outputs events {flags}") == 2
    assert "a number of seconds" in capfd.readouterr().err


def test_a_setting_of_events_warns_without_them(method):
    assert run("--outputs objects --event-gap 3") == 0
    assert read_summary(Path("out"))["warnings"] == ["--event-gap was ignored: no output needs events."]


@pytest.mark.parametrize("choice", ["--method knn", "--config paper"])
@pytest.mark.parametrize(("flags", "events"), [("", 1), ("--min-area 400", 0)])
@pytest.mark.slow
def test_another_method_finds_events_and_follows_min_area(choice, flags, events):
    # The paper's weights need more pixels than the usual clip has.
    write_video(Path("clip.mkv"), [ground(320, 240)] * 10 + moving_square(15, 320, 240))
    assert run(f"--outputs events {choice} --event-gap 1 {flags}") == 0
    codes = [notice["code"] for notice in read_summary(Path("out"))["notices"]]
    assert (len(rows("events.csv")), codes) == (events, [] if events else ["nothing_found"])


@pytest.mark.parametrize(
    ("outputs", "words"), [("mask", "was ignored"), ("mask,objects", "not in paper's mask")]
)
def test_a_mask_that_does_not_follow_min_area_gets_a_warning(method, outputs, words):
    assert run(f"--outputs {outputs} --config paper --min-area 9 --max-frames 1") == 0
    [warning] = read_summary(Path("out"))["warnings"]
    assert words in warning


@pytest.mark.parametrize("choice", ["bgsep", "knn", "mog2 --camera moving"])
@pytest.mark.parametrize(("top", "events"), [(10, 1), (40, 0)])
@pytest.mark.slow
def test_events_follow_the_region(choice, top, events):
    write_still(Path("roi.png"), np.pad(np.full((64 - top, 96), 255, np.uint8), ((top, 0), (0, 0))))
    assert run(f"--outputs events --roi roi.png --max-frames 30 --method {choice}") == 0
    assert len(rows("events.csv")) == events


def test_individuals_limit_the_numbers_and_another_count_is_told(method):
    write_video(Path("clip.mkv"), FRAMES * 3)
    assert run("--outputs objects --individuals 1") == 0
    assert ({row[2] for row in rows("objects.csv")}, len(rows("objects.csv"))) == ({"1"}, 45)
    [notice] = read_summary(Path("out"))["notices"]
    assert (notice["code"], "135 of 180 frames" in notice["text"]) == ("other_count", True)


@pytest.mark.parametrize(("flags", "is_advised"), [("", True), ("--plate plate.png", False)])
def test_a_plate_is_advised_only_to_a_run_without_one(method, flags, is_advised):
    write_video(Path("clip.mkv"), FRAMES * 3)
    cv2.imwrite("plate.png", ground())
    assert run(f"--outputs objects --individuals 1 {flags}") == 0
    [text] = read_summary(Path("out"))["warnings"]
    assert ("--plate auto" in text) == is_advised


@pytest.mark.parametrize(("flags", "is_kept"), [("", False), ("--individuals 1", True)])
@pytest.mark.slow
def test_an_individual_that_rests_is_never_absorbed(flags, is_kept):
    walk = moving_square(15)
    write_video(Path("clip.mkv"), [ground()] * 10 + walk + walk[-1:] * 400)
    assert run(f"--outputs objects --causal {flags}") == 0
    assert (rows("objects.csv")[-1][0] == "425") == is_kept
