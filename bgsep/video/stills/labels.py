"""True masks as numbered stills, with CDnet's label for each pixel."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.errors import InputError
from bgsep.files import reading
from bgsep.images import Image, to_luma
from bgsep.video.source import Size
from bgsep.video.stills.files import decode_still, is_stack, is_still

STILL, SHADOW, OUTSIDE, UNKNOWN, MOVING = LABELS = 0, 50, 85, 170, 255
"""The grey levels of CDnet's ground truth."""


def by_frame_number(files: Iterable[Path]) -> dict[int, Path]:
    """The stills that have a number in their name."""
    numbered: dict[int, Path] = {}
    for file in files:
        number = frame_number(file) if is_still(file) else None
        if number is not None and (other := numbered.setdefault(number, file)) != file:
            raise InputError(f"{other} and {file.name} are both frame {number}.")
    return numbered


def frame_number(file: Path) -> int | None:
    """The last number in the name, as the sequence's own name may come first: CAVIAR1_000017.png."""
    numbers = re.findall(r"[0-9]+", file.stem)
    return int(numbers[-1]) if numbers else None


def listing(folder: Path) -> list[Path]:
    """Everything in the folder that is not hidden."""
    with reading(folder):
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def file_named(name: str, folder: Path) -> Path | None:
    """The folder's file of that name, in any case of letters."""
    return next((path for path in listing(folder) if path.name.lower() == name.lower()), None)


class LabelFolder:
    """Reads a folder of true masks, within the frames and the region that are to be scored.

    A folder named groundtruth takes those from the temporalROI.txt and ROI.bmp beside it, as in CDnet.
    """

    def __init__(self, folder: Path) -> None:
        def beside(name: str) -> Path | None:
            return file_named(name, folder.parent) if folder.name == "groundtruth" else None

        files = by_frame_number(listing(folder))
        if not files:
            raise InputError(f"{folder} holds no numbered masks, such as gt000001.png.")
        if is_stack(first := files[min(files)]):
            raise InputError(f"{first} holds many masks; save each as a file, such as gt000001.png.")
        if limits := beside("temporalROI.txt"):
            scored = _scored_frames(limits)
            files = {number: file for number, file in files.items() if number in scored}
            if not files:
                raise InputError(f"{folder} has no mask of the frames that {limits.name} names.")
        self.files = files
        """The masks to score, by frame number."""
        self.warnings: list[str] = []
        self._region_file = beside("ROI.bmp")
        self._outside: NDArray[np.bool_] | None = None

    def labels(self, number: int, size: Size) -> Image | None:
        """A frame's labels, with OUTSIDE where ROI.bmp is black; None if its mask cannot be decoded."""
        if (picture := read_8_bits(self.files[number])) is None:
            return None
        if Size.of(picture) != size:
            raise InputError(f"{self.files[number]} is {Size.of(picture)}, but the frames are {size}.")
        labels = to_luma(picture)
        if self._region_file:
            if self._outside is None:
                self._outside = self._read_outside(self._region_file, size)
            labels[self._outside] = OUTSIDE
        return labels

    def _read_outside(self, file: Path, size: Size) -> NDArray[np.bool_]:
        if (region := read_8_bits(file)) is None:
            raise InputError(f"Cannot decode {file}.")
        outside = (np.atleast_3d(region).max(axis=2) == 0).astype(np.uint8)
        if Size.of(region) != size:
            self.warnings.append(f"{file.name} is {Size.of(region)}, and was scaled to the frames' {size}.")
        return np.asarray(cv2.resize(outside, size, interpolation=cv2.INTER_NEAREST_EXACT), bool)


def read_8_bits(file: Path) -> Image | None:
    """Read a picture of labels. Unlike footage, it must never be stretched to the levels in use."""
    picture = decode_still(file)
    if picture is not None and picture.dtype == np.uint16:
        return (picture.astype(np.uint16) >> 8).astype(np.uint8)
    return cast(Image, picture) if picture is not None and picture.dtype == np.uint8 else None


def _scored_frames(file: Path) -> range:
    with reading(file):
        words = file.read_text(encoding="utf-8-sig", errors="replace").split()
    try:
        first, last = map(int, words)
    except ValueError:
        raise InputError(f"{file} must hold two numbers: the first and the last frame to score.") from None
    return range(first, last + 1)
