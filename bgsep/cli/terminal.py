"""What the user sees during and after a run."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from rich.console import Console
from rich.text import Text
from tqdm import tqdm

from bgsep.files import printable
from bgsep.pipeline.job import MethodName
from bgsep.pipeline.run import Progress
from bgsep.pipeline.summary import Status, Summary


@contextmanager
def progress_bar(label: str | None = None) -> Iterator[Progress]:
    """A bar on stderr, if that is a terminal. It appears at the first report, after the checks."""
    bar: tqdm[NoReturn] | None = None

    def report(written: int, expected: int | None) -> None:
        nonlocal bar
        if bar is None:
            bar = tqdm(
                desc=label, total=expected, unit=" frames", leave=False, dynamic_ncols=True, disable=None
            )
        bar.update(written - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


class _AboveTheBar(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tqdm.write(self.format(record), file=sys.stderr)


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
        print_line(Console(stderr=True), "Warning:", "yellow", warning)


def show_summary(summary: Summary, folder: Path) -> None:
    show_warnings(summary.warnings)
    console = Console()
    if not summary.frames:
        print_line(console, "Interrupted", "yellow", "before the first frame; nothing was written.")
        return
    frames = f"{summary.frames} frame{'s' * (summary.frames != 1)} of {summary.width}x{summary.height}"
    pace = f"in {summary.seconds:.1f} s ({summary.fps:.1f} fps)"
    if summary.status is Status.COMPLETE:
        print_line(console, "Separated", "green", f"{frames} {pace}")
    else:
        print_line(console, "Interrupted", "yellow", f"after {frames} {pace}")
    psnrs = {"reconstruction": summary.mean_reconstruction_psnr, "background": summary.mean_background_psnr}
    details = {} if summary.method is MethodName.BGSEP else {"Method": str(summary.method)}
    details |= {
        "Device": summary.device + (f", {summary.kernels} kernels" if summary.kernels else ""),
        "PSNR": ", ".join(f"{name} {db:.1f} dB" for name, db in psnrs.items() if db is not None),
        "Layers": f"{', '.join(summary.outputs)} ({summary.format})" if summary.outputs else "none",
        "Results": str(folder),
    }
    details |= {"Model": summary.save_model} if summary.save_model else {}
    for label, text in details.items():
        print_line(console, f"{label:9}", "bold", text)


def print_line(console: Console, label: str, style: str, text: str) -> None:
    """One unbroken line, with no markup read in `text`, whatever the terminal can encode."""
    console.print(Text.assemble((label, style), " ", printable(text, console.encoding)), soft_wrap=True)
