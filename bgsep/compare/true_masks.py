"""The masks of `--true-masks`: which frame each one belongs to, and which of its pixels count."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from threading import Event

import numpy as np

from bgsep.errors import InputError
from bgsep.files import exists, is_folder
from bgsep.images import Image
from bgsep.pipeline.loop import Progress, Stopped
from bgsep.video.source import Size
from bgsep.video.stills.labels import LABELS, MOVING, SHADOW, LabelFolder, frame_number
from bgsep.video.stills.stack import StackSource


def open_labels(folder: Path) -> LabelFolder:
    if not exists(folder):
        raise InputError(f"{folder} does not exist.")
    if not is_folder(folder):
        raise InputError(f"--true-masks takes a folder with a numbered still for each mask, not {folder}.")
    return LabelFolder(folder)


def stack_numbers(source: StackSource, times_s: Sequence[float]) -> list[int | None]:
    """The number in each still's name, or each page's place in its stack."""
    numbers = [frame_number(Path(source.name_at(time_s))) for time_s in times_s]
    for number, count in Counter(numbers).items():
        if number is not None and count > 1:
            raise InputError(
                f"The names of {count} input stills end in the number {number}, so the true masks cannot be "
                "paired with them; give each still a number of its own."
            )
    return numbers


class TrueMasks:
    """The true masks of the measured frames. `numbers` gives the input's own number for each of those."""

    def __init__(self, labels: LabelFolder, numbers: dict[int, int | None], size: Size) -> None:
        self._labels, self._size = labels, size
        self._numbers = {
            frame: number
            for frame, number in numbers.items()
            if number is not None and number in labels.files
        }
        if not self._numbers:
            known = [number for number in numbers.values() if number is not None]
            measured = f"are {known[0]} to {known[-1]}" if known else "have no numbers in their names"
            raise InputError(
                f"The true masks are for frames {min(labels.files)} to {max(labels.files)}, but none is for "
                f"a frame that is measured after the warm-up; those {measured}."
            )

    def __len__(self) -> int:
        return len(self._numbers)

    def check(self, progress: Progress, stop: Event) -> list[str]:
        """Read every mask once, so that a bad one is refused before any method runs. Returns warnings."""
        pixels = np.zeros(256, np.int64)
        for done, number in enumerate(self._numbers.values(), start=1):
            if stop.is_set():
                raise Stopped
            pixels += np.bincount(self._read(number).ravel(), minlength=256)
            progress(done, len(self))
        if not pixels[MOVING]:
            raise InputError(
                f"The true masks of the measured frames have no pixel of {MOVING}, which marks foreground, "
                "so they cannot rank the methods."
            )
        strange = np.delete(pixels, LABELS).sum()
        doubt = (
            f"{strange} pixels of the true masks are not 0, 50, 85, 170 or 255: "
            "those under 50 count as background, and the rest are not scored."
        )
        return self._labels.warnings + ([doubt] if strange else [])

    def paired_with(self, frame: int, mask: Image) -> tuple[Image, Image] | None:
        """The scored part of this frame's mask, and its true mask; or None if it has no truth."""
        if frame not in self._numbers:
            return None
        labels = self._read(self._numbers[frame])
        moving = labels == MOVING
        return mask * (moving | (labels <= SHADOW)), labels * moving

    def _read(self, number: int) -> Image:
        if (labels := self._labels.labels(number, self._size)) is None:
            raise InputError(f"Cannot decode the true mask {self._labels.files[number]}.")
        return labels
