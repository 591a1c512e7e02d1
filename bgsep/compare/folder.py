"""A comparison's folder. It shares no file name with a run's, so neither touches the other's results."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO

from bgsep.pipeline.folder import GuardedFolder

REPORT = "report.html"
TABLE = "results.csv"
VIDEO = "side_by_side.mp4"
_NAMES = (REPORT, TABLE, VIDEO)


class CompareFolder(GuardedFolder):
    """Work in progress goes on the results' own disk: the system's temporary folder is often in memory."""

    @contextmanager
    def scratch_file(self) -> Iterator[IO[bytes]]:
        """A file with no name, which not even a killed process leaves behind."""
        file = TemporaryFile(dir=self.path)  # noqa: SIM115
        try:
            yield file
        finally:
            with suppress(OSError):  # a full disk fails again here, and would hide the first error
                file.close()

    @contextmanager
    def drafts(self) -> Iterator[Path]:
        """A folder to write the results in. If the block ends well, they replace the earlier ones."""
        with TemporaryDirectory(prefix=".bgsep-", dir=self.path) as drafts:
            yield Path(drafts)
            self.check()  # again, as comparing took minutes
            for name in _NAMES:
                Path(drafts, name).replace(self.path / name)

    def _files_to_replace(self) -> list[Path]:
        return [self.path / name for name in _NAMES if os.path.lexists(self.path / name)]
