"""From the files, folders and patterns of a command line to inputs, each with a folder for its results."""

import glob
import logging
import os
import re
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path

from bgsep.batch.footage import are_frames, is_cdnet_sequence, is_video, why_not_footage
from bgsep.errors import InputError
from bgsep.files import absolute, is_folder

# With it, no input's results share a name with a mirrored folder, a result file or the input itself.
_SUFFIX = "_bgsep"
_WILDCARD = re.compile(r"[*?[]")

_log = logging.getLogger(__name__)


def find_inputs(arguments: Sequence[str], output: Path, never: Iterable[Path] = ()) -> dict[Path, Path]:
    """Each input, and where in `output` its results go. `never` are files that serve as something else.

    What was named but cannot be read is an input too, so that it fails with its cause.
    """
    search, tops = _Search(output, never), []
    for argument in arguments:
        if _WILDCARD.search(argument) and not os.path.lexists(argument):
            tops.append(Path(*takewhile(lambda part: not _WILDCARD.search(part), Path(argument).parts)))
            search.take_pattern(argument)
        else:
            path = Path(argument)
            tops.append(path if is_folder(path) else path.parent)
            search.take_named(path)
    if not search.found:
        raise InputError(f"Found no videos and no folders of numbered stills in {', '.join(arguments)}.")
    names = {path: _name_in_tree(path) for path in search.found}
    root = _common_folder([*map(absolute, tops), *(name.parent for name in names.values())])
    return {path: output / f"{_below(name, root)}{_SUFFIX}" for path, name in names.items()}


class _Search:
    def __init__(self, output: Path, never: Iterable[Path]) -> None:
        self.found: list[Path] = []
        self._output = os.path.realpath(output)
        self._seen = set(map(os.path.realpath, never))

    def take_named(self, path: Path) -> None:
        if reason := why_not_footage(path):
            _log.warning("Left out %s: %s.", path, reason)
        else:
            self._take(path)

    def take_pattern(self, pattern: str) -> None:
        matches = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207 (it may be absolute)
        if not matches:
            self._take(Path(pattern))
        for match in map(Path, matches):
            # A pattern that spells out a suffix vouches for it.
            self._consider(match, any_suffix=bool(match.suffix) and pattern.endswith(match.suffix))

    def _consider(self, path: Path, *, any_suffix: bool = False) -> None:
        wanted = any_suffix or is_video(path) or is_folder(path)
        if wanted and not why_not_footage(path) and os.path.realpath(path) != self._output:
            self._take(path)

    def _take(self, path: Path) -> None:
        real = os.path.realpath(path)
        if real in self._seen:  # named twice, or a link in a circle
            return
        self._seen.add(real)
        if not is_folder(path):
            self.found.append(path)
        elif is_cdnet_sequence(path):
            self._take(path / "input")
        else:
            self._take_folder(path)

    def _take_folder(self, folder: Path) -> None:
        try:
            entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
            if are_frames(entries):
                self.found.append(folder)
        except OSError:
            self.found.append(folder)
            return
        for entry in entries:
            self._consider(entry)


def _name_in_tree(path: Path) -> Path:
    path = absolute(path)
    return path.parent if path.name == "input" and is_cdnet_sequence(path.parent) else path


def _common_folder(folders: list[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:  # on several drives
        return None


def _below(path: Path, root: Path | None) -> Path:
    return path.relative_to(root) if root else Path(re.sub(r"\W", "", path.drive), *path.parts[1:])
