"""Patterns that name many stills, such as take_%04d.jpg and *.png. It imports nothing slow."""

import glob
import os
import re
from pathlib import Path

from bgsep.files import absolute, is_folder

WILDCARD = re.compile(r"[*?[]")
COUNTER = re.compile(r"%(\d{0,2})d")
_PLACEHOLDER = re.compile(r"%\d{0,2}d|\[[^]]*\]|[*?[]")


def is_pattern(path: Path) -> bool:
    """A file or folder of that very name wins."""
    return _PLACEHOLDER.search(str(_split(path)[1])) is not None


def matches(pattern: Path) -> list[Path]:
    """The files that fit the pattern, other than hidden ones."""
    folder, rest = _split(pattern)
    if WILDCARD.search(COUNTER.sub("", str(rest))):
        found = _files(folder, COUNTER.sub("[0-9]*", str(rest)))
        if found or not COUNTER.search(str(rest)):
            return found
    # As in printf, a number is padded to the width but may outgrow it. With no width, any number fits.
    texts, widths = (COUNTER.split(str(rest))[start::2] for start in (0, 1))
    texts = [text.replace("%%", "%") for text in texts]
    numbers = [rf"(\d{{{int(width)}}}|[1-9]\d{{{int(width)},}})" if width else r"-?\d+" for width in widths]
    exact = "".join(re.escape(text) + number for text, number in zip(texts, [*numbers, ""], strict=True))
    candidates = _files(folder, "*".join(map(glob.escape, texts)))
    return [file for file in candidates if re.fullmatch(exact, str(file.relative_to(folder)))]


def stem_of(pattern: Path) -> str:
    """A name for what the pattern matches: "take" for take_%04d.jpg, and the folder's for shots/*.png."""
    for part in (pattern.stem, *reversed(absolute(pattern).parent.parts[1:])):
        if words := [word for text in _PLACEHOLDER.split(part) if (word := text.strip(" ._-"))]:
            return "_".join(words)
    return "stills"


def without_wildcards(pattern: Path) -> Path:
    """The pattern in characters that every file system allows."""
    folder, rest = _split(pattern)
    return folder / re.sub(r"[*?]", "#", str(rest))


def _split(path: Path) -> tuple[Path, Path]:
    """The part of the path that exists, and so is taken literally, and the rest."""
    if os.path.lexists(path):
        return path, Path()
    folder = next((parent for parent in path.parents if is_folder(parent)), Path(path.anchor))
    return folder, path.relative_to(folder)


def _files(folder: Path, wildcards: str) -> list[Path]:
    names = glob.glob(wildcards, root_dir=folder, recursive=True)  # noqa: PTH207 (it skips hidden files)
    return sorted(folder / name for name in names if not is_folder(folder / name))
