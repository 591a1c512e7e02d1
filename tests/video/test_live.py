"""Cameras, addresses and pipes, through the command line, with a stand-in for the separator."""

import base64
import os
import signal
import threading
import time
import traceback
from dataclasses import replace
from pathlib import Path
from threading import Event, Thread
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from clips import moving_square, read_log, read_summary, read_video, write_video
from streams import file, mjpeg, refuse, rtsp, serving, silence

from bgsep import ConfigError
from bgsep.cli import main
from bgsep.errors import InputError
from bgsep.pipeline.job import default_output
from bgsep.video.live import feeds, inputs
from bgsep.video.live import source as live_source
from bgsep.video.live.feeds import Patience
from bgsep.video.live.inputs import Address, Camera, Pipe, parse_input
from bgsep.video.live.source import LiveSource

OUT = Path("out")
FRAMES = moving_square(40)


@pytest.fixture(autouse=True)
def method(method, in_empty_folder, monkeypatch):
    for variable in ("http_proxy", "HTTP_PROXY"):
        monkeypatch.delenv(variable, raising=False)
    return method


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    def change(**changes):
        monkeypatch.setattr(live_source, "PATIENCE", replace(live_source.PATIENCE, **changes))

    monkeypatch.setattr(live_source, "PATIENCE", Patience(stall_s=60, outage_s=1e-6, pause_s=0))
    monkeypatch.setattr(live_source, "BACKLOG_S", 60)
    monkeypatch.setattr(live_source, "_PARTING_S", 0)
    return change


@pytest.fixture
def slow_method(monkeypatch, method, patience):
    monkeypatch.setattr(live_source, "BACKLOG_S", 0)
    method.before_frame = lambda number: time.sleep(0.005)


def run(source, *flags, status=0):
    assert main(["run", source, "-o", "out", *flags]) == status
    return read_summary(OUT)


def times():
    logged = [float(row["time_s"]) for row in read_log(OUT)]
    assert read_video(OUT / "foreground.mp4")[1] == pytest.approx(logged, abs=1e-4)
    return logged


def test_what_an_input_stands_for():
    assert [parse_input(text) for text in ("-", "0", "./0", "007", "a:b.mp4", "RTSP://cam/1")] == [
        *(Pipe(), Camera(0), Path("0"), Path("007"), Path("a:b.mp4"), Address("RTSP://cam/1"))
    ]
    Path("0").mkdir()
    assert parse_input("0") == Path("0")


def test_a_part_of_a_live_input_is_wrong_usage(capfd):
    assert main(["run", "-", "--start", "5"]) == 2
    assert "--max-frames" in capfd.readouterr().err


class TestStream:
    @pytest.mark.slow
    def test_it_resumes_after_a_stall_and_ends_with_what_it_has(self, patience):
        patience(stall_s=1.0)
        with serving(mjpeg(FRAMES[:10]), mjpeg(FRAMES[10:20], then=lambda client: None), refuse) as server:
            summary = run(server.url, status=3)
        assert summary["status"] == "lost"
        assert (summary["frames"], summary["dropped_frames"], len(server.requests)) == (20, 0, 3)
        assert summary["config"]["causal"]
        reconnected, lost = summary["warnings"]
        assert "reconnected 1 time" in reconnected
        assert "Lost" in lost
        assert "404" in lost
        assert times()[10] >= 1.0  # the stall is kept

    @pytest.mark.slow
    def test_rtsp_keeps_its_timestamps_across_a_stall(self, patience):
        patience(stall_s=1.0)
        with serving(rtsp(FRAMES, fps=25)) as server:
            summary = run(f"rtsp://me:SECRET@{server.host}/main", "--max-frames", "60")
        assert (summary["input"], summary["dropped_frames"]) == (f"rtsp://***@{server.host}/main", 0)
        assert "reconnected" in summary["warnings"][0]
        assert np.diff(times()[:39]) == pytest.approx(1 / 25, abs=1e-4)

    def test_a_silent_server_times_out_and_leaves_nothing(self, patience, capfd):
        patience(stall_s=0.2)
        with serving(silence) as server:
            assert main(["run", server.url]) == 1
        assert "no frame came for 0.2 s" in capfd.readouterr().err
        assert not list(Path().iterdir())

    def test_an_outage_is_told_at_once_and_waited_out_with_growing_pauses(
        self, patience, monkeypatch, caplog
    ):
        patience(pause_s=1, longest_pause_s=4)
        pauses, wait = [], Event.wait
        monkeypatch.setattr(
            Event, "wait", lambda event, s=None: pauses.append(s) if s in (1, 2, 4) else wait(event, s)
        )
        first, second = (mjpeg(FRAMES[start : start + 5], then=lambda client: None) for start in (0, 5))
        with serving(first, *[refuse] * 3, second) as server:
            summary = run(server.url, "--reconnect", "inf", "--max-frames", "10")
        assert (summary["status"], summary["frames"], pauses[:4]) == ("complete", 10, [1, 2, 4, 4])
        assert [text.split()[1] for text in caplog.messages if server.url in text][:2] == ["broke", "is"]

    @pytest.mark.parametrize("words", ["0 --reconnect -1", "0 --reconnect nan", "a.mp4 --reconnect 5"])
    def test_a_useless_reconnect_is_wrong_usage(self, words):
        assert main(["run", *words.split()]) == 2

    def test_windows_refuses_a_certificate_that_it_would_ignore(self, monkeypatch):
        monkeypatch.setattr(inputs, "sys", SimpleNamespace(platform="win32"))
        with pytest.raises(ConfigError, match="system's store"):
            inputs.verified(Address("rtsps://cam/1"), Path("camera.pem"))

    def test_windows_hands_ffmpeg_a_file_and_no_descriptor(self, monkeypatch):
        monkeypatch.setattr(feeds, "sys", SimpleNamespace(platform="win32"))
        with write_video(Path("clip.mp4"), FRAMES[:3], codec="libx264").open("rb") as sent:
            container = feeds._open_descriptor(sent.fileno())
            assert (container.name != "fd:", len(list(container.decode(video=0)))) == (True, 3)

    @pytest.mark.slow
    def test_frames_that_outrun_the_method_are_dropped_and_the_rest_keep_their_times(self, monkeypatch):
        monkeypatch.setattr(live_source, "BACKLOG_S", 0)
        clip = write_video(Path("clip.ts"), FRAMES, fps=50, codec="libx264")
        with serving(file(clip, with_length=False), refuse) as server:
            source = LiveSource(Address(server.url), None, Event())
            source._receiver.join()
        assert [frame.time_s for frame in source.frames()] == pytest.approx([0, 39 / 50])
        assert source.dropped_frames == 38
        assert "Dropped 38 of 40" in source.warnings[0]

    def test_ctrl_c_ends_a_stall(self, method):
        def press_when_idle():
            while not (OUT / "frames.csv").exists() or len(read_log(OUT)) < 5:
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGINT)

        Thread(target=press_when_idle, daemon=True).start()
        with serving(mjpeg(FRAMES[:5])) as server:
            summary = run(server.url, status=130)
        assert (summary["status"], summary["warnings"], len(times())) == ("interrupted", [], 5)

    def test_ctrl_c_ends_the_wait_for_a_first_frame(self):
        with serving(lambda client: (os.kill(os.getpid(), signal.SIGINT), silence(client))) as server:
            assert main(["run", server.url]) == 130
        assert not list(Path().iterdir())


class TestServedFile:
    @pytest.mark.parametrize("name", ["clip.mp4", "clip.ts", "clip.mkv"])
    @pytest.mark.slow
    def test_it_is_read_whole_and_once(self, slow_method, name):
        with serving(file(write_video(Path(name), FRAMES, fps=500, codec="libx264"))) as server:
            summary = run(server.url)
        assert (summary["dropped_frames"], summary["warnings"]) == (0, [])
        assert times() == pytest.approx(np.arange(40) / 500)

    def test_an_index_at_the_end_needs_no_server_that_seeks(self):
        noise = list(np.random.default_rng(0).integers(0, 256, (12, 240, 320, 3), dtype=np.uint8))
        with serving(file(write_video(Path("clip.mov"), noise, codec="mjpeg"))) as server:
            summary = run(server.url, "--outputs", "none")
        assert (summary["frames"], summary["warnings"]) == (12, [])

    def test_it_is_not_replayed_when_its_length_is_unknown(self):
        clip = write_video(Path("clip.ts"), FRAMES, fps=25, codec="libx264")
        with serving(file(clip, with_length=False)) as server:
            summary = run(server.url)
        assert summary["frames"] == 40
        assert "started over" in summary["warnings"][0]

    @pytest.mark.slow
    def test_it_goes_on_from_where_it_stalled(self, patience):
        patience(stall_s=1.0)
        clip = write_video(Path("clip.mkv"), FRAMES)
        with serving(file(clip, share=0.6, then=silence), file(clip)) as server:
            [warning] = run(server.url)["warnings"]
        assert "reconnected" in warning
        assert times() == pytest.approx(np.arange(40) / 10)

    def test_one_that_is_cut_short_gets_a_warning(self):
        with serving(file(write_video(Path("clip.mkv"), FRAMES), share=0.5)) as server:
            summary = run(server.url, status=3)
        assert 10 < summary["frames"] < 40
        assert summary["warnings"]


class TestPipe:
    def test_it_never_drops(self, slow_method):
        data = write_video(Path("clip.ts"), FRAMES, fps=500, codec="libx264").read_bytes()
        reading, writing = os.pipe()
        Thread(target=lambda: (os.write(writing, data), os.close(writing))).start()
        source = LiveSource(Pipe(reading), None, Event())
        stamps = [(time.sleep(0.005), frame.time_s)[1] for frame in source.frames()]
        os.close(reading)
        assert stamps == pytest.approx(np.arange(40) / 500)
        assert source.warnings == []

    def test_an_empty_one_is_named(self):
        with Path(os.devnull).open("rb") as empty, pytest.raises(InputError, match="standard input"):
            LiveSource(Pipe(empty.fileno()), None, Event())


class FakeCamera:
    """It can be opened once."""

    def __init__(self, frames, at_end=lambda: None):
        self.frames, self.at_end = list(frames), at_end
        self.opened, self.released = [], 0

    def __call__(self, index):
        self.opened.append(index)
        return self

    def isOpened(self):
        return bool(self.frames)

    def get(self, key):
        return 30.0

    def read(self):
        if self.frames:
            return True, self.frames.pop(0)
        self.at_end()
        return False, None

    def release(self):
        self.released += 1


class TestCamera:
    @pytest.mark.slow
    def test_drops_are_counted_and_an_unplugged_camera_ends_the_run(self, monkeypatch, method):
        drained = Event()
        monkeypatch.setattr(cv2, "VideoCapture", camera := FakeCamera(FRAMES, drained.set))
        monkeypatch.setattr(live_source, "BACKLOG_S", 0)
        method.before_frame = lambda number: drained.wait()
        summary = run("2", status=3)
        assert (summary["input"], summary["input_fps"]) == ("camera 2", 30)
        assert summary["frames"] == len(times()) == 40 - summary["dropped_frames"] <= 3
        assert [warning.split()[0] for warning in summary["warnings"]] == ["Dropped", "Lost"]
        assert (camera.opened, camera.released) == ([2, 2], 2)

    @pytest.mark.slow
    def test_a_driver_that_hangs_ends_the_run(self, monkeypatch, patience):
        patience(stall_s=0.15)
        over = Event()
        monkeypatch.setattr(cv2, "VideoCapture", FakeCamera(FRAMES[:3], over.wait))
        summary = run("0", status=3)
        over.set()
        assert summary["frames"] == 3
        assert "stopped answering" in summary["warnings"][0]

    def test_on_macos_the_main_thread_opens_it_until_the_user_has_answered(self, monkeypatch):
        threads = []

        def open_camera(index):
            threads.append(threading.current_thread().name)
            return FakeCamera(FRAMES[:3] * (len(threads) > 2))(index)

        monkeypatch.setattr(feeds, "sys", SimpleNamespace(platform="darwin"))
        monkeypatch.setattr(feeds, "_ASKING_PAUSE_S", 0)
        monkeypatch.setattr(cv2, "VideoCapture", open_camera)
        assert run("0", "--max-frames", "3")["frames"] == 3
        assert threads[:4] == ["MainThread"] * 3 + ["bgsep-receiver"]

    def test_a_missing_one_is_named(self, monkeypatch, capfd):
        monkeypatch.setattr(cv2, "VideoCapture", FakeCamera([]))
        assert main(["run", "3"]) == 1
        assert "Cannot read camera 3" in capfd.readouterr().err


class TestSecrets:
    @pytest.mark.parametrize(
        ("url", "shown", "folder"),
        [
            ("rtsp://me:SECRET@cam.local:554/main", "rtsp://***@cam.local:554/main", "cam.local"),
            ("rtsp://me:SEC%40RET@[::1]:554/", "rtsp://***@[::1]:554/", "1"),
            ("rtsp://me:SEC@R/E#T@cam/1", "rtsp://***@cam/1", "cam"),
            ("http://cam/video?user=me&pwd=SECRET", "http://cam/video?***", "cam"),
            ("http://cam/video?pwd=SEC@RET", "http://***", "stream"),
            ("rtsp://cam/user=me_password=SEC/RET.sdp", "rtsp://cam/***", "cam"),
        ],
    )
    def test_an_address_prints_without_them(self, url, shown, folder):
        address = Address(url)
        assert (str(address), default_output(address)) == (shown, Path(f"{folder}_bgsep"))
        assert "SEC" not in repr(address)

    def test_only_the_server_gets_them(self, capfd):
        with serving(mjpeg(FRAMES[:5], then=lambda client: None), refuse) as server:
            url = f"http://me:SECRET%21@{server.host}/video?token=SECRET"
            assert main(["run", url]) == 3
            assert main(["run", url, "-o", "refused"]) == 1
            assert main(["run", "clip.mp4", url]) == main([url]) == main(["compare", url]) == 2
            assert main(["run", "clip.mp4", f"--config={url}"]) == 2
            with pytest.raises(InputError) as failure:
                LiveSource(Address(url), None, Event())
        assert server.requests[0].path == "/video?token=SECRET"
        out, err = capfd.readouterr()
        assert "cannot take a live input" in err
        summary = Path("127.0.0.1_bgsep/summary.json").read_text()
        assert "SECRET" not in out + err + summary + "".join(traceback.format_exception(failure.value))

    def test_a_percent_encoded_password_logs_in(self):
        def challenge(client):
            client.send_response(401)
            client.send_header("WWW-Authenticate", 'Basic realm="cam"')
            client.end_headers()

        with serving(challenge, mjpeg(FRAMES[:5])) as server:
            run(f"http://me:a%40b@{server.host}/", "--max-frames", "2")
        assert server.requests[1].headers["Authorization"] == f"Basic {base64.b64encode(b'me:a@b').decode()}"
