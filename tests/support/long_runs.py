"""A made-up recording for the tests of chunks, and ways to run it in parts without starting processes."""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from films import Beeps, Pictures, write_film
from scenes import draw_box, film

from bgsep.batch.resume import perform
from bgsep.chunks import cuts, sharing
from bgsep.cli import main

FRAMES = 240
BEEPS_S = [1.0, 7.95, 12.95, 15.95, 22.0]
SHAPES = "--line gate=80,0,80,120 --zone yard=50,0,110,120"
TABLES = "objects,tracks,crossings,visits,events,heatmap"


def _walkers(picture, index):
    """Two cross slowly, so that one of them is in view at any cut; and a third comes late."""
    draw_box(picture, index - 50, 10)
    draw_box(picture, 230 - index, 70, colour=(200, 60, 40))
    draw_box(picture, 4 * (index - 200), 44, height=20, colour=(30, 200, 40))


@cache
def walkers():
    return film(FRAMES, _walkers)[0]


def write_walkers(path):
    return write_film(path, Pictures(walkers()), Beeps(BEEPS_S, to_s=FRAMES / 10))


def run(source, output, flags=""):
    return main(["run", *str(source).split(), "-o", str(output), *flags.split()])


def table(folder, name):
    with (Path(folder) / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def assert_same_tables(found, expected, names=("tracks", "crossings", "visits", "events")):
    """The rows are the same, but for a frame or two."""
    for name in names:
        rows = table(found, name)
        assert len(rows) == len(table(expected, name)) > 0, name
        for row, other in zip(rows, table(expected, name), strict=True):
            for column in row.keys() & {"track", "event", "zone", "line", "direction"}:
                assert row[column] == other[column], (name, row, other)
            for column in row.keys() & {"start_s", "end_s", "time_s"}:
                assert float(row[column]) == pytest.approx(float(other[column]), abs=0.25), (name, row, other)


@pytest.fixture
def chunks_run(monkeypatch):
    """Runs chunks in this process, with a lead-in that is short enough to start in mid-recording."""
    chunks_run, template = [], cuts.template

    def run_here(chunks, workers, stop):
        for chunk in chunks:
            chunks_run.append(chunk)
            yield perform(chunk, lambda written, expected: None, stop)

    monkeypatch.setattr(sharing, "run_locally", run_here)
    monkeypatch.setattr(cuts, "template", lambda job, fps: replace(template(job, fps), lead_in_s=4.0))
    return chunks_run
