"""A run's folder: the names in it, and which of its files a run may replace."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from bgsep import __version__
from bgsep.errors import ModelError, OutputError
from bgsep.files import remove_drafts, writing
from bgsep.model_file import read_model_config
from bgsep.outputs.places import Account, Place
from bgsep.outputs.table import OUTPUTS, all_places
from bgsep.pipeline.earlier import listed_clips, read_account
from bgsep.pipeline.guard import GuardedFolder
from bgsep.pipeline.job import Job

SUMMARY, UNFINISHED = "summary.json", "unfinished.json"
STATE, STATE_RECORD = ".bgsep-resume", "run.json"


class OutputFolder(GuardedFolder):
    """The folder of one run: the records that every run writes, and the outputs that its job asks for."""

    def __init__(self, job: Job) -> None:
        super().__init__(job.output, job.overwrite, job.files_read)
        self._job = job
        self.state = self.path / STATE
        """What `--resume` goes on from."""
        self._keeps_state = False
        self.summary = self.path / SUMMARY
        self.frame_log = self.path / "frames.csv"
        self.last_background = self.path / "background.png"
        self._unfinished = self.path / UNFINISHED
        self._clip_list = self.path / ".bgsep-clips"

    @property
    def places(self) -> dict[str, Place]:
        """Where each of the job's outputs goes."""
        return {name: OUTPUTS[name].place(self._job.format) for name in self._job.outputs}

    def path_of(self, output: str) -> Path:
        """The file or subfolder of one of the job's outputs."""
        return self.path / self.places[output].name

    def check(self) -> None:
        super().check()
        if self._job.save_model:
            with writing(self._job.save_model):
                self._check_model_target(self._job.save_model)

    def _check_model_target(self, path: Path) -> None:
        """Refuse now what would fail after the whole run. An earlier model is replaced without asking."""
        job, folder = self._job, path.absolute().parent
        if path.is_dir() or not (
            folder == self.path.absolute() or (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK))
        ):
            raise OutputError(
                f"Cannot save the model as {path}: it must be a file in a folder that can be written."
            )
        names = [self.summary, self.frame_log, self.last_background]
        names += [Path(place.name) for place in all_places() if not place.is_folder]
        if folder == self.path.absolute() and path.suffix in {name.suffix for name in names}:
            raise OutputError(f"Cannot save the model as {path}: that name is kept for the results.")
        if not path.exists():
            return
        if any(
            path.samefile(source) for source in job.files_read if source != job.load_model and source.exists()
        ):
            raise OutputError(f"Saving the model as {path} would replace an input.")
        try:
            read_model_config(path)
        except ModelError:
            if not job.overwrite and path.stat().st_size:
                raise OutputError(
                    f"{path} exists and is not a model; pass --overwrite to replace it."
                ) from None

    def take_over(self) -> None:
        """From now on, the results here are this run's own to replace, and their state is kept."""
        self._overwrite = self._keeps_state = True

    def drop_state(self) -> None:
        """The record goes first, so that a state that is half removed is never used."""
        with writing(self.state):
            (self.state / STATE_RECORD).unlink(missing_ok=True)
        shutil.rmtree(self.state, ignore_errors=True)

    def clear(self) -> None:
        self.check()
        with writing(self.path):
            # The summary stands in for the mark, so that a folder half cleared does not look finished.
            if read_account(self.summary, self.frame_log, self._clip_list):
                self.summary.replace(self._unfinished)
            self.summary.unlink(missing_ok=True)
        super().clear()

    def prepare(self) -> None:
        """Clear the claimed folder of earlier results, and mark it as unfinished."""
        self.clear()
        if not self._keeps_state:
            self.drop_state()
        with writing(self.path):
            for place in all_places():
                if not place.is_folder:
                    remove_drafts(self.path / place.name)
            plan = {"outputs": self._job.outputs, "format": self._job.format, "bgsep": __version__}
            self._unfinished.write_text(json.dumps(plan) + "\n", encoding="utf-8")

    def note_clip(self, path: Path) -> None:
        """Call this before a clip is written, so that a later run knows it even after a kill."""
        with writing(self._clip_list), self._clip_list.open("a", encoding="utf-8") as file:
            file.write(f"{path.name}\n")

    def clips(self) -> list[str] | None:
        """The names of this run's clips, or None if it was not asked for any."""
        if "clips" not in self._job.outputs:
            return None
        return [name for name in listed_clips(self._clip_list) if (self.path_of("clips") / name).exists()]

    def warnings(self, frames: int) -> list[str]:
        """Call this after the run. Files that it kept could be taken for its results."""
        own = Account(list(self.places.values()), frames, 0, frozenset(self.clips() or ()), True, 0, 0)
        warnings = []
        for place in own.places:
            with suppress(OSError):
                if kept := set(place.files_in(self.path)) - set(place.files_to_clear(self.path, own)):
                    warnings.append(
                        f"{len(kept)} of the numbered files in {self.path / place.name}, from "
                        f"{min(kept).name} on, are not from this run; they were kept."
                    )
        return warnings

    def mark_concluded(self) -> None:
        """Remove the mark of an unfinished run. Call this once the summary is saved."""
        with writing(self._unfinished):
            self._unfinished.unlink(missing_ok=True)
            self._clip_list.unlink(missing_ok=True)

    def earlier_files(self, name: str) -> list[Path]:
        """The files that the last run here wrote in the place of this name."""
        earlier = self._earlier()
        places = [place for place in earlier.places if place.name == name] if earlier else []
        return [file for place in places for file in place.files_to_clear(self.path, earlier)]

    def _files_to_replace(self) -> list[Path]:
        at_risk = [file for place in self.places.values() for file in sorted(place.files_in(self.path))]
        return [self.summary] * os.path.lexists(self.summary) + self._files_to_clear() + at_risk

    def _files_to_clear(self) -> list[Path]:
        """The records come last, so that a folder half cleared still says which files are results."""
        earlier = self._earlier()
        places = {
            place.name: place for place in (*self.places.values(), *(earlier.places if earlier else ()))
        }
        outputs = [
            file for name in sorted(places) for file in places[name].files_to_clear(self.path, earlier)
        ]
        files = [self.last_background, *outputs, self.frame_log, self._clip_list, self._unfinished]
        files += [] if self._keeps_state else [self.state / STATE_RECORD]
        return [file for file in files if os.path.lexists(file)]

    def _earlier(self) -> Account | None:
        """What the last run in this folder wrote. A mask.mp4 that it did not write is the user's."""
        records = (
            read_account(path, self.frame_log, self._clip_list) for path in (self.summary, self._unfinished)
        )
        return next(filter(None, records), None)

    def _subfolders(self) -> list[Path]:
        return [self.path / place.name for place in self.places.values() if place.is_folder]
