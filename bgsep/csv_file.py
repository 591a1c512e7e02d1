"""The writer of every CSV file: whole tables, and logs that grow by a row at a time."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bgsep.files import printable, writing

LF, CRLF = "\n", "\r\n"
"""Each file keeps the line ending that it was released with, as users' scripts may depend on it."""

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_bytes(rows: Iterable[Iterable[object]], line_end: str) -> bytes:
    """The rows in UTF-8, quoted where they need it. None gives an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator=line_end).writerows(rows)
    return text.getvalue().encode()


def as_text_cell(value: object) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")) else text


class CsvLog:
    """A CSV file that can be followed while it grows. It never ends in half a row, even on a full disk."""

    def __init__(self, path: Path, columns: Iterable[str]) -> None:
        self._path = path
        with writing(path):
            self._file = path.open("wb", buffering=0)
        self.write(columns)

    def write(self, row: Iterable[object]) -> None:
        line, written = csv_bytes([row], LF), 0
        with writing(self._path):
            try:
                while written < len(line):
                    written += self._file.write(line[written:])
            except OSError:
                with suppress(OSError):
                    self._file.truncate(self._file.tell() - written)
                raise

    def close(self) -> None:
        with writing(self._path):
            self._file.close()
