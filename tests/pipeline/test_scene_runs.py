"""A scene file in whole runs and batches, and its ignored areas."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from clips import ground, moving_square, read_stills, read_summary, square_mask, write_still, write_video

import bgsep
from bgsep.batch.resume import remaining_work
from bgsep.cli import main
from bgsep.frames import Frame
from bgsep.result import Bearing, Result, set_bearing
from bgsep.scene import Scene, zone_of
from bgsep.stages.chain import Chain
from bgsep.stages.stage import Separated, Setup

pytestmark = pytest.mark.usefixtures("in_empty_folder")

FRAMES = [ground()] * 10 + moving_square(40) + [ground()] * 10
PATH = "[ignore]\npath = [[0, 20], [96, 32]]"  # just what the square crosses
LEFT = "size = [192, 128]\n[ignore]\nleft = [[0, 0], [96, 128]]"


@pytest.fixture(autouse=True)
def clip(in_empty_folder):
    write_video(Path("clip.mkv"), FRAMES)


def scene(text, name="scene.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def run(text, *flags):
    return main(["run", "clip.mkv", "-o", "out", "--overwrite", "--scene", scene(text), *map(str, flags)])


def table(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def region(left, right):
    mask = np.zeros((64, 96), np.uint8)
    mask[:, left:right] = 255
    return write_still(Path("roi.png"), mask)


def test_the_summary_has_the_scaled_shapes_and_those_of_the_flags(method):
    text = 'size = [192, 128]\n[zones]\n"入口" = [[80, 30], [92, 30], [92, 80]]'
    assert run(text, "--outputs", "events", "--line", "gate=5,0,5,64") == 0
    assert [row["zone"] for row in table("out/events.csv")] == ["入口"]
    assert read_summary(Path("out"))["scene"] == {
        "size": [96, 64],
        "zones": {"入口": [[40, 15], [46, 15], [46, 40]]},
        "lines": {"gate": [[5, 0], [5, 64]]},
        "ignore": {},
        "scale": None,
    }


MEASURED = """size = [192, 128]
[zones]
middle = [[70, 0], [120, 128]]
[lines]
gate = [[96, 0], [96, 128]]
[scale]
points = [[0, 0], [20, 0]]
length = 5
unit = "cm"
"""


def test_its_shapes_measure_as_those_of_the_flags_do_but_in_its_unit():
    outputs = "--outputs", "tracks,crossings,visits,heatmap,overlay,report"
    assert run(MEASURED, *outputs) == 0
    shapes = "--zone", "middle=35,0,60,64", "--line", "gate=48,0,48,64"
    assert main(["run", "clip.mkv", "-o", "flags", *shapes, *outputs]) == 0
    for name in ("crossings", "visits"):
        assert table(f"out/{name}.csv") == table(f"flags/{name}.csv") != []
    (scaled,), (plain,) = table("out/tracks.csv"), table("flags/tracks.csv")
    assert (scaled["unit"], plain["unit"]) == ("cm", "px")
    assert float(scaled["distance"]) == pytest.approx(float(plain["distance"]) / 2, rel=0.01)


def test_its_lines_imply_the_measures_in_a_loop():
    results = bgsep.separate("clip.mkv", scene=scene(MEASURED))
    assert sum(1 for _ in results) == len(FRAMES)
    assert [(crossing.line, crossing.direction) for crossing in results.crossings] == [("gate", "right")]
    assert [visit.zone for visit in results.visits] == ["middle"]
    assert [track.unit for track in results.tracks] == ["cm"]


def test_a_batch_measures_again_when_a_line_moves():
    def crossing_time(text, *flags):
        arguments = "clip.mkv", "-o", "all", "--scene", scene(text), "--outputs", "crossings", *flags
        assert main(["batch", *arguments]) == 0
        (row,) = table("all/crossings.csv")
        return float(row["time_s"])

    assert crossing_time(MEASURED) < crossing_time(MEASURED.replace("[96,", "[116,"), "--overwrite")


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("[ignor]", [], "did you mean ignore"),
        (f"size = [96, 54]\n{PATH}", [], "other proportions"),
        ("[zones]\na = [[0, 0], [9, 9]]", ["--zone", "a=1,1,5,5"], "2 zones are named 'a'"),
        ("[ignore]\na = [[0, 0], [50, 63]]\nb = [[50, 0], [95, 63]]", [], "cover the whole 96x64 picture"),
        (LEFT, ["--roi", "roi.png"], "cover the whole region"),
    ],
)
def test_a_useless_scene_is_wrong_usage_before_any_work(text, flags, message, capsys, monkeypatch):
    monkeypatch.delattr("bgsep.pipeline.methods.with_found_plate")
    region(10, 40)
    assert run(text, *flags) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("[ignore]\na = [[200, 0], [300, 50]]", "The ignored area 'a' covers nothing"),
        ("[ignore]\na = [[5, 5], [5, 50]]", "The ignored area 'a' covers nothing"),
        (f"{PATH}\n[zones]\na = [[5, 22], [50, 30]]", "The zone 'a' lies wholly in an ignored area"),
        (f"{PATH}\n[lines]\na = [[5, 22], [50, 30]]\nb = [[5, 0], [5, 64]]", "The line 'a' lies wholly"),
        ("[zones]\na = [[5, 22], [50, 30]]", "--scene was ignored"),
    ],
)
def test_a_shape_that_does_nothing_is_a_warning(method, text, warning):
    assert run(text, "--outputs", "none", "--max-frames", 2) == 0
    [given] = read_summary(Path("out"))["warnings"]
    assert given.startswith(warning)


def test_nothing_in_an_ignored_area_is_foreground_an_object_or_an_event(method):
    assert run(PATH, "--outputs", "mask,background,objects,events", "--format", "png") == 0
    assert not np.any(read_stills(Path("out/mask")))
    np.testing.assert_array_equal(read_stills(Path("out/background")), FRAMES)
    assert table("out/objects.csv") == table("out/events.csv") == read_summary(Path("out"))["warnings"] == []


def test_ignored_areas_are_taken_out_of_the_region_and_of_zones(method):
    zones = "--zone", "across=30,0,60,64", "--zone", "hidden=0,10,40,60"
    assert run(LEFT, "--outputs", "mask,events", "--format", "png", "--roi", region(20, 70), *zones) == 0
    assert np.flatnonzero(np.any(read_stills(Path("out/mask")), axis=(0, 1))).tolist() == list(range(48, 70))
    [event] = table("out/events.csv")
    assert event["zone"] == "across"
    assert int(event["start_frame"]) == pytest.approx(30, abs=1)  # when the square reaches x = 48


def test_an_ignored_area_does_not_split_the_pictures_event_as_a_region_would(method):
    [event] = bgsep.separate("clip.mkv", scene=scene("[ignore]\npost = [[30, 0], [60, 64]]")).events
    assert (event.start_frame, event.end_frame) == (11, 50)


@pytest.mark.parametrize("name", ["bgsep", "mog2"])
@pytest.mark.slow
def test_any_method_keeps_its_mask_outside_an_ignored_area(name):
    write_video(Path("planes.mp4"), FRAMES, codec="libx264")
    plain, confined = (
        np.array([result.mask for result in bgsep.separate("planes.mp4", method=name, scene=file)])
        for file in (None, scene(LEFT))
    )
    assert plain[..., :48].any() and plain[..., 48:].any() and not confined[..., :48].any()
    np.testing.assert_array_equal(confined[..., 48:], plain[..., 48:])


def through_stages(frames, masks, area, shift=0):
    """The masks and the count of events, if the scene lies `shift` pixels to the left after frame 1."""
    setup = Setup(bgsep.load_config(), fps=10, scene=Scene(ignore=(zone_of("a", area),)))
    chain, confined = Chain({"events"}, setup), []
    for index, (frame, mask) in enumerate(zip(frames, masks, strict=True)):
        result = Result(frame, mask, frame.copy)
        if index and shift:
            set_bearing(result, Bearing(np.array([[1, 0, -shift], [0, 1, 0], [0, 0, 1.0]])))
        confined.append(chain.process(Separated(index + 1, Frame(frame, index / 10), result)).result.mask)
    return np.array(confined), dict(total for total in chain.finish() if isinstance(total, tuple))["events"]


def test_an_ignored_area_stays_on_the_scene_and_new_ground_is_not_ignored():
    frames, masks = moving_square(40), np.array([square_mask(index) for index in range(40)])
    confined, events = through_stages(frames[:15], masks[:15], [(50, 0), (96, 64)], shift=50)
    assert (confined[1:].any(), events) == (False, 0)
    confined, events = through_stages(frames[24:], masks[24:], [(40, 0), (96, 64)], shift=50)
    assert (np.array_equal(confined[1:], masks[25:]), events) == (True, 1)


def test_what_moves_along_the_edge_of_an_ignored_area_is_no_event_in_a_large_frame():
    masks = np.zeros((12, 480, 640), np.uint8)
    for index, mask in enumerate(masks):
        mask[201:207, 100 + 10 * index : 130 + 10 * index] = 255
    frames = [np.where(mask[..., None], np.uint8(240), ground(640, 480)) for mask in masks]
    assert through_stages(frames, masks, [(0, 0), (9, 9)])[1] == 1
    assert through_stages(frames, masks, [(0, 201), (640, 207)])[1] == 0


@pytest.mark.parametrize(
    ("command", "name"),
    [("run", "out/frames.csv"), ("batch", "out/batch.csv"), ("batch", "out/clip.mkv_bgsep/job.json")],
)
def test_results_never_replace_the_scene_file(method, jobs_run, command, name):
    Path(name).parent.mkdir(parents=True)
    assert main([command, "clip.mkv", "-o", "out", "--overwrite", "--scene", scene(PATH, name)]) == 1
    assert Path(name).read_text() == PATH


def test_a_batch_notices_other_shapes_and_fails_other_proportions_alone(method, jobs_run, capsys):
    write_video(Path("wide.mkv"), moving_square(3, 128, 64))
    command = [
        "batch",
        "clip.mkv",
        "wide.mkv",
        "-o",
        "all",
        "--outputs",
        "none",
        "--max-frames",
        "3",
        "--scene",
    ]

    def statuses(*arguments):
        assert main([*command, *arguments]) == 1
        return [row["status"] for row in table("all/batch.csv")]

    assert statuses(scene(LEFT)) == ["done", "failed"]
    assert "wide.mkv: The scene was drawn on a 192x128 picture" in capsys.readouterr().err
    assert statuses(scene(f"# the same\n{LEFT}", "moved.toml")) == ["skipped", "failed"]
    assert statuses(scene(LEFT.replace("96", "90"))) == ["failed", "failed"]
    assert "other settings (scene)" in capsys.readouterr().err
    assert statuses("scene.toml", "--overwrite") == ["done", "failed"]


def test_a_worker_needs_no_scene_file_and_knows_its_own_unrecorded_results(method, jobs_run):
    assert main(["batch", "clip.mkv", "-o", "all", "--outputs", "none", "--scene", scene(LEFT)]) == 0
    [job] = jobs_run
    Path("scene.toml").unlink()
    assert remaining_work(job).status == "skipped"
    record = job.output / "job.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"results": None}))
    assert remaining_work(job).overwrite
    assert "no batch made" in remaining_work(replace(job, scene=job.scene._replace(size=(96, 64)))).error


@pytest.mark.parametrize("command", ["run", "batch", "evaluate", "compare"])
def test_a_command_offers_all_the_flags_of_a_scene_or_none(command, capsys):
    assert main([command, "--help"]) == 0
    text = capsys.readouterr().out
    offered = {f"{flag} " in text for flag in ("--zone", "--line", "--scene", "--individuals")}
    assert offered == {command != "compare"}
