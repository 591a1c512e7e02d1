"""Whole runs on the sample, whose masks, objects and events are kept in `tests/results/`.

A change that is meant to alter them stores them anew: `.venv/bin/python tests/support/stored.py`.
"""

import json
import shutil
import tempfile
from itertools import islice
from pathlib import Path

import av
import cv2
import numba
import numpy as np
from clips import read_stills, write_still
from llvmlite import binding

from bgsep.cli import main

SAMPLE = Path(__file__).parents[2] / "data/parking_lot.mp4"
RESULTS = Path(__file__).parents[1] / "results"
TABLES = ("objects.csv", "events.csv")


def _frames(count):
    with av.open(str(SAMPLE)) as file:
        return [frame.to_ndarray(format="rgb24") for frame in islice(file.decode(video=0), count)]


def _fixed(folder):
    return [SAMPLE, "--max-frames", 200]


def _moving(folder):
    """The camera pans, and shakes as it does."""
    crops = [frame[12 + i % 3 : 252 + i % 3, i : 360 + i] for i, frame in enumerate(_frames(120))]
    np.save(folder / "pan.npy", crops)
    return [folder / "pan.npy"]


def _region(folder):
    np.save(folder / "frames.npy", _frames(160))
    region = cv2.fillPoly(
        np.zeros((270, 480), np.uint8), [np.array([[61, 40], [420, 91], [301, 262], [30, 200]])], 255
    )
    return [folder / "frames.npy", "--roi", write_still(folder / "region.png", region)]


def _mog2(folder):
    return [SAMPLE, "--max-frames", 100, "--method", "mog2"]


CASES = {"fixed": _fixed, "moving": _moving, "region": _region, "mog2": _mog2}


def run(case, folder):
    """Write the case's tables in `folder`/out, and return its masks."""
    flags = "--outputs", "mask,objects,events", "--format", "png", "--device", "cpu"
    assert main(["run", *map(str, CASES[case](folder)), "-o", str(folder / "out"), *flags]) == 0
    return np.array(read_stills(folder / "out/mask")) > 0


def stored_masks(case):
    with np.load(RESULTS / case / "masks.npz") as file:
        return np.unpackbits(file["bits"], axis=2) > 0


def arithmetic():
    """All that decides how floats are rounded."""
    versions = {module.__name__: module.__version__ for module in (av, cv2, np, numba)}
    return {"cpu": numba.config.CPU_NAME or binding.get_host_cpu_name(), **versions}


def stored_arithmetic():
    return json.loads((RESULTS / "arithmetic.json").read_text())


if __name__ == "__main__":
    for name in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            (RESULTS / name).mkdir(parents=True, exist_ok=True)
            np.savez_compressed(
                RESULTS / name / "masks.npz", bits=np.packbits(run(name, Path(scratch)), axis=2)
            )
            for table in TABLES:
                shutil.copyfile(Path(scratch, "out", table), RESULTS / name / table)
    (RESULTS / "arithmetic.json").write_text(json.dumps(arithmetic(), indent=2) + "\n")
