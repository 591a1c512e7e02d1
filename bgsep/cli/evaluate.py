"""`bgsep evaluate`, and the tables of scores that it prints."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bgsep.cli import exits
from bgsep.cli.batch import BatchOptions, Jobs, Scheduler
from bgsep.cli.exits import stop_on_interrupt
from bgsep.cli.options import output_option, takes_run_options
from bgsep.cli.terminal import (
    harmless,
    new_bar,
    new_table,
    print_line,
    print_table,
    show_warnings,
    showing_log,
)
from bgsep.outputs.places import Format
from bgsep.pipeline.job import default_output

if TYPE_CHECKING:
    from bgsep.evaluate.scoreboard import Line
    from bgsep.evaluate.scoring import Failure, Score

_FIGURES_WIDTH = 70  # more than the columns of figures need

Dataset = Annotated[
    Path,
    typer.Argument(
        metavar="DATASET", readable=False, help="A data set in the CDnet layout, a category or one sequence."
    ),
]
Output = Annotated[Path | None, output_option("Folder for the results; ./<data set name>_evaluate if unset.")]


@dataclass(frozen=True)
class EvaluateOptions(BatchOptions):
    """The flags whose meaning or default differs when masks are to be scored."""

    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the earlier evaluation; current runs stay.")
    ] = False
    outputs: Annotated[
        str, typer.Option("--outputs", metavar="LIST", help="Layers to write; the mask is always among them.")
    ] = "mask"
    format: Annotated[
        Format, typer.Option("--format", metavar="png", help="Scoring needs lossless frames.")
    ] = Format.PNG


@takes_run_options
def evaluate(
    dataset: Dataset,
    output: Output = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    *,
    options: EvaluateOptions,
) -> None:
    """Score a method against ground truth in the CDnet layout."""
    job = options.job(dataset, output or default_output(dataset, "_evaluate"))

    with stop_on_interrupt() as stop:
        from bgsep.evaluate.evaluation import run_evaluation
        from bgsep.evaluate.scoring import Failure

        with showing_log():
            results = run_evaluation(
                job, workers=jobs, scheduler=scheduler, progress_bar=_sequences_bar, stop=stop
            )
        _show_evaluation(results, job.output)
    if results is None:
        raise typer.Exit(stop.exit_status)
    if any(isinstance(result, Failure) for result in results):
        raise typer.Exit(exits.FAILED)


@contextmanager
def _sequences_bar(stage: str, count: int) -> Iterator[Callable[[], None]]:
    with new_bar(stage, count, "sequences") as bar:

        def advance() -> None:
            bar.update()

        yield advance


def _show_evaluation(results: "Sequence[Score | Failure] | None", folder: Path) -> None:
    from bgsep.evaluate.evaluation import MEANS, REPORT, SCORES
    from bgsep.evaluate.scoreboard import BACKGROUND_HEADINGS, MASK_HEADINGS, background_lines, mask_lines
    from bgsep.evaluate.scoring import Failure, Score

    if results is None:
        print_line("Interrupted", "yellow", "before the end; the same command goes on from here.")
        return
    scores = [result for result in results if isinstance(result, Score)]
    show_warnings([f"{score.sequence}: {warning}" for score in scores for warning in score.warnings])
    _show_table(MASK_HEADINGS, mask_lines(results))
    if backgrounds := background_lines(results):
        _show_table(BACKGROUND_HEADINGS, backgrounds, "Background")
    for result in results:
        if isinstance(result, Failure):
            print_line("Failed:", "red", f"{result.sequence}: {result.error}", stderr=True)
    print_line("Scored ", "bold", f"{len(scores)} of {len(results)} sequences")
    if scores:
        print_line("Results", "bold", f"{folder / REPORT}, with {SCORES} and {MEANS}")


def _show_table(headings: Sequence[str], lines: list["Line"], title: str = "Sequence") -> None:
    from rich.cells import cell_len
    from rich.console import Console
    from rich.text import Text

    table, encoding = new_table(collapse_padding=True), Console().encoding
    table.add_column(title)
    for heading in headings:
        table.add_column(heading, justify="right")
    labels = [harmless(line.label, encoding) for line in lines]
    grouped = any(line.kind == "category" for line in lines)
    for line, label in zip(lines, labels, strict=True):
        single = line.kind == "sequence"
        table.add_row(Text("  " * (single and grouped) + label), *line.cells, style="" if single else "bold")
    print_table(table, max(map(cell_len, labels)) + _FIGURES_WIDTH)
