"""`bgsep draw` up to the page that it writes. `test_draw_in_browser.py` works the page."""

import json
import os
import re
import shlex
import time
from base64 import b64decode
from pathlib import Path
from threading import Event

import cv2
import numpy as np
import pytest
from cameras import pan, shoot
from clips import ground, moving_square, snapshot, write_still, write_stills, write_video

from bgsep.cli import main
from bgsep.draw import backdrop, page
from bgsep.frames import Frame
from bgsep.video.live.inputs import Pipe
from bgsep.video.opening import open_source
from bgsep.video.source import Size

pytestmark = pytest.mark.usefixtures("in_empty_folder")

FRAMES = moving_square(40)


@pytest.fixture(autouse=True)
def opened(in_empty_folder, monkeypatch):
    """The addresses that a browser was asked to open."""
    write_video(Path("clip.mkv"), FRAMES[::8])
    monkeypatch.setattr("webbrowser.open", (addresses := []).append)
    return addresses


def given(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text("utf-8"))[1])


def pictures(path):
    found = re.findall(r'base64,([^"]*)"', Path(path).read_text("utf-8"))
    return [cv2.imdecode(np.frombuffer(b64decode(text), np.uint8), cv2.IMREAD_UNCHANGED) for text in found]


@pytest.mark.parametrize("kind", ["video", "stills", "pipe"])
def test_the_page_shows_the_opening_frame_with_the_path_tinted(kind):
    frames = [np.zeros_like(FRAMES[0]), *FRAMES[::3]]
    path = write_stills(Path("stills"), frames) if kind == "stills" else write_video(Path("a.mkv"), frames)
    if kind == "pipe":
        with path.open("rb") as file:
            page.write_page(page.Request(Pipe(file.fileno()), Path("page.html")))
    else:
        assert main(["draw", str(path), "-o", "page.html"]) == 0
    picture, tint = pictures("page.html")
    assert np.abs(picture.astype(int) - FRAMES[0]).mean() < 3
    assert tint[22:30, 4:86, 3].min() > 40
    assert tint[:14, :, 3].max() == tint[38:, :, 3].max() == 0
    assert not re.search(r"https?:|(src|href)=\"(?!data:)", Path("page.html").read_text("utf-8"))


def test_one_still_has_no_tint():
    assert main(["draw", str(write_still(Path("view.png"), ground()))]) == 0
    assert len(pictures("view_draw.html")) == 1


def test_a_camera_that_pans_is_drawn_on_its_first_view():
    frames = shoot(12, lambda index: pan(4 * index)).frames
    found = backdrop.find_backdrop(open_source(write_video(Path("pan.mkv"), frames)), Event())
    assert found.has_other_views and np.array_equal(found.picture, frames[0])


def test_an_endless_input_is_watched_for_a_bounded_time_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(backdrop, "LONGEST_SEARCH_S", 0.05)
    monkeypatch.setattr(backdrop, "_MOST_FRAMES", 8)
    stop, deadline = Event(), time.monotonic() + 20

    class Endless:
        size = Size(96, 64)

        def frames(self):
            index = 0
            while not stop.is_set() or index < 100:
                assert time.monotonic() < deadline
                yield Frame(FRAMES[index % 40], (index := index + 1) / 10)

    found = backdrop.find_backdrop(Endless(), stop)
    assert 4 <= found.frames <= 8 and found.seconds > 5


def test_a_file_that_cannot_seek_is_read_no_further_once_the_time_is_up():
    source, stop = open_source(write_video(Path("raw.mjpeg"), FRAMES, codec="mjpeg")), Event()
    assert backdrop.find_backdrop(source, stop).frames > 20
    stop.set()
    assert backdrop.find_backdrop(source, stop).frames == 1


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([], 1, "clip_draw.html exists; pass --overwrite"),
        (["-o", "scene.html", "--scene", "scene.html", "--overwrite"], 1, "would replace the input"),
        (["-o", "clip.mkv", "--overwrite"], 2, "must end in .html"),
        (["-o", "new/a.html", "--scene", "wide.toml"], 2, "other proportions"),
        (["-o", "new/a.html", "--scene", "clip_draw.html"], 2, "not valid TOML"),
    ],
)
def test_a_refusal_changes_nothing(flags, status, message, capsys):
    Path("clip_draw.html").write_text("my own")
    Path("scene.html").write_text("lines.a = [[0, 0], [9, 9]]")
    Path("wide.toml").write_text("size = [96, 54]\nlines.a = [[0, 0], [9, 9]]")
    before = snapshot(Path())
    assert main(["draw", "clip.mkv", *flags]) == status
    assert message in capsys.readouterr().err
    assert snapshot(Path()) == before


def test_a_browser_opens_only_where_there_is_a_screen(opened, monkeypatch):
    monkeypatch.setenv("SSH_CONNECTION", "remote")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    command = ["draw", "clip.mkv", "-o", "pages", "--overwrite"]
    assert (main(command), opened) == (0, [])
    monkeypatch.delenv("SSH_CONNECTION")
    monkeypatch.setenv("DISPLAY", ":7")
    assert (main([*command, "--no-open"]), opened) == (0, [])
    assert (main(command), opened) == (0, [Path("pages/clip_draw.html").resolve().as_uri()])


@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell's quotes")
def test_the_command_quotes_the_input_and_keeps_its_part():
    path = Path("clip.mkv").rename("it's <b> $HOME 入口.mkv")
    assert main(["draw", str(path), "-o", "page.html", "--start", "0.1", "--end", "1:00"]) == 0
    words = shlex.split(given("page.html")["command"])
    assert words == ["bgsep", "run", str(path.absolute()), "--start", "0.1", "--end", "60"]
    assert given("page.html")["file"] == "it_s_b_HOME_入口_scene.toml"
    assert "<b>" not in Path("page.html").read_text("utf-8")


def test_the_page_holds_no_password(monkeypatch):
    monkeypatch.setattr(page, "_open", lambda *_: open_source(Path("clip.mkv")))
    assert main(["draw", "rtsps://admin:hunter2@camera.invalid/main?key=hunter3", "--verify-tls"]) == 0
    assert "hunter" not in Path("camera.invalid_draw.html").read_text("utf-8")
    assert given("camera.invalid_draw.html")["command"].endswith("--verify-tls")
