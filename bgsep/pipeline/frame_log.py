"""frames.csv: one row a frame, written as it comes."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bgsep.files import writing


class Row(NamedTuple):
    frame: int
    time_s: float
    decode_ms: float
    separate_ms: float
    encode_ms: float
    foreground_fraction: float
    reconstruction_psnr: float
    background_psnr: float | None


# Eight places show a single pixel of an 8K frame.
_FORMATS = {"frame": "d", "time_s": ".6f", "foreground_fraction": ".8f"}
_USUAL_FORMAT = ".3f"


class Means:
    """The mean of each column over the rows that have it, in constant memory."""

    def __init__(self) -> None:
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()

    def add(self, row: Row) -> None:
        for column, value in row._asdict().items():
            if value is not None:
                self._sums[column] += value
                self._counts[column] += 1

    def of(self, column: str) -> float | None:
        return round(self._sums[column] / self._counts[column], 3) if self._counts[column] else None


class FrameLog:
    def __init__(self, path: Path) -> None:
        self._path = path
        with writing(path):
            # Unbuffered, so that the file can be followed while it grows.
            self._file = path.open("wb", buffering=0)
            self._append(Row._fields)

    def write(self, row: Row) -> None:
        with writing(self._path):
            self._append(
                "" if value is None else format(value, _FORMATS.get(column, _USUAL_FORMAT))
                for column, value in row._asdict().items()
            )

    def close(self) -> None:
        with writing(self._path):
            self._file.close()

    def _append(self, cells: Iterable[str]) -> None:
        """A whole row or none of it, even on a full disk. No cell needs quoting."""
        line, written = f"{','.join(cells)}\n".encode(), 0
        try:
            while written < len(line):
                written += self._file.write(line[written:])
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._file.tell() - written)
            raise
