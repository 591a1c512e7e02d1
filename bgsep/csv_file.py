"""Tables for a spreadsheet."""

import csv
import io
from collections.abc import Iterable

from bgsep.files import printable

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def as_text_cell(value: object) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")) else text
