"""A new output or stage needs only a class and a row in its table. A stage runs only if it is wanted."""

import json
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import NamedTuple

import pytest
from clips import BrightIsForeground, moving_square, read_summary, snapshot, write_video

from bgsep.batch.inputs import why_not_footage
from bgsep.batch.outcomes import JobStatus
from bgsep.batch.resume import perform, remaining_work
from bgsep.cli import main
from bgsep.cli.options import RunOptions
from bgsep.csv_file import CsvLog
from bgsep.outputs.places import Place
from bgsep.outputs.table import OUTPUTS, Output
from bgsep.outputs.writer import Writer
from bgsep.pipeline import methods
from bgsep.stages import chain
from bgsep.stages.stage import Stage


class AreaWriter(Writer):
    warnings = ("The areas are in pixels.",)

    def __init__(self, path, run):
        self.log = CsvLog(path, ["frame", "area"])

    def write(self, separated):
        self.log.write([separated.number, *separated.findings.one(Area)])

    def close(self):
        self.log.close()


class Area(NamedTuple):
    pixels: int


class Measure(Stage):
    def process(self, item):
        item.findings.append(Area((item.result.mask > 0).sum()))


class NoteWriter(Writer):
    def __init__(self, path, run):
        self.folder = path
        path.mkdir(exist_ok=True)

    def write(self, separated):
        assert separated.findings.all(Area) == [] or (self.folder.parent / "areas.tab").exists()
        (self.folder / f"{separated.number}.note").write_text("seen")


@pytest.fixture(autouse=True)
def two_more_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", moving_square(3))
    monkeypatch.setattr(methods, "make_method", lambda job, fps: BrightIsForeground())
    notes = Place("notes", lambda folder: list(folder.glob("*.note")))
    monkeypatch.setitem(OUTPUTS, "areas", Output(lambda _: Place("areas.tab"), AreaWriter, ("areas",)))
    monkeypatch.setattr(chain, "STAGES", [*chain.STAGES, chain.Row(f"{__name__}:Measure", gives="areas")])
    monkeypatch.setitem(OUTPUTS, "notes", Output(lambda _: notes, NoteWriter))


def run(flags):
    return main(["run", "clip.mkv", "-o", "out", *flags.split()])


def names():
    found = {path.relative_to("out").as_posix() for path in Path("out").rglob("*")}
    return found - {"summary.json", "frames.csv", "background.png"}


def test_it_is_written_and_its_warnings_are_kept():
    assert run("--outputs areas,notes") == 0
    assert names() == {"areas.tab", "notes", "notes/1.note", "notes/2.note", "notes/3.note"}
    assert Path("out/areas.tab").read_bytes() == b"frame,area\n1,144\n2,144\n3,144\n"
    summary = read_summary(Path("out"))
    assert (summary["outputs"], summary["warnings"]) == (["areas", "notes"], ["The areas are in pixels."])


@pytest.mark.parametrize(("output", "file"), [("areas", "areas.tab"), ("notes", "notes/9.note")])
def test_a_file_in_its_place_goes_only_with_overwrite(tmp_path, capfd, output, file):
    path = Path("out", file)
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    before = snapshot(tmp_path)
    assert run(f"--outputs {output}") == 1
    assert f"already holds results ({Path(file)})" in capfd.readouterr().err
    assert snapshot(tmp_path) == before
    assert run(f"--outputs {output} --overwrite") == 0
    assert b"mine" not in snapshot(tmp_path).values()


def test_a_later_run_clears_it_but_keeps_the_users_files():
    run("--outputs areas,notes")
    Path("out/notes/mine.txt").write_text("mine")
    assert run("--outputs notes --max-frames 1 --overwrite") == 0
    assert names() == {"notes", "notes/1.note", "notes/mine.txt"}
    Path("out/notes/mine.txt").unlink()
    assert run("--outputs none --overwrite") == 0
    assert names() == set()


def test_a_model_cannot_take_its_name(capfd):
    assert run("--outputs areas --save-model out/areas.tab") == 1
    assert "that name is kept for the results" in capfd.readouterr().err


@pytest.mark.parametrize("lost", ["areas.tab", "notes/2.note"])
def test_a_batch_records_it_and_notices_its_loss(lost):
    job = RunOptions(outputs="areas,notes").job(Path("clip.mkv"), Path("out"))
    perform(job, lambda *_: None, Event())
    assert json.loads(Path("out/job.json").read_text())["results"]["sizes"]["notes"] == 12
    assert remaining_work(job).status is JobStatus.SKIPPED
    assert why_not_footage(Path("out/notes")) == "it is a result of bgsep"
    Path("out", lost).unlink()
    assert remaining_work(job) == replace(job, overwrite=True)
