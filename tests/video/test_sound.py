"""The sound of the input, in step with the frames of the result."""

from contextlib import closing
from threading import Event

import av
import numpy as np
import pytest
from clips import moving_square, read_log, read_summary, read_video
from encoded import blank_out
from films import Beeps, Pictures, heard, write_film

from bgsep.cli import main
from bgsep.config import load_config
from bgsep.errors import OutputError
from bgsep.methods.table import MethodName
from bgsep.pipeline.job import Job
from bgsep.pipeline.recorder import run_job
from bgsep.span import WHOLE, Span
from bgsep.video.opening import open_source
from bgsep.video.writing.reel import Reel
from bgsep.video.writing.sinks import Mp4Sink
from bgsep.video.writing.sound import Playheads

FRAMES = moving_square(40)
FILM = Pictures(FRAMES)
BEEPS = [0.5, 2.0, 3.5]


def copy(path, span=WHOLE):
    """Write the file's frames and sound again. Returns the new file and the warnings."""
    source, out = open_source(path, span=span), path.with_name("out.mp4")
    with closing(Mp4Sink(out, source.size, source.fps, sound=source.soundtrack)) as sink:
        for frame in source.frames():
            sink.write(frame.image, frame.time_s)
    return out, sink.warnings


def assert_heard(path, beeps_s, end_s, within_s=0.005):
    found_s, found_end_s = heard(path)
    assert found_s == pytest.approx(beeps_s, abs=within_s)
    assert found_end_s == pytest.approx(end_s, abs=0.06)  # Encoders fill up their last packet.


@pytest.mark.parametrize(
    ("suffix", "codec", "rate"),
    [
        ("mp4", "aac", 44_100),
        ("mov", "pcm_s24le", 96_000),
        ("mov", "pcm_mulaw", 8000),
        ("mkv", "flac", 22_050),
        ("mkv", "libopus", 48_000),
        ("mkv", "vorbis", 44_100),
        ("ts", "ac3", 48_000),
        ("ts", "mp2", 48_000),
        ("avi", "pcm_s16le", 16_000),
    ],
)
@pytest.mark.slow
def test_any_codec_becomes_aac_in_step(tmp_path, suffix, codec, rate):
    path = write_film(
        tmp_path / f"clip.{suffix}", FILM, Beeps(BEEPS, codec=codec, rate=rate, layout="stereo")
    )
    out, warnings = copy(path)
    assert_heard(out, BEEPS, 4)
    with av.open(out) as file:
        assert (file.streams.audio[0].codec_context.name, warnings) == ("aac", [])
    assert read_video(out)[1] == pytest.approx(np.arange(40) / 10)
    out, warnings = copy(path, Span(1.75, 3))  # The first frame is the one at 1.8 s.
    assert_heard(out, [0.2], 1.2)
    assert warnings == []


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
@pytest.mark.slow
def test_sound_that_starts_late_or_early(tmp_path, suffix):
    late = write_film(tmp_path / f"late.{suffix}", FILM, Beeps([2], from_s=1.5, to_s=3))
    assert_heard(copy(late)[0], [2], 3)
    film = Pictures(FRAMES[:20], times_s=1 + np.arange(20) / 10)
    assert_heard(copy(write_film(tmp_path / f"early.{suffix}", film, Beeps(BEEPS)))[0], [1], 2)


def test_a_variable_rate_and_a_gap_in_the_sound(tmp_path):
    film = Pictures(FRAMES[:22], times_s=[*np.arange(10) / 10, 1.5, 2.2, *np.arange(30, 40) / 10])
    path = write_film(tmp_path / "clip.mkv", film, Beeps(BEEPS, codec="pcm_s16le", gap_s=(1, 1.8)))
    assert heard(copy(path)[0])[0] == pytest.approx(BEEPS, abs=0.005)
    assert heard(copy(path, Span(1.2))[0])[0] == pytest.approx([0.5, 2], abs=0.005)


def test_joined_recordings_each_keep_their_sound(tmp_path):
    part = write_film(tmp_path / "part.ts", Pictures(FRAMES[:20]), Beeps([0.5], to_s=1.5)).read_bytes()
    (tmp_path / "clip.ts").write_bytes(3 * part)
    assert_heard(copy(tmp_path / "clip.ts")[0], [0.5, 2.5, 4.5], 5.5)
    assert_heard(copy(tmp_path / "clip.ts", Span(4, 5))[0], [0.5], 1)


@pytest.mark.parametrize(
    ("layout", "suffix", "channels"),
    [
        ("mono", "mov", 1),
        ("quad", "mov", 2),
        ("5.1", "mov", 6),
        ("7.1", "mov", 8),
        ("5.1", "mkv", 6),
        ("3.0", "mkv", 2),
        ("hexadecagonal", "mkv", 2),
    ],
)
@pytest.mark.slow
def test_several_channels(tmp_path, layout, suffix, channels):
    sound = Beeps([0.5], to_s=1, codec="pcm_s16le", layout=layout)
    out, warnings = copy(write_film(tmp_path / f"clip.{suffix}", Pictures(FRAMES[:10]), sound))
    assert_heard(out, [0.5], 1)
    with av.open(out) as file:
        assert (file.streams.audio[0].channels, warnings) == (channels, [])


def damaged(tmp_path, from_s, to_s):
    path = write_film(tmp_path / "clip.mp4", FILM, Beeps(BEEPS))
    with av.open(path) as file:
        places = [
            (p.pos, p.size) for p in file.demux(audio=0) if p.size and from_s <= p.pts * p.time_base < to_s
        ]
    for start, size in places:
        blank_out(path, start, start + size)
    return path


def test_damaged_sound_is_silent_and_told_of_where_it_is_heard(tmp_path):
    path = damaged(tmp_path, 1.5, 2.5)
    out, [warning] = copy(path)
    assert "is damaged, first at 1.5 s" in warning
    assert_heard(out, [0.5, 3.5], 4)
    assert copy(path, Span(0, 1))[1] == copy(path, Span(3))[1] == []


def test_clips_that_share_a_reader_each_have_their_own_sound_and_warning(tmp_path):
    source = open_source(damaged(tmp_path, 1.5, 2.5))
    with closing(Playheads(source.soundtrack)) as sound:
        for start_s, beeps_s, fault in ((0, [0.5], ""), (1, [], "0.5 s"), (3, [0.5], ""), (0.2, [0.3], "")):
            with closing(Reel(source.size, 10, 1, sound)) as reel:
                for index in range(8):
                    reel.add(FRAMES[index], start_s + index / 10)
                reel.start(None, tmp_path / "out.mp4", start_s, {})
                reel.write_until(None, start_s + 1)
            assert_heard(tmp_path / "out.mp4", beeps_s, 0.8)
            assert [fault in warning for warning in reel.warnings] == [True] * bool(fault)


def test_sound_that_is_all_damaged_costs_no_frame(tmp_path):
    out, [warning] = copy(damaged(tmp_path, -1, 9))
    assert ("is damaged" in warning, len(read_video(out)[0])) == (True, 40)


def test_sound_in_an_unknown_codec_costs_no_frame(tmp_path):
    path = write_film(tmp_path / "clip.mkv", FILM, Beeps())
    path.write_bytes(path.read_bytes().replace(b"A_AAC", b"A_XYZ"))
    out, [warning] = copy(path)
    assert ("no decoder" in warning, len(read_video(out)[0])) == (True, 40)


def test_a_later_part_of_a_soundtrack_serves_a_clip(tmp_path):
    source = open_source(write_film(tmp_path / "clip.mp4", FILM, Beeps(BEEPS)), span=Span(1))
    with closing(Mp4Sink(tmp_path / "out.mp4", source.size, 10, sound=source.soundtrack.after(2))) as sink:
        for index in range(8):
            sink.write(FRAMES[index], index / 10)
    assert_heard(tmp_path / "out.mp4", [0.5], 0.8)


def test_a_video_that_is_never_finished_has_its_sound_in_step(tmp_path):
    source = open_source(write_film(tmp_path / "clip.mp4", FILM, Beeps(BEEPS)))
    with closing(Mp4Sink(tmp_path / "out.mp4", source.size, 10, 1, source.soundtrack)) as sink:
        for frame in source.frames():
            sink.write(frame.image, frame.time_s)
        assert heard(tmp_path / "out.mp4")[0] == pytest.approx(BEEPS[:2], abs=0.005)


def test_a_single_frame_has_its_sound(tmp_path):
    assert_heard(copy(write_film(tmp_path / "clip.mp4", FILM, Beeps([2.02])), Span(2, 2.1))[0], [0.02], 0.1)


@pytest.mark.parametrize("limit", [300, 6000])
def test_a_disk_that_fills_as_the_video_is_finished_is_an_error(tmp_path, limit):
    resource = pytest.importorskip("resource")
    source = open_source(write_film(tmp_path / "clip.mp4", FILM, Beeps(BEEPS)))
    sink = Mp4Sink(tmp_path / "out.mp4", source.size, 10, 1, source.soundtrack)
    for index in range(8):
        sink.write(FRAMES[index] * np.uint8(index + 1), index / 10)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(OutputError, match="Cannot write"):
            sink.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert sink.frames == 0


def test_only_the_overlay_has_sound_and_fps_does_not_move_it(tmp_path):
    path, out = write_film(tmp_path / "clip.mp4", FILM, Beeps(BEEPS)), tmp_path / "out"
    flags = "--method mog2 --outputs overlay,mask --start 1 --end 3 --fps 30"
    assert main(["run", str(path), "-o", str(out), *flags.split()]) == 0
    assert_heard(out / "overlay.mp4", [1], 2)
    with av.open(out / "mask.mp4") as file:
        assert not file.streams.audio


def test_an_interrupted_run_has_sound_as_long_as_its_picture(tmp_path):
    path, out, stop = write_film(tmp_path / "clip.mp4", FILM, Beeps([0.5])), tmp_path / "out", Event()
    job = Job(input=path, output=out, config=load_config(), method=MethodName("mog2"), outputs=("overlay",))
    run_job(job, progress=lambda written, _: stop.set() if written == 12 else None, stop=stop)
    assert read_summary(out)["status"] == "interrupted"
    assert_heard(out / "overlay.mp4", [0.5], len(read_log(out)) / 10)
