"""What the user sees after a comparison."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from bgsep.cli.terminal import print_line, show_warnings
from bgsep.compare.comparison import REPORT, TABLE, VIDEO, Comparison
from bgsep.compare.standings import Row, as_text

_TABLE_WIDTH = 100  # more than it needs: fitted to a narrow terminal, it would lose digits


def show_comparison(comparison: Comparison, folder: Path) -> None:
    show_warnings(comparison.warnings)
    console = Console()
    if comparison.rows:
        Console(width=_TABLE_WIDTH).print(_table(comparison.rows))
        console.line()
        full = comparison.rows[0]
        device = full.device + (f", {full.kernels} kernels" if full.kernels else "")
        frames = f"frames {full.warm_up_frames + 1} to {full.frames}"
        print_line(console, "Measured", "bold", f"{frames}; {full.preset} preset; {device}")
    if comparison.interrupted:
        print_line(console, "Interrupted", "yellow", "before the end; nothing was written.")
    else:
        print_line(console, "Results ", "bold", f"{folder / REPORT}, with {TABLE} and {VIDEO}")


def _table(rows: list[Row]) -> Table:
    columns = as_text(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, (heading, cells) in enumerate(columns.items()):
        width = max(map(len, [*cells, *heading.split()]))  # headings wrap, so that it all fits 80 columns
        table.add_column(heading, justify="right" if place else "left", width=width)
    for cells_of_row in zip(*columns.values(), strict=True):
        table.add_row(*cells_of_row)
    return table
