"""clips/: each event's own frames and sound, copied where the format allows and encoded where it does not."""

import json
from pathlib import Path

import av
import numpy as np
import pytest
from clips import read_summary, read_video, write_stills, write_video
from films import Beeps, Pictures, heard, write_film
from walks import FRAMES, WALKS, assert_shows, clips_of

from bgsep.cli import main
from bgsep.video.opening import open_source
from bgsep.video.source import Size
from bgsep.video.writing.excerpts import Excerpts
from bgsep.video.writing.likeness import CannotCopy
from bgsep.video.writing.reel import Reel

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder", "method")]


def pictures_in(path):
    with av.open(str(path)) as file:
        return {frame.to_ndarray(format="yuv420p").tobytes() for frame in file.decode(video=0)}


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *(("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.ts", "libx264"), ("a.flv", "libx264")),
        *(("a.mp4", "libx265"), ("a.mov", "mpeg2video"), ("a.avi", "mpeg4"), ("a.avi", "mjpeg")),
    ],
)
def test_a_clip_is_a_copy_of_just_its_event(name, codec):
    write_film(name, Pictures(FRAMES, codec=codec))
    found = clips_of(name)
    assert [event for _, event in found] == list(WALKS)
    for clip, event in found:
        assert_shows(clip, event, extra=4)
        assert pictures_in(clip) <= pictures_in(name)
    assert read_summary(Path("out"))["warnings"] == []


@pytest.mark.parametrize(
    ("name", "codec", "sound", "start"),
    [
        ("a.mp4", "libx264", "aac", 0),
        ("a.mp4", "libx264", "aac", 5.25),
        ("a.ts", "libx264", "aac", 5.25),
        ("a.mkv", "libx264", "pcm_s16le", 5.25),
        ("a.mkv", "ffv1", "flac", 5.25),
    ],
)
def test_the_sound_is_in_step_also_under_start(name, codec, sound, start):
    write_film(name, Pictures(FRAMES, codec=codec), Beeps([1, 2, 7, 8, 9, 10], to_s=11, codec=sound))
    clip, event = clips_of(name, "--start", str(start))[-1]
    assert_shows(clip, event, first=53 if start else 0, extra=4)
    beeps, end_s = heard(clip)
    assert beeps == pytest.approx([0.6, 1.6], abs=0.03)
    assert end_s == pytest.approx(2.2, abs=0.06)


def test_aac_is_copied_too():
    def packets(path):
        with av.open(str(path)) as file:
            return {bytes(packet) for packet in file.demux(audio=0)}

    write_film("a.mp4", Pictures(FRAMES), Beeps([2, 8], to_s=11))
    assert all(packets(clip) <= packets("a.mp4") for clip, _ in clips_of("a.mp4"))


def test_a_copy_keeps_the_rotation_tag():
    class Turned(Pictures):
        def add_to(self, file):
            stream = super().add_to(file)
            stream.set_display_rotation(90)
            return stream

    write_film("a.mp4", Turned(FRAMES))
    clip, event = clips_of("a.mp4")[0]
    shown = list(open_source(Path("a.mp4")).frames())[event[0]].image
    assert shown.shape == (96, 64, 3)
    np.testing.assert_array_equal(next(open_source(clip).frames()).image, shown)


@pytest.mark.parametrize("codec", ["libx264", "ffv1"])
def test_a_variable_rate_is_kept(codec):
    times_s = np.cumsum([0] + [0.07, 0.15] * 55)[:110].tolist()
    write_film("a.mkv", Pictures(FRAMES, times_s=times_s, codec=codec))
    clip, event = clips_of("a.mkv")[1]
    expected = [times_s[index] - times_s[event[0]] for index in event]
    assert read_video(clip)[1][: len(event)] == pytest.approx(expected, abs=0.002)


def test_stills_are_encoded_with_their_padding():
    found = clips_of(write_stills(Path("stills"), FRAMES), "--fps", "10", "--event-padding", "1.5")
    assert [event for _, event in found] == [range(48), range(59, 110)]
    for clip, event in found:
        assert_shows(clip, event)


def test_joined_recordings_are_not_mixed_up():
    halves = [write_film(Path(f"{at}.ts"), Pictures(FRAMES[at : at + 55])) for at in (0, 55)]
    Path("a.ts").write_bytes(b"".join(half.read_bytes() for half in halves))
    found = clips_of("a.ts")
    assert len(found) == 2
    for clip, event in found:
        assert_shows(clip, event)


def test_what_cannot_be_copied_after_all_is_encoded_with_a_warning(monkeypatch):
    def refuse(*_):
        raise CannotCopy("its timestamps are broken")

    monkeypatch.setattr(Excerpts, "copy", refuse)
    write_film("a.mp4", Pictures(FRAMES), Beeps([8], to_s=11))
    clip, event = clips_of("a.mp4")[1]
    assert_shows(clip, event)
    assert heard(clip)[0] == pytest.approx([0.6], abs=0.03)
    assert "2 of the clips could not be copied" in read_summary(Path("out"))["warnings"][0]


def test_overwrite_removes_old_clips_and_drafts_but_not_the_users_files():
    clips_of(write_video(Path("a.mkv"), FRAMES))
    for name in ("mine.mp4", ".event_0003.mp4.77.part"):
        Path("out/clips", name).touch()
    assert main(["run", "a.mkv", "-o", "out", "--outputs", "clips", "--overwrite", "--max-frames", "50"]) == 0
    assert {path.name for path in Path("out/clips").iterdir()} == {"event_0001.mp4", "mine.mp4"}
    assert json.loads(Path("out/summary.json").read_text())["events"] == 1


def test_the_reel_holds_only_what_may_still_be_wanted():
    reel = Reel(Size(96, 64), 10, 1, None)
    for index, image in enumerate(FRAMES):
        reel.add(image, index / 10)
        reel.forget_before(index / 10 - 1)
    assert len(reel._held) <= 21
    reel.close()
