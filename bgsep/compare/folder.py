"""A comparison's folder. It shares no file name with a run's, so neither touches the other's results."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO

from bgsep.pipeline.guard import StagedFolder
from bgsep.pipeline.job import Job

REPORT = "report.html"
TABLE = "results.csv"
VIDEO = "side_by_side.mp4"


class CompareFolder(StagedFolder):
    def __init__(self, job: Job) -> None:
        super().__init__(job.output, (REPORT, TABLE, VIDEO), job.overwrite, job.files_read)

    @contextmanager
    def scratch_file(self) -> Iterator[IO[bytes]]:
        """A file with no name, which not even a killed process leaves behind."""
        file = TemporaryFile(dir=self.path)  # noqa: SIM115
        try:
            yield file
        finally:
            with suppress(OSError):  # a full disk fails again here, and would hide the first error
                file.close()
