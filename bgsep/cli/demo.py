"""`bgsep demo`: run one of the paper's experiments, and print its main figures."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bgsep.cli.options import Overwrite, output_option
from bgsep.cli.terminal import harmless

if TYPE_CHECKING:
    from bgsep.demos.catalogue import DemoNumbers

# These columns fit in a terminal. The JSON file has the rest.
_HEADLINES = (
    "regret",
    "lemma_3_bound",
    "path_length",
    "cumulative_error",
    "gradients",
    "largest_lag",
    "last_lag",
)


class DemoName(StrEnum):
    FORMATION = "formation"
    REGRET = "regret"


Name = Annotated[DemoName, typer.Argument(metavar="NAME", help="The experiment to run.")]
Output = Annotated[Path | None, output_option("Folder for the results; ./<demo>_bgsep if unset.")]
Steps = Annotated[int, typer.Option("--steps", metavar="K", min=10, max=50_000, help="Length of each run.")]
Seed = Annotated[
    int, typer.Option("--seed", metavar="N", min=0, max=2**32 - 1, help="Seeds all that is random.")
]


def demo(
    name: Name, output: Output = None, overwrite: Overwrite = False, steps: Steps = 1000, seed: Seed = 0
) -> None:
    """Run one of the paper's experiments that need no video.

    formation: ten robots follow a leader while their shape changes.

    regret: the three algorithms' regret beside their bounds.
    """
    from bgsep.demos.catalogue import DEMOS
    from bgsep.pipeline.guard import StagedFolder

    chosen = DEMOS[name]
    folder = StagedFolder(output or Path(f"{name}_bgsep"), chosen.files, overwrite)
    folder.check()  # no lock: the two demos may share a folder, even at the same time
    with folder.drafts() as drafts:
        results = chosen.run(drafts, steps, seed)
    _show(results, folder.path)


def _show(results: "DemoNumbers", folder: Path) -> None:
    from rich.console import Console
    from rich.table import Table

    columns = [column for column in _HEADLINES if column in next(iter(results.runs.values()))]
    table = Table("", box=None, pad_edge=False)
    for column in columns:
        table.add_column(column.replace("_", "\n"), justify="right")
    for name, numbers in results.runs.items():
        table.add_row(name, *(_short(numbers[column]) for column in columns))
    console = Console()
    console.print(table)
    console.out(f"Results in {harmless(folder, console.encoding)}", highlight=False)


def _short(number: float | None) -> str:
    if number is None:
        return "-"
    return f"{number:,.0f}" if number >= 100 else f"{number:.2f}"
