"""After a long pause, all that points into the input has the input's own times. Repairs are warned of."""

import csv
from pathlib import Path

import av
import pytest
from clips import read_summary, read_video
from films import Beeps, Pictures, heard, write_film
from walks import FRAMES, WALKS, assert_shows, clips_of

from bgsep.cli import main
from bgsep.video.opening import open_source
from bgsep.video.source import Clock, with_pauses

pytestmark = pytest.mark.usefixtures("in_empty_folder", "method")

DAY_S = 86_400


def paused(name, at, pause_s, codec="libx264", sound=None):
    """The recording stops before this frame, and so does any sound, which beeps as frame 80 is shown."""
    times_s = [index / 10 + pause_s * (index >= at) for index in range(len(FRAMES))]

    class PausedBeeps(Beeps):
        def packets(self, stream):
            for packet in super().packets(stream):
                if packet.pts * packet.time_base >= at / 10:
                    packet.pts = packet.dts = packet.pts + round(pause_s / packet.time_base)
                yield packet

    tracks = [PausedBeeps([8], to_s=11, codec=sound, rate=8000)] if sound else []
    return write_film(Path(name), Pictures(FRAMES, times_s=times_s, codec=codec), *tracks)


def timecodes():
    with Path("out/events.csv").open() as file:
        return [row["timecode"] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0, 1, 9000, 9001], [0, 1, 9000, 9001]),
        ([0, 9000, 20_000, 20_001], [0, 9000, 20_000, 20_001]),
        ([0, 9000, 9001, 3, 4], [0, 1, 2, 3, 4]),
        ([0, 1, 9000], [0, 1, 2]),
        ([0, 1.7e9, 1.7e9 + 1], [0, 1, 2]),
    ],
)
def test_a_leap_is_a_pause_only_if_the_next_frames_go_on_from_it(stamps, expected):
    clock = Clock(fps=1)
    assert [clock.tick(*each) for each in with_pauses(stamps, float, 1)] == expected


@pytest.mark.parametrize(
    ("name", "codec", "at", "pause_s", "sound", "timecode"),
    [
        ("a.mp4", "libx264", 50, 7200, "aac", "02:00:07.400"),
        ("a.ts", "libx264", 72, 7200, None, "02:00:07.400"),
        ("a.mkv", "libx264", 74, 2 * DAY_S, "pcm_s16le", "48:00:07.400"),
        ("a.mkv", "ffv1", 73, 2 * DAY_S, "pcm_s16le", "48:00:07.400"),
    ],
)
@pytest.mark.slow
def test_a_clip_after_a_pause_shows_its_event(name, codec, at, pause_s, sound, timecode):
    clip, event = clips_of(paused(name, at, pause_s, codec, sound))[1]
    assert event == WALKS[1]
    assert_shows(clip, event, extra=4)
    assert timecodes() == ["00:00:01.300", timecode]
    assert read_summary(Path("out"))["warnings"] == []
    if sound:
        assert heard(clip)[0] == pytest.approx([0.6], abs=0.03)


@pytest.mark.parametrize("codec", ["libx264", "ffv1"])
def test_a_start_within_the_pause_counts_from_the_next_frame(codec):
    [(clip, event)] = clips_of(paused("a.mkv", 50, 7200, codec), "--start", "1:00:00")
    assert_shows(clip, event, first=50, extra=4)
    assert timecodes() == ["02:00:07.400"]


def test_a_pause_within_an_event_is_left_out_of_its_clip():
    [(clip, event)] = clips_of(paused("a.mkv", 50, DAY_S), "--event-gap", str(2 * DAY_S))
    assert_shows(clip, event)
    assert "pauses for over an hour" in read_summary(Path("out"))["warnings"][-1]


def test_a_layer_leaves_the_pause_out_with_a_warning_and_stays_in_step():
    path = paused("a.mkv", 50, DAY_S, sound="pcm_s16le")
    assert main(["run", str(path), "-o", "out", "--outputs", "overlay,mask"]) == 0
    assert read_video(Path("out/overlay.mp4"))[1][-1] == pytest.approx(10.9)
    assert heard("out/overlay.mp4")[0] == pytest.approx([8], abs=0.03)
    [warning] = read_summary(Path("out"))["warnings"]
    assert "pauses for over an hour" in warning


def test_a_clock_that_was_set_is_warned_of_and_misleads_no_clip():
    path = paused("a.mkv", 50, 400 * DAY_S)
    clip, event = clips_of(path)[1]
    assert_shows(clip, event)
    assert "leap, first at 00:00:05.000" in read_summary(Path("out"))["warnings"][0]


def test_frames_with_no_stamp_are_no_repair():
    source = open_source(write_film(Path("a.avi"), Pictures(FRAMES[:30])))
    with av.open("a.avi") as file:
        assert list(file.decode(video=0))[-1].dts is None
    assert len(list(source.frames())) == 30
    assert source.warnings == []
