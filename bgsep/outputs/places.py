"""How an output is stored, and where. `--help` imports this module."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path


class Format(StrEnum):
    """The values of `--format`: how pictures are stored."""

    MP4 = "mp4"
    PNG = "png"


@dataclass(frozen=True)
class Place:
    """What an output owns in a run's folder: one file, or some of the files in one subfolder."""

    name: str
    own_files: Callable[[Path], list[Path]] | None = None
    """For a subfolder, lists the output's files in it. Any others there are the user's, and are kept."""
    beside: tuple[str, ...] = ()
    """For a file, the names of any others that go with it."""

    @property
    def is_folder(self) -> bool:
        return self.own_files is not None

    def files_in(self, run_folder: Path) -> list[Path]:
        """Those of the output's files that exist."""
        path = run_folder / self.name
        if self.own_files is None:
            return list(filter(os.path.lexists, [path, *map(path.with_name, self.beside)]))
        return self.own_files(path) if path.is_dir() else []
