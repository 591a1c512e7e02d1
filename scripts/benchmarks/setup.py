"""What every part of the benchmark is given, and what it gives back."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

import av
import cv2
import numpy as np

from bgsep.images import Image
from bgsep.video.opening import open_source
from bgsep.video.source import Size
from bgsep.video.writing.sinks import Mp4Sink

PAL, FULL_HD, ULTRA_HD = Size(768, 576), Size(1920, 1080), Size(3840, 2160)
HERE = Path(__file__).parent
SAMPLE = HERE.parents[1] / "data/parking_lot.mp4"

Table: TypeAlias = list[dict[str, str | float]]
"""Rows of figures. The keys are the headings."""


class Command(NamedTuple):
    """A program with its arguments, and the variables to set for it."""

    words: list[object]
    variables: dict[str, str] = {}  # noqa: RUF012

    @property
    def environment(self) -> dict[str, str]:
        # The limit on spinning is bgsep's own doing, and is not for its peers.
        inherited = {name: value for name, value in os.environ.items() if name != "GOMP_SPINCOUNT"}
        return inherited | self.variables


def python(*arguments: object) -> Command:
    return Command([sys.executable, *arguments])


@dataclass(frozen=True)
class Setup:
    """The benchmark's arguments."""

    video: Path
    device: str
    kernels: str
    share: float
    """Of each measurement's usual length."""
    rounds: int
    earlier: Path | None
    """A checkout of another version of bgsep."""
    peers: Path | None
    """The folder of programs of an environment with DVR-Scan, whose OpenCV has CNT."""
    scratch: Path

    def length(self, usual: int) -> int:
        return max(2, round(usual * self.share))

    def frames(self, size: Size | None, count: int) -> Iterator[Image]:
        """The video at this size, repeated if it is too short."""
        while count > 0:
            for frame in islice(open_source(self.video, decodes_ahead=False).frames(), count):
                count -= 1
                yield cast(Image, cv2.resize(frame.image, size)) if size else frame.image

    def save(self, path: Path, size: Size, frames: Iterable[Image], fps: float | None = None) -> None:
        """As H.264, at this video's rate unless another is given."""
        fps = fps or open_source(self.video).fps
        with closing(Mp4Sink(path, size, fps)) as sink:
            for index, frame in enumerate(frames):
                sink.write(frame, index / fps)

    def scaled(self, size: Size, count: int, fps: float | None = None) -> Path:
        path = self.scratch / f"{size.height}p-{count}-{fps}.mp4"
        if not path.exists():
            self.save(path, size, self.frames(size, count), fps)
        return path

    def mostly_empty(self, size: Size, pieces: int, fps: int) -> Path:
        """Noisy pieces of three seconds. One in twenty shows the video, and the rest its median."""
        frames, path = list(self.frames(None, 20 * fps)), self.scratch / "mostly_empty.mp4"
        empty = np.median(frames[::fps], axis=0).astype(np.uint8)
        grain = cv2.GaussianBlur(
            np.random.default_rng(0).normal(0, 6, (size.height + 6 * fps, size.width)), (3, 3), 0
        )
        for name, pictures in (("empty", [empty] * 3 * fps), ("busy", frames[-3 * fps :])):
            noisy = (
                cv2.resize(each, size) + grain[2 * index :, :, None][: size.height]
                for index, each in enumerate(pictures)
            )
            self.save(
                self.scratch / f"{name}.mp4",
                size,
                (each.clip(0, 255).astype(np.uint8) for each in noisy),
                fps,
            )
        with av.open(str(path), "w") as file:
            for index in range(pieces):
                with av.open(str(self.scratch / ("busy.mp4" if index % 20 == 14 else "empty.mp4"))) as piece:
                    video = piece.streams.video[0]
                    stream = file.streams.video[0] if index else file.add_stream_from_template(video)
                    for packet in piece.demux(video):
                        if packet.pts is not None and packet.time_base:
                            packet.pts = packet.dts = packet.pts + round(3 * index / packet.time_base)
                            packet.stream = stream
                            file.mux(packet)
        return path

    def bgsep(self, *arguments: object) -> Command:
        return python("-m", "bgsep", *arguments, "--device", self.device, "--kernels", self.kernels)

    def run(self, video: Path, *flags: object) -> Command:
        return self.bgsep("run", video, "-o", self.scratch / "out", "--overwrite", *flags)
