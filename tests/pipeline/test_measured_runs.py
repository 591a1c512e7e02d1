"""The measures in whole runs: their files, the terminal, the overlay, the report, batches and Python."""

import csv
import os
import signal
from collections import deque
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from clips import (
    ground,
    moving_square,
    read_log,
    read_still,
    read_stills,
    read_summary,
    write_still,
    write_stills,
    write_video,
)

import bgsep
from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.outputs import summary, tables
from bgsep.outputs.drawing import draw_shapes, track_colour
from bgsep.outputs.heatmap import heat_picture
from bgsep.pipeline.recorder import run_job
from bgsep.result import Bearing, bearing_of, set_bearing
from bgsep.scene import Scale, Scene, line_of, zone_of
from bgsep.stages import chain, measures
from bgsep.stages.stage import Stage, Total, Tracked
from bgsep.tracking.measures.records import Heatmap
from bgsep.video.live.inputs import Pipe

# The square's centre goes from x 6 to 64, at y 26, in 2.9 s.
FRAMES = moving_square(30)
SHAPES = "--line gate=41,0,41,64 --zone nest=20,10,30,50"
LINES, ZONES = {"gate": [(41, 0), (41, 64)]}, {"nest": [(20, 10), (30, 50)]}
ALL = "tracks,crossings,visits,heatmap"


class Late(Stage):
    """Gives each frame's objects late, and under other numbers than the result's own."""

    delay = 12

    def __init__(self, setup):
        super().__init__(setup)
        self.held = deque()

    def process(self, item):
        objects = replace(item.result.objects, track=item.result.objects.track + 6)
        self.held.append(Tracked(item.moment, objects, bearing_of(item.result)))
        if len(self.held) > self.delay:
            item.findings.append(self.held.popleft())

    def finish(self, findings):
        findings += [*self.held, Total("tracks", 1)]


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch, method):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", FRAMES)
    late = chain.Row(f"{__name__}:Late", gives="tracked", needs=("objects",))
    monkeypatch.setattr(chain, "STAGES", [late if row.gives == "tracked" else row for row in chain.STAGES])


def run(flags, *more, name="clip.mkv"):
    return main(["run", name, "-o", "out", "--overwrite", *flags.split(), *more])


def lines(name):
    return Path("out", name).read_text(encoding="utf-8").splitlines()


def notices():
    return [(notice["code"], notice["text"]) for notice in read_summary(Path("out"))["notices"]]


def test_the_tables_and_the_totals(capsys):
    assert run(f"--outputs {ALL} {SHAPES}") == 0
    assert lines("tracks.csv") == [
        "track,start_s,end_s,distance,mean_speed,moving_s,unit",
        "7,0.000000,2.900000,58.000000,20.000000,2.900000,px",
    ]
    assert lines("crossings.csv") == ["line,track,frame,time_s,direction", "gate,7,19,1.800000,right"]
    assert lines("visits.csv") == ["zone,track,start_s,end_s,duration_s", "nest,7,0.700000,1.200000,0.500000"]
    cells = list(csv.DictReader(lines("heatmap.csv")))
    assert {(cell["top"], cell["height"]) for cell in cells} == {("24", "4")}
    assert sum(float(cell["seconds"]) for cell in cells) == pytest.approx(2.9)
    stored = read_summary(Path("out"))
    assert (stored["distance"], stored["unit"], stored["warnings"]) == (58, "px", [])
    assert stored["crossings"] == {"gate": {"right": 1, "left": 0}}
    assert stored["visits"] == {"nest": {"visits": 1, "seconds": 0.5}}
    assert summary.read_summary(Path("out/summary.json")).visits["nest"].seconds == 0.5
    shown = capsys.readouterr().out
    assert all(text in shown for text in ("58 px in all", "gate: 1 right, 0 left", "nest: 1 visit, 0.5 s"))


def test_every_column_is_explained():
    manual = (Path(__file__).parents[2] / "docs/measures.md").read_text(encoding="utf-8")
    columns = *tables.TRACK_COLUMNS, *tables.CROSSING_COLUMNS, *tables.VISIT_COLUMNS, *tables.HEATMAP_COLUMNS
    assert [column for column in columns if f"`{column}`" not in manual] == []


def test_a_scene_follows_a_recording_of_another_size():
    scale = Scale(((0, 0), (40, 0)), 10, "=cm")
    scene = Scene(lines=(line_of("gate", [(82, 0), (82, 128)]),), scale=scale, size=(192, 128))
    job = RunOptions().job(Path("clip.mkv"), Path("out"))
    run_job(replace(job, scene=scene, outputs=("tracks", "crossings")))
    assert lines("tracks.csv")[1].endswith(",29.000000,10.000000,2.900000,'=cm")
    assert lines("crossings.csv")[1:] == ["gate,7,19,1.800000,right"]


@pytest.mark.parametrize(("output", "flag"), [("crossings", "--line"), ("visits", "--zone")])
def test_a_measure_without_its_shape_is_refused_before_any_work(output, flag, method, capfd):
    assert run(f"--outputs {output}") == main(["batch", "clip.mkv", "-o", "out", "--outputs", output]) == 2
    assert capfd.readouterr().err.count(flag) == 2
    assert not (method.applied or Path("out").exists())


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("crossings --line a=200,0,200,64", "line_off_picture", "wholly off the 96x64"),
        ("crossings --line a=0,30,640,30", "line_off_picture", "mostly off"),
        ("crossings --line a=80,0,80,64 --roi left.png", "line_empty", "outside the region"),
        ("overlay --zone a=90,0,200,64", "zone_off_picture", "mostly off"),
        ("visits --zone a=0,0,9,9,20,20", "zone_empty", "encloses nothing"),
        ("visits,events --zone a=200,0,300,64", "zone_off_picture", "wholly off"),
        ("tracks --line a=41,0,41,64", "ignored", "--line was ignored"),
        ("tracks --zone a=0,0,9,9", "ignored", "--zone was ignored"),
    ],
)
def test_a_shape_that_can_count_nothing_gets_one_warning(flags, code, words):
    write_still(Path("left.png"), np.pad(np.full((64, 48), 255, np.uint8), ((0, 0), (0, 48))))
    assert run(f"--max-frames 5 --outputs {flags}") == 0
    assert [(each, words in text) for each, text in notices()] == [(code, True)]


def test_a_line_that_the_camera_leaves_gets_a_warning(method):
    apply = method.apply

    def panning(frame, time_s):
        result = apply(frame)
        set_bearing(result, Bearing(np.array([[1, 0, -20 * time_s], [0, 1, 0], [0, 0, 1]])))
        return result

    method.apply = panning
    assert run("--outputs crossings --line gate=41,0,41,64") == 0
    assert lines("crossings.csv")[1:] == ["gate,7,10,0.900000,right"]
    [(code, text)] = notices()
    assert code == "line_off_picture" and "from 00:00:02.100" in text


def overlay_of(flags, name="clip.mkv"):
    assert run(f"--format png --outputs overlay{flags}", name=name) == 0
    return np.array(read_stills(Path("out/overlay")))


@pytest.mark.parametrize("name", ["clip.mkv", "stills"])
def test_a_late_overlay_is_the_same_and_has_the_boxes_of_the_table(name, monkeypatch):
    write_stills(Path("stills"), FRAMES)
    flags = f",objects,visits {SHAPES} --start 0.2 --max-frames 24"
    late = overlay_of(flags, name)
    for row in csv.DictReader(lines("objects.csv")):
        bottom, left = int(row["top"]) + int(row["height"]), int(row["left"])
        assert tuple(late[int(row["frame"]) - 1, bottom, left]) == track_colour(int(row["track"]))
    monkeypatch.setattr(Late, "delay", 0)
    assert len(late) == 24 and np.array_equal(late, overlay_of(flags, name))


def test_the_overlay_counts_when_the_thing_is_clear_of_the_line():
    write_video(Path("clip.mkv"), moving_square(30, 192, 96))
    pictures = overlay_of(" --line gate=41,19,41,96")
    assert tuple(pictures[0, 60, 41]) == (0, 230, 255)
    label = pictures[:, :18, 68:]
    assert [number for number in range(2, 31) if (label[number - 1] != label[number - 2]).any()] == [21]


def test_an_overlay_of_zones_tracks_nothing(monkeypatch):
    monkeypatch.delattr(Late, "process")
    assert tuple(overlay_of(" --zone nest=60,40,90,60 --max-frames 2")[1, 50, 60]) == (255, 255, 255)
    assert notices() == []


def test_reading_again_keeps_the_warnings_of_the_input():
    write_stills(Path("stills"), FRAMES)
    Path("stills/frame20.png").write_bytes(b"damaged")
    assert len(overlay_of(",tracks", "stills")) == 29
    assert notices() == [("input", "Could not decode 1 of the 30 stills in stills: frame20.png.")]


def test_an_interruption_finishes_the_overlay_and_the_measures(method):
    method.before_frame = lambda number: number == 11 and signal.raise_signal(signal.SIGINT)
    assert run(f"--format png --outputs overlay,{ALL} {SHAPES}") == 130
    assert len(read_stills(Path("out/overlay"))) == len(read_log(Path("out"))) == 11
    assert lines("visits.csv")[1:] == ["nest,7,0.700000,1.000000,0.300000"]
    assert Path("out/heatmap.png").exists()


def test_a_live_input_is_not_read_again():
    options = RunOptions(outputs="overlay,crossings", line=["gate=41,0,41,64"])
    with Path("clip.mkv").open("rb") as file:
        done = run_job(options.job(Pipe(os.dup(file.fileno())), Path("out")))
    assert (done.frames, done.crossings) == (30, {"gate": {"right": 1, "left": 0}})


def test_shapes_are_drawn_where_the_camera_sees_them():
    scene = Scene((zone_of("a\udcff\0", [(-1e6, 90), (1e6, 1e6)]),), (line_of("b", [(50, 30), (50, 80)]),))
    picture = np.zeros((100, 100, 3), np.uint8)
    draw_shapes(picture, scene, Bearing(None))
    assert not picture.any()
    draw_shapes(picture, scene, Bearing(np.array([[1.0, 0, 20], [0, 1, 5], [0, 0, 1]])))
    assert picture[60].any(axis=1).nonzero()[0].tolist() == [70] and picture[95].all()


@pytest.mark.parametrize(("width", "height"), [(640, 360), (30, 900), (1, 1)])
def test_the_heat_map_has_its_colours_and_a_legend(width, height):
    seconds = np.zeros((-(-height // 10), -(-width // 10)))
    empty = heat_picture(Heatmap(seconds, 10), ground(width, height), Scene())
    seconds[-1, -1], seconds[0, 0] = 1, 50
    picture = heat_picture(Heatmap(seconds, 10), ground(width, height), Scene())
    assert picture[0, 0, 1] > 200 > empty[0, 0, 1]
    assert max(len(np.unique(row, axis=0)) for row in picture[-48::4]) > 100  # the legend's bar
    if width == 640:
        assert np.argwhere((picture != empty)[:height].any(axis=2))[[0, -1]].tolist() == [[0, 0], [359, 639]]


def test_the_heat_maps_numbers_keep_the_rules_of_the_folder(capfd):
    Path("out").mkdir()
    Path("out/heatmap.csv").write_text("mine")
    assert main(["run", "clip.mkv", "-o", "out", "--outputs", "heatmap"]) == 1
    assert "(heatmap.csv)" in capfd.readouterr().err
    assert run("--outputs heatmap") == 0
    assert read_still(Path("out/heatmap.png")).shape[1] >= 320
    assert run("--outputs none") == 0
    assert not list(Path("out").glob("heatmap.*"))


@pytest.mark.slow
def test_the_report_has_the_totals_and_names_stay_text():
    name = "=<script>門é"
    shapes = "--line", f"{name}=41,0,41,64", "--zone", f"{name}=20,10,30,50"
    assert run("--outputs report,overlay,heatmap,crossings", *shapes) == 0
    assert lines("crossings.csv")[1].startswith(f"'{name},7,")
    page = " ".join(lines("report.html"))
    assert "<script>" not in page and page.count("<th>=&lt;script&gt;門é</th>") == 2
    texts = "1 right, 0 left", "<td>0.5 s</td>", "<b>58 px</b>", "<b>1</b> track", "Track 7,", "The heat map"
    assert [text for text in texts if text not in page] == []


@pytest.mark.slow
def test_a_batch_joins_each_table_and_notices_changes(jobs_run, capfd):
    write_video(Path("other.mkv"), FRAMES[::-1])

    def batch(flags):
        return main(["batch", "clip.mkv", "other.mkv", "-o", "out", *flags.split()])

    assert batch(f"--outputs {ALL} {SHAPES}") == 0
    assert "Crossings 2; listed in crossings.csv" in capfd.readouterr().out
    assert [line.rpartition(".mkv,")[2] for line in lines("crossings.csv")] == [
        "input,line,track,frame,time_s,direction",
        "gate,7,19,1.800000,right",
        "gate,7,13,1.200000,left",
    ]
    assert len(lines("tracks.csv")) == len(lines("visits.csv")) == 3 < len(lines("heatmap.csv"))
    (jobs_run[0].output / "heatmap.csv").unlink()
    assert batch(f"--outputs {ALL} {SHAPES}") == 0
    assert (len(jobs_run), len(lines("crossings.csv"))) == (3, 3)
    assert batch(f"--outputs {ALL} {SHAPES.replace('41', '45')}") == 1
    assert "other settings (lines)" in capfd.readouterr().err
    assert batch("--outputs none --overwrite") == 0
    assert [path.name for path in Path("out").glob("*.csv")] == ["batch.csv"]
    Path("out/tracks.csv").write_text("input,track,my notes")
    assert batch("--outputs tracks") == 1
    assert lines("tracks.csv") == ["input,track,my notes"]


@pytest.mark.parametrize("loops", [False, True])
def test_python_gives_the_same_measures(loops):
    run = bgsep.separate("clip.mkv", zones=ZONES, lines=LINES, events=False)
    if loops:
        next(run)
        with pytest.raises(bgsep.ConfigError, match="when the run ends"):
            _ = run.heatmap
        assert run.crossings == [] and len(list(run)) == 29
    [track], [crossing], [visit] = run.tracks, run.crossings, run.visits
    assert tuple(field.name for field in fields(track)) == tables.TRACK_COLUMNS
    assert (track.distance, crossing.frame, visit.duration_s) == pytest.approx((58, 19, 0.5))
    assert run.heatmap.seconds.sum() == pytest.approx(2.9)


def test_python_measures_only_when_it_is_asked(monkeypatch):
    assert len(bgsep.separate("clip.mkv", zones=ZONES, events=False).visits) == 1
    run = bgsep.separate("clip.mkv", measures=True)
    assert len(list(run)) == 30 and len(run.tracks) == 1
    for name, words in (("crossings", "need a line"), ("visits", "need a zone")):
        with pytest.raises(bgsep.ConfigError, match=words):
            getattr(run, name)
    monkeypatch.delattr(Late, "process")
    monkeypatch.delattr(measures, "Travels")
    run = bgsep.separate("clip.mkv", zones=ZONES)
    assert len(list(run)) == 30
    with pytest.raises(bgsep.ConfigError, match="measures=True"):
        _ = run.tracks


def test_python_warns_of_a_zone_off_the_picture():
    with pytest.warns(bgsep.InputWarning, match="wholly off"):
        assert bgsep.separate("clip.mkv", zones={"a": [(200, 0), (300, 9)]}, max_frames=2).visits == []
