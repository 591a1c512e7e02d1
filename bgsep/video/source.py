"""What every input offers the pipeline."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, cast

import cv2

from bgsep.images import Image


class Size(NamedTuple):
    width: int
    height: int

    @classmethod
    def of(cls, image: Image) -> Self:
        return cls(image.shape[1], image.shape[0])

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"


@dataclass(frozen=True)
class Frame:
    image: Image
    """BGR. The source never touches it again."""
    time_s: float
    """0 for the first frame, and later for each that follows."""


class Source(Protocol):
    """An input that is known to give a frame: making one raises `InputError` otherwise."""

    @property
    def size(self) -> Size:
        """The first frame's size, and so every frame's."""

    @property
    def fps(self) -> float:
        """The nominal rate. Each frame's own time is in `Frame.time_s`."""

    @property
    def expected_frames(self) -> int | None:
        """A guess at the length, good for a progress bar only."""

    @property
    def warnings(self) -> list[str]:
        """What was amiss in the latest pass over the frames, a sentence each."""

    def frames(self) -> Generator[Frame, None, None]:
        """A new pass, from the first frame. Close it to release the input early."""


def scaled_to(size: Size, image: Image) -> Image:
    if Size.of(image) == size:
        return image
    shrinks = image.shape[1] > size.width
    return cast(Image, cv2.resize(image, size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_LINEAR))
