"""Time `Separator.apply(frame).mask` against OpenCV's MOG2, side by side in one process."""

import argparse
import statistics
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import cv2

import bgsep
from bgsep.images import Image, to_bgr
from bgsep.video.opening import open_source

SAMPLE = Path(__file__).resolve().parents[1] / "data/parking_lot.mp4"
TURN_FRAMES = 24  # the two take turns, so that a slow moment of the machine hits both


def milliseconds(step: Callable[[Image], object], frame: Image) -> float:
    start = time.perf_counter()
    step(frame)
    return (time.perf_counter() - start) * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--size", nargs=2, type=int, default=(768, 576), metavar=("WIDTH", "HEIGHT"))
    parser.add_argument("--frames", type=int, default=400, help="the first third is warm-up")
    arguments = parser.parse_args()

    decoded = islice(open_source(arguments.video, None).frames(), arguments.frames)
    frames = [to_bgr(cv2.resize(frame.image, arguments.size).astype("uint8")) for frame in decoded]
    separator = bgsep.Separator()
    steps: dict[str, Callable[[Image], object]] = {
        "bgsep": lambda frame: separator.apply(frame).mask,
        "MOG2": cv2.createBackgroundSubtractorMOG2().apply,
    }
    times: dict[str, list[float]] = {name: [] for name in steps}
    for first in range(0, len(frames), TURN_FRAMES):
        for name, step in steps.items():
            times[name] += [milliseconds(step, frame) for frame in frames[first : first + TURN_FRAMES]]
    ours, theirs = (statistics.mean(times[name][len(frames) // 3 :]) for name in steps)
    print(f"bgsep {ours:.2f} ms, MOG2 {theirs:.2f} ms a frame: {theirs / ours:.2f} times MOG2's speed")


if __name__ == "__main__":
    main()
