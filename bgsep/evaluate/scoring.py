"""Score one finished run against its sequence's truth, and draw its worst frames.

A run numbers its masks from 1 with no gaps, wherever it starts and whatever it cannot decode. Its
timestamps do keep the gaps, so they say which input frame each mask shows.
"""

import csv
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import NamedTuple

import numpy as np

from bgsep.errors import InputError
from bgsep.evaluate.dataset import GroundTruth, LabelledSequence
from bgsep.evaluate.metrics import BackgroundMeasures, Counts, measure_background
from bgsep.files import reading
from bgsep.images import Image
from bgsep.outputs.summary import Summary
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Stopped
from bgsep.span import WHOLE, Span
from bgsep.video.opening import open_source, read_picture
from bgsep.video.source import DEFAULT_FPS, Size, scaled_to
from bgsep.video.stills.files import decode_still, frame_files, is_stack, stills_in
from bgsep.video.stills.labels import MOVING, SHADOW, by_frame_number
from bgsep.video.stills.stack import StackSource

_FRAMES_SHOWN = 3
_APART = 0.1  # of the scored frames; otherwise one bad moment would fill every place
_WIDEST = 480

# Red, green and blue. The two kinds of error stay apart for colour-blind readers.
COLOURS = {
    "found": (255, 255, 255),
    "false": (240, 110, 20),
    "missed": (50, 160, 255),
    "background": (0, 0, 0),
    "not scored": (85, 85, 85),
}


class Pair(NamedTuple):
    """An input frame, and the mask that the run made of it."""

    frame: Path
    mask: Path
    part: Span = WHOLE
    """Where the frame is, if the file is a stack."""


class WorstFrame(NamedTuple):
    """A frame with many wrong pixels, and a map of them, for the report."""

    number: int
    counts: Counts
    picture: Image
    errors: Image


@dataclass(frozen=True)
class Score:
    """How well one sequence was separated."""

    sequence: LabelledSequence
    run: Summary
    frames_scored: int
    counts: Counts
    background: BackgroundMeasures | None
    worst: list[WorstFrame]
    warnings: list[str]


@dataclass(frozen=True)
class Failure:
    """A sequence that could not be run or scored, and why."""

    sequence: LabelledSequence
    error: str


def score_run(sequence: LabelledSequence, job: Job, run: Summary, stop: Event) -> Score:
    truth, pairs, size = GroundTruth(sequence), pair_masks(job), Size(run.width, run.height)
    counts: dict[int, Counts] = {}
    for number in sorted(truth.files.keys() & pairs.keys()):
        if stop.is_set():
            raise Stopped
        if (labels := truth.labels(number, size)) is not None:
            counts[number] = Counts.of(_read_mask(pairs[number].mask, size), labels)
    total = sum(counts.values(), Counts())
    if not total.scored:
        raise InputError(
            f"None of the {run.frames} frames that were separated has a pixel to score; "
            f"the truth is for frames {min(truth.files)} to {max(truth.files)}."
        )
    warnings = [*run.warnings, *truth.warnings, *_doubts(truth, pairs, counts, total)]
    try:
        background = _score_background(sequence, job)
    except InputError as error:  # the masks' scores stand without it
        background = None
        warnings.append(f"The background was not scored. {error}")
    worst = [_worst_frame(n, counts[n], pairs[n], truth, size, run.input_fps) for n in worst_numbers(counts)]
    return Score(sequence, run, len(counts), total, background, worst, warnings)


def pair_masks(job: Job) -> dict[int, Pair]:
    """A finished run's frames and masks, by the number in the frame's name."""
    assert isinstance(job.input, Path)
    folder = OutputFolder(job)
    with reading(folder.frame_log), folder.frame_log.open(encoding="utf-8", newline="") as log:
        times_s = [float(row["time_s"]) for row in csv.DictReader(log)]
    masks = folder.path_of("mask")
    with reading(job.input):
        file, *others = stills_in(job.input)
    if not others and is_stack(file):  # Its frames are numbered from 1.
        if not isinstance(source := open_source(file, job.fallback_fps, span=job.span), StackSource):
            raise InputError(f"The frames of {file} cannot be numbered; save them as stills or a TIFF stack.")
        return {
            index + 1: Pair(file, masks / f"{place + 1:06}.png", Span(time_s))
            for place, (index, time_s) in enumerate(map(source.locate, times_s))
        }
    numbers = frames_shown(job.input, times_s, job.fallback_fps or DEFAULT_FPS, job.span)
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


def _read_mask(file: Path, size: Size) -> Image:
    mask = decode_still(file)
    if mask is None or mask.shape != (size.height, size.width):
        raise InputError(f"The mask {file} is damaged; remove {file.parents[1]} to have it made again.")
    return mask.astype("uint8", copy=False)


def _doubts(
    truth: GroundTruth, pairs: Mapping[int, Pair], counts: Mapping[int, Counts], total: Counts
) -> list[str]:
    left_out = {
        "their frames were not separated": truth.files.keys() - pairs.keys(),
        "they cannot be decoded": (truth.files.keys() & pairs.keys()) - counts.keys(),
    }
    doubts = [
        f"Left out {len(numbers)} of the {len(truth.files)} true masks, as {cause}; "
        f"the first is {truth.files[min(numbers)].name}."
        for cause, numbers in left_out.items()
        if numbers
    ]
    if total.strange:
        doubts.append(
            f"{total.strange} pixels of the truth are not 0, 50, 85, 170 or 255: "
            "those under 50 count as background, and the rest are not scored."
        )
    if not total.tp + total.fn:
        doubts.append("Nothing moves in the truth of the scored frames, so the F-measure is 0.")
    return doubts


def _score_background(sequence: LabelledSequence, job: Job) -> BackgroundMeasures | None:
    if not (file := job.true_background or sequence.file("background.png")):
        return None
    truth = read_picture(file, levels_of=job.input)
    background = read_picture(OutputFolder(job).last_background)
    if Size.of(truth) != Size.of(background):
        raise InputError(f"{file} is {Size.of(truth)}, but the frames are {Size.of(background)}.")
    return measure_background(background, truth)


def worst_numbers(counts: Mapping[int, Counts]) -> list[int]:
    """The frames with the most wrong pixels, the worst first."""
    gap = _APART * (max(counts) - min(counts))
    chosen: list[int] = []
    for number in sorted(counts, key=lambda number: -counts[number].wrong):
        if len(chosen) == _FRAMES_SHOWN or not counts[number].wrong:
            break
        if all(abs(number - other) >= gap for other in chosen):
            chosen.append(number)
    return chosen


def draw_errors(mask: Image, labels: Image) -> Image:
    found, moving, still = mask > 0, labels == MOVING, labels <= SHADOW
    areas = {
        "found": found & moving,
        "false": found & still,
        "missed": ~found & moving,
        "background": ~found & still,
        "not scored": ~moving & ~still,
    }
    picture = np.empty((*mask.shape, 3), np.uint8)
    for kind, area in areas.items():
        picture[area] = COLOURS[kind][::-1]
    return picture


def thumbnail(picture: Image) -> Image:
    width, height = Size.of(picture)
    scale = min(1, _WIDEST / width)
    return scaled_to(Size(round(width * scale), max(1, round(height * scale))), picture)


def _worst_frame(
    number: int, counts: Counts, pair: Pair, truth: GroundTruth, size: Size, fps: float
) -> WorstFrame:
    if (labels := truth.labels(number, size)) is None:
        raise InputError(f"{truth.files[number]} was changed while it was being read.")
    errors = draw_errors(_read_mask(pair.mask, size), labels)
    with closing(open_source(pair.frame, fps, span=pair.part).frames()) as frames:
        return WorstFrame(number, counts, thumbnail(next(frames).image), thumbnail(errors))
