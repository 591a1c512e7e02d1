"""Whole commands: their time and their peak memory. Needs Linux or macOS."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.frames import FULL_HD, ULTRA_HD, Setup
from bgsep.video.source import Size


class Cost(NamedTuple):
    seconds: float
    peak_mb: float


def measure(*arguments: object) -> Cost:
    """Run Python with these arguments."""
    # A child's peak starts from its parent's size, so a small process stands in between.
    launcher = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    environment = {
        name: value for name, value in os.environ.items() if name != "GOMP_SPINCOUNT"
    }  # bgsep set it
    start = time.perf_counter()
    peak = int(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment).stdout)
    return Cost(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def _scaled_video(setup: Setup, size: Size, count: int) -> Path:
    path = setup.scratch / f"{size.height}p-{count}.mp4"
    if not path.exists():
        setup.save(path, size, setup.frames(size, count))
    return path


def _run(setup: Setup, video: Path, *flags: object) -> Cost:
    return measure(*setup.command("run", video, "-o", setup.scratch / "out", "--overwrite", *flags))


def _seconds_to_first_frame(setup: Setup, video: Path, *flags: str) -> float:
    out = setup.scratch / f"first{len(flags)}"
    command = [sys.executable, *setup.command("run", video, "-o", out, *flags)]
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (out / "frames.csv").exists():
            time.sleep(0.01)
        seconds = time.perf_counter() - start
        process.terminate()
    return seconds


def report_run(setup: Setup) -> None:
    video = _scaled_video(setup, FULL_HD, setup.count)
    _run(setup, video, "--max-frames", 10)  # fills the caches
    ours, theirs = _run(setup, video), measure(Path(__file__).with_name("mog2_run.py"), video, setup.scratch)
    print(f"\nThe whole command on {setup.count} frames of 1080p")
    print(f"  bgsep {ours.seconds:.1f} s, MOG2 {theirs.seconds:.1f} s: {theirs.seconds / ours.seconds:.2f}x")
    ahead, causal = _seconds_to_first_frame(setup, video), _seconds_to_first_frame(setup, video, "--causal")
    print(
        f"  peak {ours.peak_mb:.0f} MB; first frame after {ahead:.1f} s, or {causal:.1f} s with --causal",
        flush=True,
    )


def report_memory(setup: Setup) -> None:
    print("\nPeak memory")
    short = setup.count // 10
    for size, count, flags in (
        (FULL_HD, setup.count, ("--max-frames", short)),
        (FULL_HD, setup.count, ()),
        (ULTRA_HD, short, ()),
    ):
        cost = _run(setup, _scaled_video(setup, size, count), *flags)
        print(f"  {size[1]}p, {short if flags else count} frames: {cost.peak_mb:.0f} MB", flush=True)
