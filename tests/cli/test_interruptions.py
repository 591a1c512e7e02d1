"""Real processes that are signalled, killed, crowded or short of space."""

import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import av
import cv2
import numpy as np
import pytest
from clips import moving_square, read_log, read_summary, read_video, snapshot, write_video

from bgsep.cli import main
from bgsep.video.source import Size
from bgsep.video.writing import sinks
from bgsep.video.writing.sinks import Mp4Sink

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

VIDEOS = ("background.mp4", "foreground.mp4")
RESULTS = {*VIDEOS, "background.png", "frames.csv", "summary.json"}


@pytest.fixture
def clip(tmp_path):
    return write_video(tmp_path / "clip.ts", moving_square(120), codec="libx264")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "results" / "out"


def command(source, out, *flags):
    return ["run", str(source), "-o", str(out), "--method", "mog2", *flags]


def names(folder):
    return {path.name for path in folder.iterdir()}


@contextmanager
def stalled_run(clip, out):
    """A run that has written 100 frames or more, from a pipe that stays open."""
    arguments = [sys.executable, "-m", "bgsep", *command("-", out, "--threads", "1")]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE) as process:
        try:
            process.stdin.write(clip.read_bytes())
            process.stdin.flush()
            while not (out / "frames.csv").exists() or len(read_log(out)) < 100:
                assert process.poll() is None
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143)])
@pytest.mark.slow
def test_a_signal_leaves_videos_as_long_as_the_log(clip, out, name, status):
    with stalled_run(clip, out) as process:
        process.send_signal(getattr(signal, name))
        assert process.wait() == status
    summary, rows = read_summary(out), len(read_log(out))
    assert (summary["status"], summary["frames"], names(out)) == ("interrupted", rows, RESULTS)
    for video in VIDEOS:
        assert len(read_video(out / video)[0]) == rows
        assert cv2.VideoCapture(str(out / video)).get(cv2.CAP_PROP_FRAME_COUNT) == rows


@pytest.mark.slow
def test_a_run_holds_its_folder_until_it_is_killed_and_its_videos_then_play(clip, out, capfd):
    with stalled_run(clip, out):
        before = names(out)
        assert main(command(clip, out)) == main(command(clip, out, "--overwrite")) == 1
        assert main(["compare", str(clip), "-o", str(out)]) == 1
        assert capfd.readouterr().err.count("Another run is writing") == 3
        assert names(out) == before
    assert names(out) & {"summary.json", "unfinished.json"} == {"unfinished.json"}
    for video in VIDEOS:
        assert len(read_video(out / video)[0]) >= len(read_log(out)) - 20
    assert main(command(clip, out, "--overwrite")) == 0
    assert names(out) == RESULTS


def test_a_run_that_fails_on_its_input_leaves_no_folder(tmp_path, out):
    assert main(command(tmp_path / "missing.mp4", out)) == 1
    assert names(tmp_path) == set()


@pytest.mark.slow
def test_a_result_that_is_redirected_into_the_pipe_is_spared(clip, out):
    main(command(clip, out, "--max-frames", "3"))
    before = snapshot(out)
    with (out / "background.mp4").open("rb") as video:
        arguments = [sys.executable, "-m", "bgsep", *command("-", out, "--overwrite")]
        done = subprocess.run(arguments, stdin=video, capture_output=True, text=True)
    assert "would alter the input" in done.stderr
    assert snapshot(out) == before


@pytest.mark.parametrize(
    ("outputs", "limit"), [("overlay", 60_000), ("mask,overlay,background", 40_000), ("none", 2_000)]
)
@pytest.mark.slow
def test_what_fitted_on_a_full_disk_stays_readable(tmp_path, out, outputs, limit):
    noise = list(np.random.default_rng(0).integers(0, 256, (150, 48, 48, 3), dtype=np.uint8))
    arguments = command(write_video(tmp_path / "noise.mkv", noise), out, "--outputs", outputs)
    script = f"""
import resource, sys
from bgsep.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
sys.exit(main(sys.argv[1:]))
"""
    done = subprocess.run([sys.executable, "-B", "-c", script, *arguments], capture_output=True, text=True)
    [message] = done.stderr.splitlines()
    assert (done.returncode, message.startswith("Error: Cannot write")) == (1, True)
    assert read_summary(out)["status"] == "failed"
    assert (out / "frames.csv").read_text().endswith("\n")
    assert 0 < len(read_log(out)) < 150
    assert all(cv2.imread(str(picture)) is not None for picture in out.glob("*.png"))
    if outputs != "none":
        assert len(read_video(out / "overlay.mp4")[0]) >= 10
        rows, summary = read_log(out), read_summary(out)
        assert len(rows) == summary["frames"] == min(len(read_video(video)[0]) for video in out.glob("*.mp4"))
        mean_psnr = np.mean([float(row["reconstruction_psnr"]) for row in rows])
        assert summary["mean_reconstruction_psnr"] == pytest.approx(mean_psnr, abs=0.002)


def test_a_video_with_no_room_for_its_indexed_copy_keeps_every_frame(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(sinks.os, "fsync", refuse)
    frames, path = moving_square(25), tmp_path / "out.mp4"
    with closing(Mp4Sink(path, Size.of(frames[0]), fps=10)) as sink:
        for index, frame in enumerate(frames):
            sink.write(frame, index / 10)
    assert "No space left" in sink.warnings[0]
    assert (names(tmp_path), len(read_video(path)[0])) == ({"out.mp4"}, 25)
    with av.open(str(path)) as file:
        assert file.duration / av.time_base == pytest.approx(2.5)
