"""A whole evaluation: run each sequence as a job of a batch, score it, and write the results."""

import logging
import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

from bgsep.batch.outcomes import Outcome, Status
from bgsep.batch.runner import run_batch
from bgsep.errors import ConfigError, InputError, OutputError
from bgsep.evaluate.dataset import GroundTruth, LabelledSequence, find_sequences
from bgsep.evaluate.scoreboard import means_sheet, render_report, scores_sheet
from bgsep.evaluate.scoring import Failure, Pair, Score, pair_masks, score_run
from bgsep.files import absolute, write_whole, writing
from bgsep.machine import usable_cores
from bgsep.pipeline.guard import GuardedFolder
from bgsep.pipeline.job import Format, Job, Layer
from bgsep.pipeline.loop import Stopped
from bgsep.video.stills import is_still

SCORES = "scores.csv"
MEANS = "means.csv"
REPORT = "report.html"
_NAMES = (SCORES, MEANS, REPORT)


class EvaluationFolder(GuardedFolder):
    def __init__(self, job: Job, sequences: Sequence[LabelledSequence]) -> None:
        super().__init__(job.output, job.overwrite, job.files_read)
        self._job, self._sequences = job, sequences
        self.runs = self.path / "runs"
        self._leaderboard = self.path / "results"

    def job_for(self, sequence: LabelledSequence) -> Job:
        """The method gets the frames, and nothing else of the sequence."""
        return replace(self._job, input=sequence.input, output=self.runs / sequence.category / sequence.name)

    def clear(self) -> None:
        """Remove the earlier evaluation, with the masks of sequences that this one lacks."""
        self.check()  # again, as the runs took minutes
        with writing(self.path):
            doomed = self._files_to_replace()
            for file in doomed:
                file.unlink()
        for folder in {file.parent for file in doomed} - {self.path}:
            with suppress(OSError):  # they stay if there is more in them
                folder.rmdir()
                folder.parent.rmdir()

    def save_masks(self, sequence: LabelledSequence, pairs: Mapping[int, Pair]) -> None:
        folder = self._leaderboard / sequence.category / sequence.name
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for number, pair in pairs.items():
                _link_or_copy(pair.mask, folder / f"bin{number:06}.png")

    def _files_to_replace(self) -> list[Path]:
        """scores.csv comes first, so that a folder half cleared does not look finished."""
        masks = [
            file for file in self._leaderboard.glob("*/*/*") if re.fullmatch(r"bin[0-9]+\.png", file.name)
        ]
        return [self.path / name for name in _NAMES if os.path.lexists(self.path / name)] + masks

    def _check_inputs_are_spared(self, doomed: list[Path]) -> None:
        super()._check_inputs_are_spared(doomed)
        for sequence in self._sequences:
            for folder in (sequence.input, sequence.groundtruth):
                if self.path.resolve().is_relative_to(folder.resolve()):
                    raise OutputError(f"{self.path} is inside {folder}; choose another folder with -o.")


def _link_or_copy(source: Path, target: Path) -> None:
    """A link takes no space. It stays right, as a later run removes its masks before it writes."""
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


ProgressBar = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Takes a stage's name and its number of sequences, and gives what to call as each one ends."""

_log = logging.getLogger(__name__)


def run_evaluation(
    job: Job, *, workers: int | None, scheduler: str | None, progress_bar: ProgressBar, stop: Event
) -> list[Score | Failure] | None:
    """`job` has the data set as its input. None if `stop` cut it short: earlier scores are then kept."""
    assert isinstance(job.input, Path)
    sequences = find_sequences(job.input)
    _check_options(job, sequences)
    folder = EvaluationFolder(replace(job, layers=tuple(sorted({*job.layers, Layer.MASK}))), sequences)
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
    if job.true_background and job.true_background.exists() and not is_still(job.true_background):
        raise ConfigError(f"--true-background must be one image here, not {job.true_background}.")


def _check_truth(sequence: LabelledSequence) -> Failure | None:
    """Found out now, not after the sequence's run."""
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
    if outcome.status not in (Status.DONE, Status.SKIPPED) or outcome.summary is None:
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
