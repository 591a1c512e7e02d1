"""What the user sees after an evaluation."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text
from tqdm import tqdm

from bgsep.cli.terminal import print_line, show_warnings
from bgsep.evaluate.evaluation import MEANS, REPORT, SCORES
from bgsep.evaluate.scoreboard import BACKGROUND_HEADINGS, MASK_HEADINGS, Line, background_lines, mask_lines
from bgsep.evaluate.scoring import Failure, Score
from bgsep.files import printable

_FIGURES_WIDTH = 70  # more than they need: fitted to a narrow terminal, they would lose digits


@contextmanager
def sequences_bar(stage: str, count: int) -> Iterator[Callable[[], None]]:
    with tqdm(
        desc=stage, total=count, unit=" sequences", leave=False, dynamic_ncols=True, disable=None
    ) as bar:

        def advance() -> None:
            bar.update()

        yield advance


def show_evaluation(results: Sequence[Score | Failure] | None, folder: Path) -> None:
    console = Console()
    if results is None:
        print_line(console, "Interrupted", "yellow", "before the end; the same command goes on from here.")
        return
    scores = [result for result in results if isinstance(result, Score)]
    show_warnings([f"{score.sequence}: {warning}" for score in scores for warning in score.warnings])
    _print_table(MASK_HEADINGS, mask_lines(results), console.encoding)
    if backgrounds := background_lines(results):
        _print_table(BACKGROUND_HEADINGS, backgrounds, console.encoding, "Background")
    for result in results:
        if isinstance(result, Failure):
            print_line(Console(stderr=True), "Failed:", "red", f"{result.sequence}: {result.error}")
    print_line(console, "Scored ", "bold", f"{len(scores)} of {len(results)} sequences")
    if scores:
        print_line(console, "Results", "bold", f"{folder / REPORT}, with {SCORES} and {MEANS}")


def _print_table(headings: Sequence[str], lines: list[Line], encoding: str, title: str = "Sequence") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(title)
    for heading in headings:
        table.add_column(heading, justify="right")
    labels = [printable(line.label, encoding) for line in lines]
    grouped = any(line.kind == "category" for line in lines)
    for line, label in zip(lines, labels, strict=True):
        single = line.kind == "sequence"
        table.add_row(Text("  " * (single and grouped) + label), *line.cells, style="" if single else "bold")
    console = Console(width=max(map(cell_len, labels)) + _FIGURES_WIDTH)
    console.print(table)
    console.line()
