"""report.html in whole runs."""

import base64
import os
import re
import signal
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from threading import Event

import cv2
import numpy as np
import pytest
from clips import ground, moving_square, read_summary, write_still, write_video

from bgsep.batch.outcomes import JobStatus
from bgsep.batch.resume import perform, remaining_work
from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.outputs.report import gallery
from bgsep.outputs.report.writer import ReportWriter
from bgsep.outputs.summary import RunStatus
from bgsep.pipeline.recorder import run_job
from bgsep.video.live.inputs import Pipe

pytestmark = pytest.mark.slow  # Each page has six plots.

FRAMES = ([ground()] * 10 + moving_square(15) + [ground()] * 25) * 2


class Page(HTMLParser):
    def __init__(self):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(Path("out/report.html").read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def all(self, wanted):
        return [attributes for tag, attributes in self.elements if tag == wanted]

    def pictures(self, alt):
        uris = [image["src"] for image in self.all("img") if image["alt"].startswith(alt)]
        files = [np.frombuffer(base64.b64decode(uri.partition(",")[2]), np.uint8) for uri in uris]
        return [cv2.imdecode(file, cv2.IMREAD_GRAYSCALE) for file in files]


@pytest.fixture(autouse=True)
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", FRAMES)


def run(flags="", name="clip.mkv"):
    return main(["run", name, "-o", "out", "--outputs", "report", *flags.split()])


def test_it_shows_the_run_in_one_file(method):
    write_still(Path("truth.png"), ground())
    assert run("--start 0.5 --true-background truth.png") == 0
    page = Page()
    assert "9.5 s of video 95 frames 2 events 2.8 s in events 2 tracks 56 px travelled" in page.text
    assert "Event 1 at 0:01.00" in page.text and "Event 2 at 0:06.00" in page.text
    assert not re.search(r"[a-z]\.[A-Z]", page.text)  # The template has run no sentences together.
    assert "The background scores 100.0 dB" in page.text
    links = [tag[key] for _, tag in page.elements for key in ("src", "srcset", "href") if key in tag]
    assert all(link.startswith("data:") for link in links)
    assert len(page.all("picture")) == 3
    assert [picture.max() < 130 for picture in page.pictures("Its background")] == [True] * 4
    assert page.pictures("Frame")[0].max() > 220 and page.pictures("Its foreground")[0].max() > 220
    for picture, box in zip(page.pictures("Event"), page.all("rect"), strict=True):
        x, y, width, height = (int(box[key]) for key in ("x", "y", "width", "height"))
        assert (width, height) == (12, 12)
        assert picture[y : y + height, x : x + width].min() > 200
    paths = [line["points"].split() for line in page.all("polyline")]
    assert [(path[0], path[-1]) for path in paths] == [("5.5,25.5", "33.5,25.5")] * 2


def test_it_says_what_it_left_out(method, monkeypatch):
    monkeypatch.setattr(gallery, "EVENTS_SHOWN", 1)
    monkeypatch.setattr(gallery, "TRACKS_SHOWN", 1)
    monkeypatch.setattr(gallery, "MOST_POINTS", 1)
    assert run() == 0
    page = Page()
    assert len(page.pictures("Event")) == len(page.all("polyline")) == 1
    assert "1 largest of 2 events" in page.text and "Of 2 tracks, this shows the 1 " in page.text
    assert "Only the last part is drawn of the long track 1." in page.text


def test_one_frame_of_a_baseline_with_an_awkward_name_and_a_warning():
    name = "a&amp;b {{x}} é.mkv" if os.name == "nt" else '<script>&amp;"{{x}}" é.mkv'
    write_video(Path("clip.mkv"), FRAMES[:1]).rename(name)
    assert run("--method mog2 --min-area 5", name) == 0
    page = Page()
    assert name in page.text and not page.all("script")
    assert "1 frame 0 events" in page.text and "No event was found" in page.text
    assert len(page.pictures("Frame")) == 1
    (warning,) = read_summary(Path("out"))["warnings"]
    assert warning in page.text


def test_an_interruption_keeps_the_open_event(method):
    method.before_frame = lambda number: number == 20 and signal.raise_signal(signal.SIGINT)
    assert run() == 130
    assert "20 frames 1 event" in Page().text
    assert "stopped after 20 frames" in Page().text
    assert len(Page().pictures("Event")) == 1


def test_a_live_input_and_the_summary(method, monkeypatch):
    writers, close = [], ReportWriter.close
    monkeypatch.setattr(ReportWriter, "close", lambda self: (writers.append(self), close(self)))
    with Path("clip.mkv").open("rb") as file:
        summary = run_job(RunOptions(outputs="report").job(Pipe(os.dup(file.fileno())), Path("out")))
    assert "standard input" in Page().text and "100 frames 2 events" in Page().text
    writers[0].write_summary(replace(summary, status=RunStatus.FAILED, error="<b>Oh.", warnings=["Mind."]))
    assert "The run failed after 100 frames: <b>Oh. Mind." in Page().text


def test_it_keeps_the_rules_of_the_folder(method):
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    assert run() == 1
    assert Page().text == "mine"
    job = RunOptions(outputs="report", max_frames=3).job(Path("clip.mkv"), Path("out"))
    assert perform(replace(job, overwrite=True), lambda *_: None, Event()).status is JobStatus.DONE
    assert "3 frames" in Page().text
    assert remaining_work(job).status is JobStatus.SKIPPED
    Path("out/report.html").write_text("cut short")
    assert remaining_work(job) == replace(job, overwrite=True)
    assert run("--outputs none --overwrite") == 0
    assert not Path("out/report.html").exists()
