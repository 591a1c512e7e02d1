"""A data set in the CDnet layout: its sequences and their files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bgsep.errors import InputError
from bgsep.files import absolute, reading
from bgsep.video.stills.labels import LabelFolder, file_named, listing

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
        return file_named(name, self.path)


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


def _sequence_folders(folder: Path, depth: int) -> Iterator[Path]:
    with reading(folder):
        subfolders = [path for path in listing(folder) if path.is_dir()]
    # One of the two is enough: a sequence that lacks the other must fail, not vanish from the means.
    if any(path.name in ("input", "groundtruth") for path in subfolders):
        yield folder
    elif depth:
        for subfolder in subfolders:
            yield from _sequence_folders(subfolder, depth - 1)


class GroundTruth(LabelFolder):
    """A sequence's labels."""

    def __init__(self, sequence: LabelledSequence) -> None:
        super().__init__(sequence.groundtruth)
