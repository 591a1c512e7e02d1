"""How an output is stored, and where. `--help` imports this module."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple


class Format(StrEnum):
    """The values of `--format`: how pictures are stored."""

    MP4 = "mp4"
    PNG = "png"


class Account(NamedTuple):
    """What the record of an earlier run says that it wrote."""

    places: list["Place"]
    frames: int
    events: int
    clips: frozenset[str] | None
    """Their names, which earlier releases did not note."""
    is_exact: bool
    """A run that failed or was killed may have written a little more than it counted."""
    began: float
    recorded: float
    """None of its files was modified before the one, and its record was at the other."""


@dataclass(frozen=True)
class Place:
    """What an output owns in a run's folder: one file, or some of the files in one subfolder."""

    name: str
    own_files: Callable[[Path], list[Path]] | None = None
    """For a subfolder, lists the files in it that have the output's names. Any others are the user's."""
    beside: tuple[str, ...] = ()
    """For a file, the names of any others that go with it."""
    accounted: Callable[[list[Path], Account], list[Path]] | None = None
    """For a subfolder whose names a user's files may have too, picks those that an earlier run wrote."""

    @property
    def is_folder(self) -> bool:
        return self.own_files is not None

    def files_in(self, run_folder: Path) -> list[Path]:
        """Those of the output's files that exist."""
        path = run_folder / self.name
        if self.own_files is None:
            return list(filter(os.path.lexists, [path, *map(path.with_name, self.beside)]))
        return self.own_files(path) if path.is_dir() else []

    def files_to_clear(self, run_folder: Path, earlier: Account | None) -> list[Path]:
        """Those to remove before a run. It replaces any other only if it comes to write that name."""
        files = self.files_in(run_folder)
        if self.accounted is None:
            return files
        is_earlier = earlier and any(place.name == self.name for place in earlier.places)
        return self.accounted(files, earlier) if earlier and is_earlier else []
