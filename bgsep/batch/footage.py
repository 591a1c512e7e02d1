"""Tell footage from what lies beside it: ground truth, regions of interest, notes and bgsep's results."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bgsep.batch.record import RECORD_NAME
from bgsep.compare.folder import REPORT, TABLE, VIDEO
from bgsep.pipeline.folder import SUMMARY, UNFINISHED
from bgsep.pipeline.job import Layer
from bgsep.video.stills_source import is_still

_VIDEO_SUFFIX = re.compile(
    r"\.(3gp|asf|avi|dav|dv|flv|gif|h26[45]|hevc|m2ts|m4v|mjpe?g|mkv|mov|mp4|mpe?g|mts|mxf|ogv|ts|vob|webm|wmv|y4m)",
    re.IGNORECASE,
)
_NOTE_SUFFIXES = {".csv", ".html", ".json", ".log", ".md", ".safetensors", ".toml", ".txt", ".xml"}
_TRUTH = re.compile(r"(.*[_-])?(gt|ground[ _-]?truths?|true[_-]?background)|roi|truth", re.IGNORECASE)
_MASK = re.compile(r"(gt|bin)[_-]?\d+", re.IGNORECASE)  # CDnet's labels, and the answers scored against them
_BESIDE_CDNET_FRAMES = ("groundtruth", "temporalROI.txt", "ROI.bmp")
_RESULT_NAMES = {*Layer, *(f"{layer}.mp4" for layer in Layer)}
_RUN_MARKS = {SUMMARY: b'"mean_separate_ms"', UNFINISHED: b'"outputs"', RECORD_NAME: b'"bgsep"'}


def is_video(path: Path) -> bool:
    return _VIDEO_SUFFIX.fullmatch(path.suffix) is not None


def is_cdnet_sequence(folder: Path) -> bool:
    beside = (folder / name for name in _BESIDE_CDNET_FRAMES)
    return os.path.lexists(folder / "input") and any(map(os.path.lexists, beside))


def are_frames(entries: Sequence[Path]) -> bool:
    """Whether a folder with these entries is a sequence of stills, not one with a few pictures in it."""
    videos = {name for entry in entries if is_video(entry) for name in (entry.stem, entry.name)}
    numbered = [
        entry
        for entry in entries
        if re.search(r"\d", entry.stem) and entry.stem not in videos and is_still(entry)
    ]
    return sum(not (_MASK.fullmatch(still.stem) or _TRUTH.fullmatch(still.stem)) for still in numbered) > 1


def why_not_footage(path: Path) -> str | None:
    if _TRUTH.fullmatch(path.stem):
        return "it is named like ground truth"
    if _is_result(path):
        return "it is a result of bgsep"
    if os.path.isfile(path):  # noqa: PTH113 (`Path.is_file` raises for a name that is out of reach)
        if path.parent.name.lower() == "groundtruth":
            return "it is ground truth"
        if is_still(path):
            return "it is one still; name the folder of a sequence"
        if path.suffix.lower() in _NOTE_SUFFIXES:
            return "it is not a video"
    return None


def _is_result(path: Path) -> bool:
    if path.name == VIDEO:
        return any(os.path.lexists(path.with_name(name)) for name in (REPORT, TABLE))
    if path.name in _RESULT_NAMES:
        for name, mark in _RUN_MARKS.items():
            with suppress(OSError):
                if mark in path.with_name(name).read_bytes():
                    return True
    return False
