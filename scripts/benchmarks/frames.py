"""The time of one frame's mask, beside the peers' in the same process."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

import bgsep
from bgsep.images import Image
from bgsep.video.opening import open_source
from bgsep.video.sinks import Mp4Sink
from bgsep.video.source import Size

Step = Callable[[Image], object]
PAL, FULL_HD, ULTRA_HD = Size(768, 576), Size(1920, 1080), Size(3840, 2160)
WARM_UP_FRAMES = 150  # a cold start takes key frames more often until then
TURN_FRAMES = 50  # the methods take turns, so that a slow moment of the machine hits them all


@dataclass(frozen=True)
class Setup:
    video: Path
    count: int
    device: str
    kernels: str
    scratch: Path

    def frames(self, size: Size | None, count: int) -> Iterator[Image]:
        """The video at this size, repeated if it is too short."""
        while count > 0:
            for frame in islice(open_source(self.video, decodes_ahead=False).frames(), count):
                count -= 1
                yield cast(Image, cv2.resize(frame.image, size)) if size else frame.image

    def save(self, path: Path, size: Size, frames: Iterable[Image]) -> None:
        """As a video at this one's rate."""
        fps = open_source(self.video).fps
        with closing(Mp4Sink(path, size, fps)) as sink:
            for index, frame in enumerate(frames):
                sink.write(frame, index / fps)

    def command(self, *arguments: object) -> list[object]:
        """Python's arguments for a command of bgsep."""
        return ["-m", "bgsep", *arguments, "--device", self.device, "--kernels", self.kernels]

    def separator(self, config: bgsep.Config | str = "default") -> bgsep.Separator:
        return bgsep.Separator(config, device=self.device, kernels=self.kernels)

    def masking(self) -> Step:
        separator = self.separator()
        return lambda frame: separator.apply(frame).mask


def time_in_turns(
    steps: dict[str, Step], frames: Iterable[Image], warm_up: int
) -> dict[str, NDArray[np.float64]]:
    """Each step's milliseconds for each frame after the warm-up."""
    times: dict[str, list[float]] = {name: [] for name in steps}
    remaining = iter(frames)
    while turn := list(islice(remaining, TURN_FRAMES)):
        for name, step in steps.items():
            for frame in turn:
                start = time.perf_counter()
                step(frame)
                times[name].append((time.perf_counter() - start) * 1000)
    return {name: np.array(each[min(warm_up, len(each) // 2) :]) for name, each in times.items()}


def _peers() -> dict[str, Step]:
    peers: dict[str, Step] = {
        "MOG2": cv2.createBackgroundSubtractorMOG2().apply,
        "KNN": cv2.createBackgroundSubtractorKNN().apply,
    }
    if contrib := getattr(cv2, "bgsegm", None):
        peers["CNT"] = contrib.createBackgroundSubtractorCNT().apply
    return peers


def _print_against_mog2(title: str, times: dict[str, NDArray[np.float64]]) -> None:
    print(f"\n{title}")
    for name, each in times.items():
        ratio, worst = times["MOG2"].mean() / each.mean(), np.percentile(each, 99)
        print(
            f"  {name:6} {each.mean():6.2f} ms, 99th percentile {worst:6.2f} ms, {ratio:.2f}x MOG2",
            flush=True,
        )


def report_apply(setup: Setup) -> None:
    for size, count in ((PAL, setup.count), (FULL_HD, setup.count * 2 // 3)):
        times = time_in_turns(
            {"bgsep": setup.masking()} | _peers(), setup.frames(size, count), WARM_UP_FRAMES
        )
        _print_against_mog2("A frame's mask at {}x{}".format(*size), times)


def report_full_motion(setup: Setup) -> None:
    """The worst case: stripes of the scene race across it, over too little of it to be a new scene."""
    for size in (PAL, FULL_HD):
        scene, is_moving = next(setup.frames(size, 1)), np.arange(size[1]) * 30 // size[1] % 5 < 3
        frames = (
            np.where(is_moving[:, None, None] & (i > 50), np.roll(~scene, 17 * i, axis=1), scene)
            for i in range(setup.count // 4)
        )
        steps = {"bgsep": setup.masking(), "MOG2": _peers()["MOG2"]}
        _print_against_mog2("A frame full of motion at {}x{}".format(*size), time_in_turns(steps, frames, 60))


def report_scaling(setup: Setup) -> None:
    print("\nTime against the number of pixels")
    for size in (PAL, FULL_HD, ULTRA_HD):
        frames = setup.frames(size, setup.count * 2 // 5)
        mean = time_in_turns({"bgsep": setup.masking()}, frames, WARM_UP_FRAMES)["bgsep"].mean()
        print(
            f"  {size[0]}x{size[1]}: {mean:.2f} ms, {mean * 1e6 / (size[0] * size[1]):.2f} ns a pixel",
            flush=True,
        )
