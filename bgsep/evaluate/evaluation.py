"""A whole evaluation: run each sequence as a job of a batch, score it, and write the results."""

import logging
import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from threading import Event

from bgsep.batch.outcomes import JobStatus, Outcome
from bgsep.batch.runner import run_batch
from bgsep.errors import ConfigError, InputError, OutputError
from bgsep.evaluate.dataset import GroundTruth, LabelledSequence, find_sequences
from bgsep.evaluate.scoreboard import means_sheet, render_report, scores_sheet
from bgsep.evaluate.scoring import Failure, Pair, Score, pair_masks, score_run
from bgsep.files import absolute, write_whole, writing
from bgsep.machine import usable_cores
from bgsep.outputs.places import Format
from bgsep.pipeline.guard import GuardedFolder
from bgsep.pipeline.job import Job
from bgsep.pipeline.loop import Stopped
from bgsep.video.stills.files import is_one_picture

SCORES = "scores.csv"
MEANS = "means.csv"
REPORT = "report.html"
_NAMES = (SCORES, MEANS, REPORT)

ProgressBar = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Takes a stage's name and its number of sequences, and gives what to call as each one ends."""

_log = logging.getLogger(__name__)


class EvaluationFolder(GuardedFolder):
    """The folder of an evaluation: the scores, the runs, and the masks in the layout that CDnet takes."""

    def __init__(self, job: Job, sequences: Sequence[LabelledSequence]) -> None:
        super().__init__(job.output, job.overwrite, job.files_read)
        self._job, self._sequences = job, sequences
        self.runs = self.path / "runs"
        self._leaderboard = self.path / "results"

    def job_for(self, sequence: LabelledSequence) -> Job:
        """The job of one sequence. It names only the frames, so the method cannot see the truth."""
        return replace(self._job, input=sequence.input, output=self.runs / sequence.category / sequence.name)

    def save_masks(self, sequence: LabelledSequence, pairs: Mapping[int, Pair]) -> None:
        folder = self._leaderboard / sequence.category / sequence.name
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for number, pair in pairs.items():
                _link_or_copy(pair.mask, folder / f"bin{number:06}.png")

    def _files_to_replace(self) -> list[Path]:
        """scores.csv comes first, so that a folder half cleared does not look finished."""
        # Masks of a sequence that was never run here are another method's.
        own = {Path(each.category, each.name) for each in self._sequences}
        own |= {run.relative_to(self.runs) for run in self.runs.glob("*/*")}
        files = (file for name in sorted(own) for file in (self._leaderboard / name).glob("bin*.png"))
        masks = [file for file in files if re.fullmatch(r"bin[0-9]+\.png", file.name)]
        return [self.path / name for name in _NAMES if os.path.lexists(self.path / name)] + masks

    def _check_inputs_are_spared(self, doomed: list[Path]) -> None:
        super()._check_inputs_are_spared(doomed)
        for sequence in self._sequences:
            for folder in (sequence.input, sequence.groundtruth):
                if self.path.resolve().is_relative_to(folder.resolve()):
                    raise OutputError(f"{self.path} is inside {folder}; choose another folder with -o.")


def _link_or_copy(source: Path, target: Path) -> None:
    """Prefer a hard link, which takes no space. A later run cannot alter it, as it unlinks old masks."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def run_evaluation(
    job: Job, *, workers: int | None, scheduler: str | None, progress_bar: ProgressBar, stop: Event
) -> list[Score | Failure] | None:
    """Run and score every sequence of the data set that is `job`'s input.

    Returns None if `stop` cut it short. Earlier scores are then kept.
    """
    assert isinstance(job.input, Path)
    sequences = find_sequences(job.input)
    _check_options(job, sequences)
    folder = EvaluationFolder(replace(job, outputs=tuple(sorted({*job.outputs, "mask"}))), sequences)
    with folder.claimed():
        failures = [failure for sequence in sequences if (failure := _check_truth(sequence))]
        runnable = [one for one in sequences if all(failure.sequence != one for failure in failures)]
        with progress_bar("Separating", len(runnable)) as advance:
            jobs = [folder.job_for(sequence) for sequence in runnable]
            outcomes = run_batch(
                jobs,
                folder.runs,
                workers=workers,
                scheduler=scheduler,
                progress=lambda _: advance(),
                stop=stop,
            )
        if stop.is_set():
            return None
        try:
            scored = _score_all(runnable, outcomes, progress_bar, stop, workers or usable_cores())
        except Stopped:
            return None
        results = sorted([*failures, *scored], key=lambda result: sequences.index(result.sequence))
        if any(isinstance(result, Score) for result in results) or not (folder.path / SCORES).exists():
            _save(folder, absolute(job.input).name, results)
        else:
            _log.warning("No sequence was scored, so %s keeps its earlier scores.", folder.path)
    return results


def _check_options(job: Job, sequences: Sequence[LabelledSequence]) -> None:
    if job.format is not Format.PNG:
        raise ConfigError(
            f"Masks are scored from lossless frames, so --format must be png, not {job.format}."
        )
    if job.true_background and len(sequences) > 1:
        raise ConfigError("--true-background is for one sequence; put a background.png in each one's folder.")
    if job.true_background and job.true_background.exists() and not is_one_picture(job.true_background):
        raise ConfigError(f"--true-background must be one image here, not {job.true_background}.")


def _check_truth(sequence: LabelledSequence) -> Failure | None:
    """Find a fault in the ground truth now, before time is spent on the sequence's run."""
    try:
        GroundTruth(sequence)
    except InputError as error:
        return Failure(sequence, str(error))
    return None


def _score_all(
    sequences: Sequence[LabelledSequence],
    outcomes: Sequence[Outcome],
    progress_bar: ProgressBar,
    stop: Event,
    threads: int,
) -> list[Score | Failure]:
    results = []
    # Threads will do: the time goes into decoding, for which OpenCV lets go of the interpreter.
    with progress_bar("Scoring", len(sequences)) as advance, ThreadPoolExecutor(threads) as pool:
        for result in pool.map(_score, sequences, outcomes, [stop] * len(sequences)):
            results.append(result)
            advance()
    return results


def _score(sequence: LabelledSequence, outcome: Outcome, stop: Event) -> Score | Failure:
    if outcome.status not in (JobStatus.DONE, JobStatus.SKIPPED) or outcome.summary is None:
        return Failure(sequence, outcome.error or "Its run was interrupted.")
    try:
        return score_run(sequence, outcome.job, outcome.summary, stop)
    except InputError as error:
        return Failure(sequence, str(error))


def _save(folder: EvaluationFolder, name: str, results: Sequence[Score | Failure]) -> None:
    """scores.csv goes last, so a folder that has it is whole."""
    files = {REPORT: render_report(name, results), MEANS: means_sheet(results), SCORES: scores_sheet(results)}
    folder.clear()
    for result in results:
        if isinstance(result, Score):
            folder.save_masks(result.sequence, pair_masks(folder.job_for(result.sequence)))
    for file_name, content in files.items():
        write_whole(folder.path / file_name, content)
