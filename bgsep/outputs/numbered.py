"""Tell a run's numbered pictures and clips from a user's files with names like theirs.

A name proves nothing: a folder of true masks is numbered just as a layer is. So a file is an earlier run's
only if that run's record accounts for it. `--help` imports this module.
"""

import re
from collections import defaultdict
from pathlib import Path

from bgsep.outputs.places import Account

_CLIP = r"event_([0-9]{4}|[1-9][0-9]{4,5})\.(?:mp4|mov)"  # A longer number is a date.


def named_as_pictures(folder: Path) -> list[Path]:
    files = folder.iterdir() if folder.is_dir() else ()
    return [file for file in files if re.fullmatch(r"([0-9]{6}|[1-9][0-9]{6,})\.png", file.name)]


def named_as_clips(folder: Path) -> list[Path]:
    """The clips, and the drafts of them that a killed run left."""
    pattern = rf"(open_)?{_CLIP}|\.{_CLIP}\.[0-9]+\.part"
    return [file for file in folder.iterdir() if re.fullmatch(pattern, file.name)]


def accounted_pictures(files: list[Path], run: Account) -> list[Path]:
    """The last comes first, so that a removal that is cut short leaves an unbroken row."""
    numbered, last = {int(file.stem): file for file in files}, run.frames
    while not run.is_exact and last + 1 in numbered and numbered[last + 1].lstat().st_mtime >= run.began:
        last += 1
    return [numbered[number] for number in sorted(numbered, reverse=True) if 1 <= number <= last]


def accounted_clips(files: list[Path], run: Account) -> list[Path]:
    drafts = [file for file in files if file.suffix == ".part"]
    if run.clips is not None:
        return drafts + [file for file in files if file.name in run.clips]
    # Earlier releases only counted their events, and a killed run not even those.
    numbered = defaultdict[int, list[Path]](list)
    for file in files:
        if match := re.fullmatch(_CLIP, file.name):
            numbered[int(match[1])].append(file)
    last = run.events
    drafts += [file for file in files if file.name.startswith("open_") and not run.is_exact]
    while not run.is_exact and last + 1 in numbered:
        last += 1
    # Of an MP4 and a MOV with one number, the run's is the one that is as old as its record.
    return drafts + [
        min(numbered[number], key=lambda file: abs(file.lstat().st_mtime - run.recorded))
        for number in sorted(numbered, reverse=True)
        if 1 <= number <= last
    ]
