"""A run in one pass, which keeps a journal so that it can be resumed."""

from contextlib import suppress

from bgsep.chunks import state
from bgsep.chunks.journal import Journal, new_record
from bgsep.csv_file import CsvLog
from bgsep.errors import OutputError
from bgsep.outputs.table import OUTPUTS
from bgsep.outputs.writer import Context, Writer
from bgsep.pipeline.folder import OutputFolder
from bgsep.pipeline.loop import Progress
from bgsep.pipeline.recorder import FrameRow, Recorder
from bgsep.pipeline.run import Run
from bgsep.stages.stage import Separated


class JournalledRecorder(Recorder):
    """Its own files are the layers of the run's first part.

    Attributes:
        warnings: why it stopped keeping the journal, if it did. That must not cost the run.
    """

    def __init__(self, run: Run, folder: OutputFolder, progress: Progress) -> None:
        super().__init__(run, folder, progress)
        self._journal = Journal(folder.state, run, new_record(run).model_copy(update={"is_in_place": True}))
        self.warnings: list[str] = []

    def record(self) -> bool:
        is_complete = False
        try:
            is_complete = super().record()
        finally:
            # What the stages gave at an early end is left out, as later frames would have changed it.
            if self._frames and not (is_complete or self.warnings):
                with suppress(OutputError):
                    self._journal.save()
            self._journal.close()
        return is_complete

    def _start(self) -> CsvLog:
        log = super()._start()
        state.begin(self._folder, self._job)
        return log

    def _open_writer(self, name: str, context: Context) -> Writer:
        writer = super()._open_writer(name, context)
        if OUTPUTS[name].is_per_frame:
            self._journal.layers[self._folder.path_of(name)] = writer
        return writer

    def _note(self, separated: Separated, row: FrameRow) -> None:
        if not self.warnings:
            try:
                self._journal.add(separated, row)
                self._journal.save_if_due()
            except OutputError as error:
                self.warnings.append(f"{error} So --resume could not have gone on from later than that.")
