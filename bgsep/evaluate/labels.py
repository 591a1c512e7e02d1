"""A sequence's ground truth: which frames are scored, and the label of each pixel."""

from pathlib import Path
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.errors import InputError
from bgsep.evaluate.dataset import LabelledSequence, by_frame_number, listing
from bgsep.files import reading
from bgsep.images import Image, to_luma
from bgsep.video.source import Size
from bgsep.video.still import decode_still

STILL, SHADOW, OUTSIDE, UNKNOWN, MOVING = LABELS = 0, 50, 85, 170, 255


class GroundTruth:
    def __init__(self, sequence: LabelledSequence) -> None:
        files = by_frame_number(listing(sequence.groundtruth))
        if not files:
            raise InputError(f"{sequence.groundtruth} holds no numbered masks, such as gt000001.png.")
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
    """Unlike footage, labels must never be stretched to the levels in use."""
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
