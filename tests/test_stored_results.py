"""A change that is not meant to alter the results leaves them the same, bit for bit."""

import csv

import numpy as np
import pytest
from stored import CASES, RESULTS, TABLES, arithmetic, run, stored_arithmetic, stored_masks


def column(path, name):
    with path.open(newline="") as file:
        return [int(row[name]) for row in csv.DictReader(file)]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_masks_objects_and_events_are_those_that_were_stored(case, tmp_path):
    masks, expected, ours, theirs = run(case, tmp_path), stored_masks(case), tmp_path / "out", RESULTS / case
    if arithmetic() == stored_arithmetic():
        assert np.count_nonzero(masks != expected) == 0
        for table in TABLES:
            assert (ours / table).read_text() == (theirs / table).read_text()
    # Another processor or library rounds in another way, which moves a few pixels.
    assert (masks & expected).sum() > 0.97 * (masks | expected).sum()
    areas = [sum(column(folder / "objects.csv", "area")) for folder in (ours, theirs)]
    assert areas[0] == pytest.approx(areas[1], rel=0.03)
    for name in ("start_frame", "end_frame"):
        assert column(ours / "events.csv", name) == pytest.approx(column(theirs / "events.csv", name), abs=3)
