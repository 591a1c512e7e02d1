"""Where a data set in the CDnet layout keeps its sequences, and a sequence its files."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from bgsep.errors import InputError
from bgsep.files import absolute, reading
from bgsep.video.stills_source import is_still

_DEEPEST = 3  # <category>/<sequence>, and the folder that an archive wraps them in


@dataclass(frozen=True)
class LabelledSequence:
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
