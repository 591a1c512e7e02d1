"""A data set in the CDnet layout: its sequences, their files, and the label of each pixel."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.errors import InputError
from bgsep.files import absolute, reading
from bgsep.images import Image, to_luma
from bgsep.video.source import Size
from bgsep.video.stills import decode_still, is_stack, is_still

STILL, SHADOW, OUTSIDE, UNKNOWN, MOVING = LABELS = 0, 50, 85, 170, 255
"""The grey levels of CDnet's ground truth."""

_DEEPEST = 3  # <category>/<sequence>, and the folder that an archive wraps them in


@dataclass(frozen=True)
class LabelledSequence:
    """A folder with frames in input/ and their true masks in groundtruth/."""

    path: Path
    category: str
    name: str

    def __str__(self) -> str:
        return f"{self.category}/{self.name}"

    @property
    def input(self) -> Path:
        return self.path / "input"

    @property
    def groundtruth(self) -> Path:
        return self.path / "groundtruth"

    def file(self, name: str) -> Path | None:
        """The file of that name beside the frames, in any case of letters."""
        return next((path for path in listing(self.path) if path.name.lower() == name.lower()), None)


def find_sequences(root: Path) -> list[LabelledSequence]:
    """The sequences of a data set, of a category, or `root` itself; by category and name."""
    sequences: dict[tuple[str, str], LabelledSequence] = {}
    for path in _sequence_folders(root, _DEEPEST):
        named = absolute(path)
        sequence = LabelledSequence(path, named.parent.name, named.name)
        if (other := sequences.setdefault((sequence.category, sequence.name), sequence)) is not sequence:
            raise InputError(f"{other.path} and {path} are both {sequence}; evaluate one data set at a time.")
    if not sequences:
        raise InputError(f"{root} holds no sequence, which is a folder with input/ and groundtruth/ in it.")
    return [sequences[key] for key in sorted(sequences)]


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


def _sequence_folders(folder: Path, depth: int) -> Iterator[Path]:
    with reading(folder):
        subfolders = [path for path in listing(folder) if path.is_dir()]
    # One of the two is enough: a sequence that lacks the other must fail, not vanish from the means.
    if any(path.name in ("input", "groundtruth") for path in subfolders):
        yield folder
    elif depth:
        for subfolder in subfolders:
            yield from _sequence_folders(subfolder, depth - 1)


class GroundTruth:
    """Reads a sequence's labels, within the frames and the region that are to be scored."""

    def __init__(self, sequence: LabelledSequence) -> None:
        files = by_frame_number(listing(sequence.groundtruth))
        if not files:
            raise InputError(f"{sequence.groundtruth} holds no numbered masks, such as gt000001.png.")
        if is_stack(first := files[min(files)]):
            raise InputError(f"{first} holds many masks; save each as a file, such as gt000001.png.")
        if limits := sequence.file("temporalROI.txt"):
            scored = _scored_frames(limits)
            files = {number: file for number, file in files.items() if number in scored}
            if not files:
                raise InputError(
                    f"{sequence.groundtruth} has no mask of the frames that {limits.name} names."
                )
        self.files = files
        """The masks to score, by frame number."""
        self.warnings: list[str] = []
        self._region_file = sequence.file("ROI.bmp")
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
