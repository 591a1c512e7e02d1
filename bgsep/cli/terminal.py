"""What the commands share to show their work: progress bars, notices, lines and tables.

Rich and tqdm are imported inside the functions, so that `--help` does not wait for them.
"""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from bgsep.files import printable

if TYPE_CHECKING:
    from rich.table import Table
    from tqdm import tqdm

    from bgsep.pipeline.loop import Progress

# Those of ASCII and Latin-1, Unicode's ends of lines, and the marks that turn the text round.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def harmless(text: object, encoding: str | None = "utf-8") -> str:
    """The text with escapes for its control characters, by which a file's name could command the terminal."""
    shown = _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))
    return printable(shown, encoding or "utf-8")


def print_error(message: object) -> None:
    print(f"Error: {harmless(message)}", file=sys.stderr)


def new_bar(label: str | None, total: int | None, unit: str, miniters: int | None = None) -> "tqdm[NoReturn]":
    """A bar on stderr, if that is a terminal. It vanishes when it is closed."""
    from tqdm import tqdm

    return tqdm(
        desc=label and harmless(label),
        total=total,
        unit=f" {unit}",
        leave=False,
        dynamic_ncols=True,
        disable=None,
        miniters=miniters,
    )


@contextmanager
def progress_bar(label: str | None = None) -> Iterator["Progress"]:
    """A bar that counts frames. It appears at the first report, which comes after a run's checks."""
    bar: tqdm[NoReturn] | None = None

    def report(written: int, expected: int | None) -> None:
        nonlocal bar
        if bar is None:
            bar = new_bar(label, expected, "frames")
        bar.update(written - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


class _AboveTheBar(logging.Handler):
    """Prints log records above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write(harmless(self.format(record)), file=sys.stderr)


@contextmanager
def showing_log() -> Iterator[None]:
    """Show the library's notices, such as a first compile, without breaking the progress bar."""
    logger, handler = logging.getLogger("bgsep"), _AboveTheBar()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print_line("Warning:", "yellow", warning, stderr=True)


def print_line(label: str, style: str, text: str, *, stderr: bool = False) -> None:
    """Print one unbroken line, with no markup read in `text`, whatever the terminal can encode."""
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=stderr)
    console.print(
        Text.assemble((harmless(label, console.encoding), style), " ", harmless(text, console.encoding)),
        soft_wrap=True,
    )


def new_table(*, collapse_padding: bool = False) -> "Table":
    from rich import box
    from rich.table import Table

    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=collapse_padding)


def print_table(table: "Table", width: int) -> None:
    """Print it for a screen of this width. Fitted to a narrow terminal, it would lose digits."""
    from rich.console import Console

    console = Console(width=width)
    console.print(table)
    console.line()


def describe_device(device: str, kernels: str | None) -> str:
    return device + (f", {kernels} kernels" if kernels else "")
