"""A demo's output folder. Its files arrive together at the end, so a failed run spoils no earlier one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from bgsep.errors import OutputError
from bgsep.video.sink import writing


@contextmanager
def staged(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """A scratch folder to write the named files in. They move to `folder` if the block ends well."""
    with writing(folder):
        _check(folder, names, overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
            yield Path(scratch)
            for name in names:
                Path(scratch, name).replace(folder / name)


def _check(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise OutputError(f"Cannot write results to {folder}: it is not a folder.")
    for name in names:
        if (folder / name).is_dir():
            raise OutputError(f"{folder / name} is in the way of the results; choose another folder with -o.")
        if os.path.lexists(folder / name) and not overwrite:
            raise OutputError(
                f"{folder} already holds results ({name}); "
                "pass --overwrite to replace them, or choose another folder with -o."
            )
