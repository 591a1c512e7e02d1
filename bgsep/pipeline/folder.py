"""A run's folder: the names in it, and which of its files a run may replace."""

import json
import os
from contextlib import suppress
from itertools import product
from pathlib import Path

from bgsep.errors import ModelError, OutputError
from bgsep.files import remove_drafts, writing
from bgsep.model_file import read_model_config
from bgsep.pipeline.guard import GuardedFolder
from bgsep.pipeline.job import Format, Job, Layer
from bgsep.video.sinks import numbered_pngs

SUMMARY, UNFINISHED = "summary.json", "unfinished.json"


class OutputFolder(GuardedFolder):
    def __init__(self, job: Job) -> None:
        super().__init__(job.output, job.overwrite, job.files_read)
        self._job = job
        self.summary = self.path / SUMMARY
        self.frame_log = self.path / "frames.csv"
        self.last_background = self.path / "background.png"
        self._unfinished = self.path / UNFINISHED

    def layer(self, layer: Layer, file_format: Format) -> Path:
        """A layer's video, or its folder of frames."""
        return self.path / (f"{layer}.mp4" if file_format is Format.MP4 else layer)

    def check(self) -> None:
        super().check()
        if self._job.save_model:
            with writing(self._job.save_model):
                self._check_model_target(self._job.save_model)

    def _check_model_target(self, path: Path) -> None:
        """Found out now, not after the whole run. Only an earlier model may simply be replaced."""
        job, folder = self._job, path.absolute().parent
        if path.is_dir() or not (
            folder == self.path.absolute() or (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK))
        ):
            raise OutputError(
                f"Cannot save the model as {path}: it must be a file in a folder that can be written."
            )
        if folder == self.path.absolute() and path.suffix in (".json", ".csv", ".png", ".mp4"):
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

    def prepare(self) -> None:
        """Clear the claimed folder of earlier results, and mark it as unfinished."""
        self.check()  # again, as starting up took seconds
        with writing(self.path):
            doomed = self._files_to_replace()
            for file in doomed:
                file.unlink()
            for layer in Layer:
                remove_drafts(self.layer(layer, Format.MP4))
            plan = {"outputs": self._job.layers, "format": self._job.format}
            self._unfinished.write_text(json.dumps(plan) + "\n", encoding="utf-8")
        for subfolder in {file.parent for file in doomed} - {self.path}:
            with suppress(OSError):  # it stays if the user keeps files of their own in it
                subfolder.rmdir()

    def mark_concluded(self) -> None:
        """Call it once the summary is saved."""
        with writing(self._unfinished):
            self._unfinished.unlink(missing_ok=True)

    def _files_to_replace(self) -> list[Path]:
        """The summary comes first, so that a folder half cleared does not look finished."""
        files = [self.summary, self.last_background]
        layers = {*product(self._job.layers, [self._job.format]), *self._earlier_layers()}
        for layer, file_format in sorted(layers):
            path = self.layer(layer, file_format)
            files += [path] if file_format is Format.MP4 else numbered_pngs(path)
        return [file for file in (*files, self.frame_log, self._unfinished) if os.path.lexists(file)]

    def _earlier_layers(self) -> list[tuple[Layer, Format]]:
        """What the last run here wrote: a mask.mp4 that it did not write is the user's."""
        for record in (self.summary, self._unfinished):
            with suppress(OSError, ValueError, LookupError, TypeError):
                run = json.loads(record.read_bytes())
                return [(Layer(name), Format(run["format"])) for name in run["outputs"]]
        return []

    def _frame_folders(self) -> list[Path]:
        if self._job.format is not Format.PNG:
            return []
        return [self.layer(layer, Format.PNG) for layer in self._job.layers]
