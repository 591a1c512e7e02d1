"""Score one finished run against its sequence's truth."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from bgsep.errors import InputError
from bgsep.evaluate.background import BackgroundMeasures, measure_background
from bgsep.evaluate.counts import Counts
from bgsep.evaluate.dataset import LabelledSequence
from bgsep.evaluate.labels import GroundTruth
from bgsep.evaluate.pairing import Pair, pair_masks
from bgsep.evaluate.worst import WorstFrame, draw_errors, thumbnail, worst_numbers
from bgsep.images import Image
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Stopped
from bgsep.pipeline.summary import Summary
from bgsep.video.opening import read_picture
from bgsep.video.source import Size
from bgsep.video.still import decode_still


@dataclass(frozen=True)
class Score:
    sequence: LabelledSequence
    run: Summary
    frames_scored: int
    counts: Counts
    background: BackgroundMeasures | None
    worst: list[WorstFrame]
    warnings: list[str]


@dataclass(frozen=True)
class Failure:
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
    worst = [_worst_frame(n, counts[n], pairs[n], truth, size) for n in worst_numbers(counts)]
    return Score(sequence, run, len(counts), total, background, worst, warnings)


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


def _worst_frame(number: int, counts: Counts, pair: Pair, truth: GroundTruth, size: Size) -> WorstFrame:
    if (labels := truth.labels(number, size)) is None:
        raise InputError(f"{truth.files[number]} was changed while it was being read.")
    errors = draw_errors(_read_mask(pair.mask, size), labels)
    return WorstFrame(number, counts, thumbnail(read_picture(pair.frame)), thumbnail(errors))
