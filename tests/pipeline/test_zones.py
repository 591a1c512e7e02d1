"""Events in regions and zones, in whole runs: from the flags to the tables, the clips and the terminal."""

import csv
import io
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from clips import ground, moving_square, read_stills, read_summary, read_video, write_still, write_video

import bgsep
from bgsep.cli import main

pytestmark = pytest.mark.usefixtures("in_empty_folder")

FRAMES = [ground()] * 10 + moving_square(40) + [ground()] * 10
ZONES = "--zone", "long=10,15,90,40", "--zone", "=short=40,15,46,40"


@pytest.fixture(autouse=True)
def clip(in_empty_folder):
    write_video(Path("clip.mkv"), FRAMES)


def run(*flags, name="clip.mkv"):
    return main(["run", name, "-o", "out", "--overwrite", *map(str, flags)])


def events(path="out/events.csv"):
    return list(csv.DictReader(io.StringIO(Path(path).read_text())))


def codes():
    return [notice["code"] for notice in read_summary(Path("out"))["notices"]]


@pytest.mark.parametrize("codec", ["ffv1", "mpeg4"], ids=["encoded", "copied"])
def test_zones_that_overlap_in_time_each_get_their_row_and_clip(method, codec, capsys):
    write_video(Path("clip.mkv"), FRAMES, codec=codec)
    assert run("--outputs", "events,clips", *ZONES) == 0
    rows = events()
    assert [(row["event"], row["zone"]) for row in rows] == [("1", "'=short"), ("2", "long")]
    assert sorted(path.name for path in Path("out/clips").iterdir()) == ["event_0001.mp4", "event_0002.mp4"]
    for row in rows:
        frames = read_video(Path(f"out/clips/event_000{row['event']}.mp4"))[0]
        wanted = read_video(Path("clip.mkv"))[0][int(row["start_frame"]) - 1 : int(row["end_frame"])]
        assert np.abs(np.array(frames, int) - wanted).mean(axis=(1, 2, 3)).max() < 3
    assert f"1 {rows[0]['timecode']} to 00:00:03.200 in =short" in capsys.readouterr().out


@pytest.mark.slow
def test_the_report_has_a_picture_of_each_zones_event(method):
    assert run("--outputs", "report", *ZONES) == 0
    page = Path("out/report.html").read_text()
    assert "Event 1</b> in =short" in page
    assert "Event 2</b> in long" in page


@pytest.mark.parametrize(
    "zone",
    ["door", "=1,2,3,4", "a=1,2", "a=1,2,3", "a=1,2,3,x", "a=1,2,3,nan", "a=1,2,3,1e30", "long=1,2,3,4"],
)
def test_a_bad_zone_is_wrong_usage(zone, capsys):
    assert run("--outputs", "events", "--zone", "long=0,0,9,9", "--zone", zone) == 2
    assert "zone" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("zone", "expected"),
    [
        ("a=200,0,300,50", ["zone_off_picture"]),
        ("a=80,0,400,60", ["zone_off_picture"]),
        ("a=5,5,5,50", ["zone_empty"]),
        ("a=0,0,9,9,18,18", ["zone_empty"]),
        ("a=0,45,96,64", []),
    ],
)
def test_a_useless_zone_is_a_warning_and_a_quiet_one_is_not(method, zone, expected):
    assert run("--outputs", "events", "--zone", zone) == 0
    assert codes() == expected


def test_a_zone_without_events_is_a_warning(method):
    assert run("--outputs", "mask", "--zone", "a=0,0,9,9") == 0
    assert codes() == ["ignored"]


@pytest.mark.slow
def test_a_region_narrower_than_a_thing_has_its_event_and_keeps_its_layers():
    region = np.zeros((64, 96), np.uint8)
    region[18:34, 40:44] = 255
    flags, found, masks = ("--roi", write_still(Path("roi.png"), region), "--format", "png"), [], []
    for outputs in ("events", "events,mask", "mask"):
        assert run("--outputs", outputs, *flags) == 0
        found += [[(row["start_frame"], row["end_frame"]) for row in events()]] if "events" in outputs else []
        masks += [read_stills(Path("out/mask"))] if "mask" in outputs else []
    assert found[0] == found[1] == [("25", "32")]
    np.testing.assert_array_equal(*masks)


@pytest.mark.parametrize("codec", ["ffv1", "libx264"], ids=["encoded", "copied"])
def test_a_clip_of_held_frames_has_the_length_asked_for_and_the_recordings_date(method, codec):
    times_ms = [0, *range(20_000, 21_600, 100), 50_000]
    with av.open("held.mkv", "w") as file:
        file.metadata["creation_time"] = "2021-01-23T03:04:05Z"
        stream = file.add_stream(codec, 10, width=96, height=64, pix_fmt="yuv420p")
        stream.codec_context.time_base = Fraction(1, 1000)
        for image, time_ms in zip([ground(), *moving_square(15), ground(), ground()], times_ms, strict=True):
            frame = av.VideoFrame.from_ndarray(image, "bgr24")
            frame.pts = time_ms
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
    assert run("--outputs", "clips", "--event-padding", 3, name="held.mkv") == 0
    with av.open("out/clips/event_0001.mp4") as file:
        assert file.duration / av.time_base == pytest.approx(7.5, abs=0.25)
        assert file.metadata["creation_time"].startswith("2021-01-23T03:04:22")
        assert [frame.time for frame in file.decode(video=0)][:2] == pytest.approx([0, 3])
    assert codes() == []


@pytest.mark.usefixtures("method", "jobs_run")
def test_a_batch_joins_the_events_of_all_its_files(capsys):
    write_video(Path("empty.mkv"), FRAMES[:5])
    write_video(Path("other.mkv"), FRAMES[5:])
    command = ["batch", "clip.mkv", "empty.mkv", "other.mkv", "-o", "all", "--outputs", "events"]
    for _ in ("done", "skipped"):
        assert main(command) == 0
        rows = [(Path(row["input"]).name, row["start_frame"]) for row in events("all/events.csv")]
        assert rows == [("clip.mkv", "11"), ("other.mkv", "6")]
        assert "2, in 2 of the inputs" in capsys.readouterr().out
    assert main([*command, "--zone", "a=0,0,9,9"]) == 1
    assert "other settings (zones)" in capsys.readouterr().err
    Path("all/events.csv").write_text("mine")
    assert (main(command), Path("all/events.csv").read_text()) == (1, "mine")


def test_separate_gives_the_commands_events_and_its_length_and_rate(method):
    assert run("--outputs", "events", "--zone", "a=40,15,46,40", "--event-padding", 0.5) == 0
    options = {"zones": {"a": [(40, 15), (46, 40)]}, "event_padding": 0.5}
    results = bgsep.separate("clip.mkv", **options)
    assert (len(results), results.frame_count, results.fps) == (60, 60, 10)
    for result in results:
        result.frame[:] = 255  # The caller may draw on it.
    assert repr(result) == "<Result: frame 60, 5.900 s, 96x64, 0.0% foreground>"
    assert results.events == bgsep.separate("clip.mkv", **options).events
    [event], [row] = results.events, events()
    assert (event.zone, event.start_frame, event.end_frame) == (
        "a",
        int(row["start_frame"]),
        int(row["end_frame"]),
    )


def test_separate_keeps_the_open_event_when_it_is_closed_and_says_when_it_has_none(method):
    results = bgsep.separate("clip.mkv")
    while next(results).number < 30:
        pass
    assert [(event.number, event.start_frame) for event in results.events] == [(0, 11)]
    results.close()
    assert [(event.number, event.end_frame) for event in results.events] == [(1, 30)]
    with pytest.raises(bgsep.ConfigError, match="events=False"):
        _ = bgsep.separate("clip.mkv", events=False).events
    with pytest.raises(bgsep.ConfigError, match="did you mean sensitivity"):
        bgsep.separate("clip.mkv", sensitivty=2)
    with pytest.warns(bgsep.InputWarning, match="--min-event dropped 1"):
        assert bgsep.separate("clip.mkv", min_event=9.0).events == []
