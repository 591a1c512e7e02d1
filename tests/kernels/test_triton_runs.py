"""Whole runs on the Triton kernels: the command in the interpreter, and the counts of docs/devices.md."""

import os
import subprocess
import sys
from itertools import cycle, islice

import cv2
import numpy as np
import pytest
from gpu_counts import count_frames
from make_sample import SAMPLE

import bgsep
from bgsep.cli.app import run_command
from bgsep.video.opening import open_source

pytestmark = pytest.mark.slow

ON_TRITON = "--kernels", "triton", "--device", "cpu"


def python(*arguments, interprets="0"):
    variables = os.environ | {"TRITON_INTERPRET": interprets}
    return subprocess.run([sys.executable, *arguments], env=variables, capture_output=True, text=True)


def pictures(folder):
    return np.stack([cv2.imread(str(path)) for path in sorted(folder.glob("*.png"))])


@pytest.mark.parametrize(
    ("count", "options"),
    [(10, ()), (5, ("--config", "paper", "--sampling", "50%"))],
    ids=["default", "paper"],
)
def test_the_command_in_the_interpreter_gives_numbas_results_on_the_sample(tmp_path, count, options):
    pytest.importorskip("triton", minversion="3.7")
    (clip := tmp_path / "clip").mkdir()
    for index, frame in enumerate(islice(open_source(SAMPLE).frames(), 100, 100 + 5 * count, 5)):
        small = cv2.resize(frame.image, (125, 71), interpolation=cv2.INTER_AREA)
        cv2.imwrite(str(clip / f"{index:03}.png"), small)
    command = ["run", str(clip), "--format", "png", "--outputs", "mask,background", *options, "-o"]
    done = python("-m", "bgsep", *command, tmp_path / "triton", *ON_TRITON, interprets="1")
    assert done.returncode == 0, done.stderr
    assert not run_command([*command, str(tmp_path / "numba"), "--device", "cpu"])

    ours, theirs = (pictures(tmp_path / name / "mask") > 0 for name in ("triton", "numba"))
    assert (ours & theirs).sum() >= 0.99 * (ours | theirs).sum() > 500
    ours, theirs = (pictures(tmp_path / name / "background").astype(int) for name in ("triton", "numba"))
    assert np.abs(ours - theirs).max() <= 4  # a level of luma and one of chroma, in BGR


def test_without_the_interpreter_a_cpu_gets_one_line_that_names_it(tmp_path):
    pytest.importorskip("triton", minversion="3.7")
    done = python("-m", "bgsep", "run", SAMPLE, "-o", tmp_path / "out", *ON_TRITON)
    [line] = done.stderr.splitlines()
    assert done.returncode == 1
    assert "need a GPU" in line
    assert "TRITON_INTERPRET=1" in line
    assert not (tmp_path / "out").exists()


def test_a_cpu_needs_neither_torch_nor_triton_and_asking_for_a_missing_triton_says_so():
    code = """
import sys, bgsep, numpy
bgsep.Separator(device="cpu").apply(numpy.zeros((8, 8), numpy.uint8))
print({"torch", "triton"} & set(sys.modules))
sys.modules["triton"] = None
try:
    bgsep.Separator(device="cpu", kernels="triton")
except bgsep.DeviceError as error:
    print(error)
"""
    done = python("-c", code)
    assert done.stdout.startswith("set()\n"), done.stderr
    assert "install triton" in done.stdout


def sample_at(size, count):
    """Six frames, to and fro."""
    few = [cv2.resize(frame.image, size) for frame in islice(open_source(SAMPLE).frames(), 100, 106)]
    return islice(cycle(few + few[::-1]), count)


def test_an_ordinary_frame_at_1080p_is_20_launches_100_mb_and_one_wait():
    pytest.importorskip("triton", minversion="3.7")
    counts = count_frames(sample_at((1920, 1080), 186), bgsep.load_config())
    assert {each["waits"] for each in counts[1:]} == {1}
    launches, traffic = ([each[key] for each in counts[150:]] for key in ("launches", "bytes"))
    assert 10 < np.median(launches) <= np.mean(launches) <= 20
    assert 30e6 < np.median(traffic) <= 100e6


def test_the_papers_step_at_1080p_moves_4_gb_or_its_share_of_that_and_waits_twice():
    pytest.importorskip("triton", minversion="3.7")
    full, quarter = (
        count_frames(sample_at((480, 270), 3), bgsep.load_config("paper", sampling=share))[-1]
        for share in ("100%", "25%")
    )
    # A sixteenth of the rows stands in for the gigabyte that the window would take.
    assert 2e9 < 16 * full["step bytes"] < 16 * full["bytes"] <= 4e9
    assert quarter["step bytes"] == pytest.approx(full["step bytes"] / 4, rel=0.01)
    assert full["waits"] == quarter["waits"] == 2
