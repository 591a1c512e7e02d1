"""`--join` reads several files as one recording."""

from pathlib import Path

import numpy as np
import pytest
from clips import read_summary, read_video
from encoded import encode
from films import Beeps, Pictures, heard, write_film
from long_runs import FRAMES, SHAPES, assert_same_tables, run, table, walkers
from scenes import draw_box, film

from bgsep.span import Span
from bgsep.video.files.joined import JoinedSource
from bgsep.video.files.seams import lay_out

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def split(*bounds, names="abc"):
    """Files of these stretches of the walkers."""
    return [
        write_film(Path(f"{name}.mp4"), Pictures(walkers()[slice(*each)]))
        for name, each in zip(names, bounds, strict=False)
    ]


@pytest.mark.parametrize("repeated", [0, 1, 2, 10])
def test_each_frame_comes_once(repeated):
    source = JoinedSource(lay_out(split((80, 110), (110 - repeated, 140))))
    frames = list(source.frames())
    assert [frame.time_s for frame in frames] == pytest.approx(np.arange(60) / 10)
    assert np.abs(np.subtract([frame.image for frame in frames], walkers()[80:140], dtype=int)).mean() < 3
    assert [text.split()[0] for text in source.warnings] == [str(repeated)] * bool(repeated)
    file, time_s = source.locate(3.5)
    assert (file.name, time_s) == ("b.mp4", pytest.approx(0.5 + repeated / 10))


def test_a_still_scene_loses_no_frame():
    files = [write_film(Path(name), Pictures(walkers()[:1] * 10)) for name in ("a.mp4", "b.mp4")]
    source = JoinedSource(lay_out(files))
    assert (len(list(source.frames())), source.warnings) == (20, [])


def test_a_span_and_samples_cross_seams():
    source = JoinedSource(lay_out(split((80, 100), (100, 120), (120, 140))), Span(2.5, 4.5))
    assert (source.origin_s, len(list(source.frames()))) == (pytest.approx(2.5), 20)
    assert [frame.time_s for frame in source.sample_frames(4)] == pytest.approx([0, 0.5, 1, 1.5])


def test_a_wrong_order_is_told_by_pictures_names_or_dates():
    first, second = split((80, 110), (110, 140))
    assert "b.mp4 seems to go on from a.mp4" in lay_out([second, first]).warnings[0]
    assert "lower number" in lay_out(split((0, 3), (0, 3), names=["take10", "take9"])).warnings[0]
    for name, hour in (("a.mp4", 11), ("b.mp4", 10)):
        date = {"creation_time": f"2024-01-01T{hour}:00:00Z"}
        encode(
            Path(name),
            walkers()[:3],
            prepare=lambda stream, date=date: stream.container.metadata.update(date),
        )
    assert "b.mp4 was recorded before a.mp4" in lay_out([first, second]).warnings[0]


@pytest.mark.parametrize(
    ("inputs", "status", "cause"),
    [
        ("--join a.mp4 small.mp4", 1, "small.mp4 is 80x60, but a.mp4 is 160x120"),
        ("--join a.mp4 a.mp4", 1, "given twice"),
        ("--join a.mp4 b.mp4", 1, "b.mp4 does not exist"),
        ("--join a.mp4 0", 2, "takes video files"),
        ("a.mp4 small.mp4", 2, "add --join"),
    ],
)
def test_what_is_no_recording_is_refused(inputs, status, cause, capsys):
    split((0, 3))
    write_film(Path("small.mp4"), Pictures([frame[:60, :80].copy() for frame in walkers()[:3]]))
    assert run(inputs, "out") == status
    assert cause in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.slow
def test_a_seam_is_no_motion():
    """The exposure steps at each seam, and a thing has been parked during the frames that one lacks."""
    for name, gain, is_parked in (("a", 1, False), ("b", 1.4, False), ("c", 0.7, False), ("d", 0.7, True)):
        draw = (
            (lambda picture, index: draw_box(picture, 60, 40)) if is_parked else lambda picture, index: None
        )
        frames = film(50, draw, light=lambda picture, index, gain=gain: picture * gain)[0]
        write_film(Path(f"{name}.mp4"), Pictures(frames))
    assert run("--join a.mp4 b.mp4 c.mp4 d.mp4", "out", "--outputs events") == 0
    assert table("out", "events") == []


@pytest.mark.slow
def test_events_clips_and_sound_cross_seams_with_any_number_of_workers(chunks_run):
    for name, (first, last), beeps_s in (
        ("a", (0, 100), [1]),
        ("b", (95, 190), [0.1, 1.5]),
        ("c", (190, FRAMES), [3]),
    ):
        write_film(
            Path(f"{name}.mp4"), Pictures(walkers()[first:last]), Beeps(beeps_s, to_s=(last - first) / 10)
        )
    flags = f"--outputs overlay,events,clips,crossings {SHAPES}"
    assert (
        run("--join a.mp4 b.mp4 c.mp4", "one", flags) == run("--join ?.mp4", "many", f"{flags} --jobs 2") == 0
    )
    assert_same_tables("many", "one", ["events", "crossings"])
    for folder in map(Path, ("one", "many")):
        summary, events = read_summary(folder), table(folder, "events")
        assert (summary["frames"], list(summary["joined"].values())) == (FRAMES, [0, 10, 19])
        assert heard(folder / "overlay.mp4")[0] == pytest.approx([1, 11, 22], abs=0.01)
        assert [event["file"] for event in events] == ["a.mp4", "c.mp4"]
        assert float(events[1]["file_time_s"]) == pytest.approx(float(events[1]["start_s"]) - 19)
        for event, beep_s in zip(events, (11, 22), strict=True):
            clip = folder / f"clips/event_000{event['event']}.mp4"
            # A copy also holds the later frames that its last ones depend on.
            assert 1 <= len(read_video(clip)[0]) - (int(event["end_frame"]) - int(event["start_frame"])) <= 4
            assert heard(clip)[0] == pytest.approx([beep_s - float(event["start_s"])], abs=0.03)
    assert len(chunks_run) == 2
