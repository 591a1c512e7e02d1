"""Find a batch's inputs, tell footage from ground truth and results, and name each input's folder."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from bgsep.batch.resume import RECORD_NAME
from bgsep.compare.comparison import REPORT, TABLE, VIDEO
from bgsep.errors import InputError
from bgsep.files import absolute, is_folder
from bgsep.outputs.table import all_places
from bgsep.pipeline.folder import SUMMARY, UNFINISHED
from bgsep.video.formats import is_video
from bgsep.video.patterns import COUNTER, WILDCARD, is_pattern, matches, without_wildcards
from bgsep.video.stills.files import is_one_picture, is_stack, is_still

_NOTE_SUFFIXES = {".csv", ".html", ".json", ".log", ".md", ".safetensors", ".toml", ".txt", ".xml"}
_TRUTH = re.compile(r"(.*[_-])?(gt|ground[ _-]?truths?|true[_-]?background)|roi|truth", re.IGNORECASE)
_MASK = re.compile(r"(gt|bin)[_-]?\d+", re.IGNORECASE)  # CDnet's labels, and the answers scored against them
_BESIDE_CDNET_FRAMES = ("groundtruth", "temporalROI.txt", "ROI.bmp")
_RUN_MARKS = {SUMMARY: b'"mean_separate_ms"', UNFINISHED: b'"outputs"', RECORD_NAME: b'"bgsep"'}
# This keeps an input's results from sharing a name with a mirrored folder, a result file or the input.
_SUFFIX = "_bgsep"

_log = logging.getLogger(__name__)


def find_inputs(arguments: Sequence[str], output: Path, never: Iterable[Path] = ()) -> dict[Path, Path]:
    """Map each input in the files, folders and patterns of `arguments` to its folder inside `output`.

    The files in `never`, such as the plate, are left out. A path that was named but cannot be read is kept,
    so that its job fails and says why.
    """
    search, tops = _Search(output, never), []
    for argument in arguments:
        if COUNTER.search(argument) and is_pattern(Path(argument)):
            tops.append(Path(*takewhile(lambda part: not COUNTER.search(part), _fixed_parts(argument))))
            search.take_numbered(Path(argument))
        elif WILDCARD.search(argument) and not os.path.lexists(argument):
            tops.append(Path(*_fixed_parts(argument)))
            search.take_pattern(argument)
        else:
            path = Path(argument)
            tops.append(path if is_folder(path) else path.parent)
            search.take_named(path)
    if not search.found:
        raise InputError(
            f"Found no videos, no stacks and no folders of numbered stills in {', '.join(arguments)}."
        )
    names = {path: _name_in_tree(path) for path in search.found}
    root = _common_folder([*map(absolute, tops), *(name.parent for name in names.values())])
    return {path: output / f"{_below(name, root)}{_SUFFIX}" for path, name in names.items()}


def _fixed_parts(pattern: str) -> Iterable[str]:
    return takewhile(lambda part: not WILDCARD.search(part), Path(pattern).parts)


class _Search:
    """Collects the inputs in files, folders and patterns, each only once."""

    def __init__(self, output: Path, never: Iterable[Path]) -> None:
        self.found: list[Path] = []
        self._output = os.path.realpath(output)
        self._seen = set(map(os.path.realpath, never))

    def take_named(self, path: Path) -> None:
        if reason := why_not_footage(path):
            _log.warning("Left out %s: %s.", path, reason)
        else:
            self._take(path)

    def take_numbered(self, pattern: Path) -> None:
        """Take a pattern such as take_%04d.jpg, once for each folder if its folder has wildcards."""
        folders = [] if is_folder(pattern.parent) else sorted(glob.glob(str(pattern.parent), recursive=True))  # noqa: PTH207
        each = [Path(folder, pattern.name) for folder in folders if not why_not_footage(Path(folder))]
        for one in [one for one in each if matches(one)] or [pattern]:
            self._take(one)

    def take_pattern(self, pattern: str) -> None:
        found = list(map(Path, sorted(glob.glob(pattern, recursive=True))))  # noqa: PTH207 (it may be absolute)
        if not found:
            self._take(Path(pattern))
        stills: dict[Path, list[Path]] = defaultdict(list)
        for match in found:
            # A pattern that spells out a suffix vouches for it.
            is_vouched_for = bool(match.suffix) and pattern.endswith(match.suffix)
            if is_vouched_for and is_one_picture(match):
                stills[match.parent].append(match)
            else:
                self._consider(match, any_suffix=is_vouched_for)
        for folder, files in stills.items():
            if _are_numbered_footage(files) and not why_not_footage(folder):
                self._take(folder / Path(pattern).name)

    def _consider(self, path: Path, *, any_suffix: bool = False) -> None:
        wanted = any_suffix or is_video(path) or is_folder(path) or is_stack(path)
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
    path = absolute(without_wildcards(path))
    return path.parent if path.name == "input" and is_cdnet_sequence(path.parent) else path


def _common_folder(folders: list[Path]) -> Path | None:
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:  # on several drives
        return None


def _below(path: Path, root: Path | None) -> Path:
    return path.relative_to(root) if root else Path(re.sub(r"\W", "", path.drive), *path.parts[1:])


def is_cdnet_sequence(folder: Path) -> bool:
    beside = (folder / name for name in _BESIDE_CDNET_FRAMES)
    return os.path.lexists(folder / "input") and any(map(os.path.lexists, beside))


def are_frames(entries: Sequence[Path]) -> bool:
    """Whether a folder with these entries is a sequence of stills, not one with a few pictures in it."""
    videos = {name for entry in entries if is_video(entry) for name in (entry.stem, entry.name)}
    stills = [entry for entry in entries if entry.stem not in videos and is_still(entry)]
    singles = [still for still in stills if not is_stack(still)]
    return 2 * len(singles) > len(stills) and _are_numbered_footage(singles)


def _are_numbered_footage(stills: Sequence[Path]) -> bool:
    numbered = [still for still in stills if re.search(r"\d", still.stem)]
    return sum(not (_MASK.fullmatch(still.stem) or _TRUTH.fullmatch(still.stem)) for still in numbered) > 1


def why_not_footage(path: Path) -> str | None:
    if _TRUTH.fullmatch(path.stem):
        return "it is named like ground truth"
    if _is_result(path):
        return "it is a result of bgsep"
    if os.path.isfile(path):  # noqa: PTH113 (`Path.is_file` raises for a name that is out of reach)
        if path.parent.name.lower() == "groundtruth":
            return "it is ground truth"
        if is_still(path) and not is_stack(path):
            return "it is one still; name the folder of a sequence"
        if path.suffix.lower() in _NOTE_SUFFIXES:
            return "it is not a video"
    return None


def _is_result(path: Path) -> bool:
    if path.name == VIDEO:
        return any(os.path.lexists(path.with_name(name)) for name in (REPORT, TABLE))
    if any(path.name == place.name for place in all_places()):
        for name, mark in _RUN_MARKS.items():
            with suppress(OSError):
                if mark in path.with_name(name).read_bytes():
                    return True
    return False
