"""The benchmark runs, and the manual's tables are those of its stored figures."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from benchmarks import record

ROOT = Path(__file__).parents[1]


def test_the_manuals_tables_are_made_from_the_figures():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    figures = record.load(ROOT / "docs/benchmarks.json")
    assert record.with_tables(page, figures) == page
    assert all(record.markdown(part["table"]) in page for part in figures.values())


@pytest.mark.slow
def test_the_figures_are_saved_with_the_machine(tmp_path):
    flags = "--only", "full_motion", "--share", "0.02", "--device", "cpu"
    subprocess.run([sys.executable, ROOT / "scripts/benchmark.py", *flags], cwd=tmp_path, check=True)
    [part] = json.loads((tmp_path / "benchmarks.json").read_bytes()).values()
    assert "cores" in part["machine"]
    assert [row["a frame's mask by"] for row in part["table"]] == ["bgsep", "bgsep --refine", "MOG2"] * 2
    assert all(row["mean, ms"] > 0 for row in part["table"])
