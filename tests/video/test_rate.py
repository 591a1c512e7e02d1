"""Rates that are extreme, or that the header gets wrong."""

import struct
from contextlib import closing
from fractions import Fraction

import av
import numpy as np
import pytest
from clips import moving_square, read_log, read_summary, read_video, write_stills
from encoded import assert_alike, images, times
from films import Pictures, write_film

from bgsep import Separator
from bgsep.cli import main
from bgsep.span import Span
from bgsep.video.opening import open_source
from bgsep.video.source import Size
from bgsep.video.writing.sinks import Mp4Sink

FRAMES = moving_square(40)
STEPS = np.arange(40)
HOURLY = Fraction(1, 3600)


@pytest.mark.parametrize(
    ("fps", "suffix", "codec"),
    [
        *((fps, "mov", "mjpeg") for fps in (1000, 20_000, 1_000_000, HOURLY)),
        *((fps, "avi", "mjpeg") for fps in (1000, HOURLY)),
        *(
            (fps, suffix, "libx264")
            for fps in (3000, 20_000, HOURLY, HOURLY / 2)
            for suffix in ("mp4", "h264")
        ),
        *((fps, "mkv", "libx264") for fps in (HOURLY, HOURLY / 24)),
        (15_000, "ts", "libx264"),
    ],
)
@pytest.mark.slow
def test_an_extreme_rate_is_kept(tmp_path, fps, suffix, codec):
    path = write_film(tmp_path / f"clip.{suffix}", Pictures(FRAMES, fps, codec=codec))
    source, fps = open_source(path), float(fps)
    assert source.fps == pytest.approx(fps)
    assert times(source) == pytest.approx(STEPS / fps)
    assert source.warnings == []
    part = open_source(path, span=Span(15 / fps, 25 / fps))
    assert_alike(images(part), FRAMES[15:25])
    assert part.warnings == []


def test_the_avi_of_a_high_speed_camera(tmp_path):
    path = write_film(tmp_path / "clip.avi", Pictures(FRAMES, codec="mjpeg"))
    data = bytearray(path.read_bytes())
    struct.pack_into("<II", data, data.index(b"strh") + 28, 1, 75_000)  # FFmpeg writes no rate so high
    path.write_bytes(data)
    source = open_source(path)
    assert (source.fps, times(source), source.warnings) == (75_000, pytest.approx(STEPS / 75_000), [])


def test_an_edit_list_in_whole_milliseconds_costs_no_frame(tmp_path):
    path = write_film(tmp_path / "clip.mov", Pictures(FRAMES[:29], 20_000))
    assert_alike(images(open_source(path)), FRAMES[:29])


@pytest.mark.parametrize("fps", [2000, 20_000])
def test_frames_that_share_matroskas_milliseconds_keep_an_even_pace(tmp_path, fps):
    path = write_film(tmp_path / "clip.mkv", Pictures(FRAMES, fps, codec="mjpeg"))
    assert times(open_source(path)) == pytest.approx(STEPS / fps)
    part = open_source(path, span=Span(15 / fps, 25 / fps))
    assert_alike(images(part), FRAMES[15:25])
    assert part.warnings == []


@pytest.mark.parametrize("suffix", ["mkv", "mp4", "ts", "flv"])
@pytest.mark.parametrize(
    ("header", "times_s", "fps"),
    [
        (100, STEPS / 12, 12),
        (5, STEPS / 30, 30),
        (30, STEPS / 25, 25),
        pytest.param(25, STEPS / 25 + 600 * (STEPS >= 10), 25, id="a pause"),
        pytest.param(60, STEPS // 3 * 0.3 + STEPS % 3 * 0.002, 10, id="bursts"),
    ],
)
@pytest.mark.slow
def test_the_timestamps_overrule_the_header(tmp_path, suffix, header, times_s, fps):
    source = open_source(write_film(tmp_path / f"clip.{suffix}", Pictures(FRAMES, header, times_s)))
    assert source.fps == pytest.approx(fps, rel=0.1)
    assert times(source) == pytest.approx(times_s, abs=0.001)
    assert source.warnings == []


def test_a_header_that_the_timestamps_bear_out_is_kept_exactly(tmp_path):
    path = write_film(tmp_path / "clip.mkv", Pictures(FRAMES, Fraction(30_000, 1001)))
    assert open_source(path).fps == 30_000 / 1001


def test_a_stamp_that_repeats_is_repaired_with_a_warning(tmp_path):
    class Stuttering(Pictures):
        def packets(self, stream):
            for index, packet in enumerate(super().packets(stream)):
                packet.pts = packet.dts = index - (index == 5)
                yield packet

    source = open_source(write_film(tmp_path / "clip.mkv", Stuttering(FRAMES, codec="mjpeg")))
    assert times(source) == pytest.approx(STEPS / 10)
    assert "first at 00:00:00.500" in source.warnings[0]


def test_a_rate_beyond_the_range_is_named(tmp_path):
    source = open_source(write_film(tmp_path / "clip.mov", Pictures(FRAMES, 10**7, codec="mjpeg")), 50)
    assert times(source) == pytest.approx(STEPS / 50)
    assert "give 1e+07 frames a second" in source.warnings[0]


@pytest.mark.parametrize("fps", [1e-6, 1 / 86_400, 0.000278, 0.01, 3000, 4321.5, 20_000, 1e6])
def test_a_video_is_written_at_any_rate(tmp_path, fps):
    with closing(Mp4Sink(tmp_path / "out.mp4", Size.of(FRAMES[0]), fps)) as sink:
        for index, frame in enumerate(FRAMES):
            sink.write(frame, index / fps)
    frames, times_s = read_video(tmp_path / "out.mp4")
    assert_alike(frames, FRAMES, levels=8)
    assert times_s == pytest.approx(STEPS / fps, rel=1e-4)
    with av.open(tmp_path / "out.mp4") as file:
        assert float(file.streams.video[0].average_rate) == pytest.approx(fps, rel=1e-3)


@pytest.mark.parametrize("fps", [1 / 3600, 50_000])
@pytest.mark.slow
def test_stills_run_at_an_extreme_rate(tmp_path, fps):
    stills, out = write_stills(tmp_path / "stills", FRAMES[:12]), tmp_path / "out"
    assert main(["run", str(stills), "-o", str(out), "--fps", str(fps), "--device", "cpu"]) == 0
    assert read_summary(out)["input_fps"] == fps
    assert [float(row["time_s"]) for row in read_log(out)] == pytest.approx(STEPS[:12] / fps)
    assert read_video(out / "background.mp4")[1] == pytest.approx(STEPS[:12] / fps)


def test_reading_ahead_is_bounded_at_a_high_rate():
    assert Separator(fps=1e6, device="cpu").read_ahead_frames == 12_000
