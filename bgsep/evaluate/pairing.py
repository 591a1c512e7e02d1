"""Which input frame each of a run's masks shows.

A run numbers its masks from 1 with no gaps, wherever it starts and whatever it cannot decode. Its
timestamps do keep the gaps.
"""

import csv
from pathlib import Path
from typing import NamedTuple

from bgsep.errors import InputError
from bgsep.evaluate.dataset import by_frame_number
from bgsep.files import reading
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Format, Job, Layer
from bgsep.span import WHOLE, Span
from bgsep.video.still import decode_still
from bgsep.video.stills_source import frame_files
from bgsep.video.timing import DEFAULT_FPS


class Pair(NamedTuple):
    frame: Path
    mask: Path


def pair_masks(job: Job) -> dict[int, Pair]:
    """A finished run's frames and masks, by the number in the frame's name."""
    assert isinstance(job.input, Path)
    folder = OutputFolder(job)
    with reading(folder.frame_log), folder.frame_log.open(encoding="utf-8", newline="") as log:
        times_s = [float(row["time_s"]) for row in csv.DictReader(log)]
    numbers = frames_shown(job.input, times_s, job.fallback_fps or DEFAULT_FPS, job.span)
    masks = folder.layer(Layer.MASK, Format.PNG)
    return {number: Pair(file, masks / f"{place + 1:06}.png") for place, (number, file) in numbers.items()}


def frames_shown(
    stills: Path, times_s: list[float], fps: float, span: Span = WHOLE
) -> dict[int, tuple[int, Path]]:
    """For each place in `times_s`, the number and the file of the still that was played then."""
    with reading(stills):
        files = frame_files(stills)
    numbers = {file: number for number, file in by_frame_number(files).items()}
    readable = (index for index in span.indices(len(files), fps) if decode_still(files[index]) is not None)
    first = next(readable, len(files))
    indices = [first + round(time_s * fps) for time_s in times_s]
    if indices and indices[-1] >= len(files):
        raise InputError(f"{stills} was changed while it was being evaluated.")
    shown = enumerate(files[index] for index in indices)
    return {place: (numbers[file], file) for place, file in shown if file in numbers}
