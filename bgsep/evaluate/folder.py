"""An evaluation's folder: the tables, the report, the leaderboard's masks, and each sequence's run."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bgsep.errors import OutputError
from bgsep.evaluate.dataset import LabelledSequence
from bgsep.evaluate.pairing import Pair
from bgsep.files import writing
from bgsep.pipeline.guard import GuardedFolder
from bgsep.pipeline.job import Job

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
