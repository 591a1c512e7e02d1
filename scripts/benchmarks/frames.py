"""The time of one frame's mask, beside the peers'."""

import math
import subprocess
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import starmap
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.setup import FULL_HD, HERE, PAL, ULTRA_HD, Command, Setup, Table, python
from bgsep.images import Image
from bgsep.video.source import Size

WARM_UP_FRAMES = 150  # a cold start takes key frames more often until then
TURN_FRAMES = 25  # the methods take turns, so that a slow moment of the machine hits them all
EARLIER, REFINED = "bgsep, earlier", "bgsep --refine"


def _time_in_turns(
    setup: Setup, names: list[str], size: Size, count: int, frames: Iterable[Image], warm_up: int
) -> dict[str, NDArray[np.float64]]:
    """Each method's milliseconds for each frame after the warm-up."""
    path = setup.scratch / "frames.npy"
    stored = np.lib.format.open_memmap(path, "w+", np.uint8, (count, size.height, size.width, 3))
    for index, frame in enumerate(frames):
        stored[index] = frame
    stored.flush()
    times: dict[str, list[float]] = {}
    with ExitStack() as stack:
        subjects = {}
        for name in names:
            if command := _subject(setup, name, path):
                words, pipe = list(map(str, command.words)), subprocess.PIPE
                subject = subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=command.environment)
                subjects[name] = stack.enter_context(subject)
        for first in range(0, count, TURN_FRAMES):
            for name, subject in subjects.items():
                assert subject.stdin and subject.stdout
                print(first, first + TURN_FRAMES, file=subject.stdin, flush=True)
                times.setdefault(name, []).extend(map(float, subject.stdout.readline().split()))
    path.unlink()
    return {name: np.array(each[min(warm_up, count // 2) :]) for name, each in times.items()}


def _subject(setup: Setup, name: str, frames: object) -> Command | None:
    """None if the method was not supplied."""
    arguments = HERE / "subject.py", name.partition(",")[0], frames, setup.device, setup.kernels
    if name == EARLIER:
        command = python(*arguments)._replace(variables={"PYTHONPATH": str(setup.earlier)})
        return command if setup.earlier else None
    if name == "CNT":
        return Command([setup.peers / "python", *arguments]) if setup.peers else None
    return python(*arguments)


def _rows(size: Size, times: dict[str, NDArray[np.float64]]) -> Table:
    return [
        {
            "size": str(size),
            "a frame's mask by": name,
            "mean, ms": each.mean(),
            "99th percentile, ms": np.percentile(each, 99).item(),
            "times as fast as MOG2": times["MOG2"].mean() / each.mean(),
        }
        for name, each in times.items()
    ]


def masks(setup: Setup) -> Table:
    table, everyone = [], ["bgsep", REFINED, EARLIER, "MOG2", "KNN", "CNT"]
    for size, usual, names in (
        (PAL, 750, everyone),
        (FULL_HD, 500, everyone),
        (ULTRA_HD, 200, ["bgsep", "MOG2"]),
    ):
        count = setup.length(usual)
        table += _rows(
            size, _time_in_turns(setup, names, size, count, setup.frames(size, count), WARM_UP_FRAMES)
        )
    return table


def full_motion(setup: Setup) -> Table:
    """The worst case: stripes of the scene race across it, over too little of it to be a new scene."""
    table, count = [], setup.length(150)
    for size in (PAL, FULL_HD):
        scene, is_moving = next(setup.frames(size, 1)), np.arange(size[1]) * 30 // size[1] % 5 < 3
        frames = (
            np.where(is_moving[:, None, None] & (i > 50), np.roll(~scene, 17 * i, axis=1), scene)
            for i in range(count)
        )
        table += _rows(size, _time_in_turns(setup, ["bgsep", REFINED, "MOG2"], size, count, frames, 60))
    return table


def moving_camera(setup: Setup) -> Table:
    """The picture drifts by 1.5% of its width, and rolls by half a degree."""

    def shaken(index: int, frame: Image) -> Image:
        middle, roll = np.divide(FULL_HD, 2).tolist(), 0.5 * math.sin(index / 7)
        pose = np.array(cv2.getRotationMatrix2D(middle, roll, 1.06), float)
        pose[:, 2] += 0.015 * FULL_HD.width * np.sin([index / 11, index / 17])
        return cast(Image, cv2.warpAffine(frame, pose, FULL_HD))

    count = setup.length(300)
    frames = starmap(shaken, enumerate(setup.frames(FULL_HD, count)))
    return _rows(FULL_HD, _time_in_turns(setup, ["bgsep", "MOG2"], FULL_HD, count, frames, WARM_UP_FRAMES))
