"""A made-up recording with two events, each of whose frames can be recognised in a clip."""

import csv
from pathlib import Path

import pytest
from clips import ground, read_video

from bgsep.cli import main

WALKS = range(13, 33), range(74, 96)  # Neither begins at a key frame.


def picture(index):
    """A square walks twice, and a row of dim marks spells the frame's index."""
    image = ground()
    for walk in WALKS:
        if index in walk:
            left = 4 + 3 * walk.index(index)
            image[20:32, left : left + 12] = 240
    for bit in range(8):
        image[48:, 12 * bit : 12 * bit + 12] = 120 * (index >> bit & 1)
    return image


def indices(images):
    return [sum(int(image[56, 12 * bit + 6, 1] > 60) << bit for bit in range(8)) for image in images]


FRAMES = [picture(index) for index in range(110)]


def clips_of(name, *flags):
    """Each clip, with the indices of its event's frames, counted from the run's first."""
    assert main(["run", str(name), "-o", "out", "--outputs", "events,clips", *flags]) == 0
    with Path("out/events.csv").open() as file:
        events = [range(int(row["start_frame"]) - 1, int(row["end_frame"])) for row in csv.DictReader(file)]
    return list(zip(sorted(Path("out/clips").iterdir()), events, strict=True))


def assert_shows(clip, event, first=0, extra=0):
    images, times = read_video(clip)
    assert indices(images)[: len(event)] == [first + index for index in event]
    assert len(images) <= len(event) + extra
    assert times[0] == pytest.approx(0, abs=0.002)
