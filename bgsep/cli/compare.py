"""`bgsep compare`, and the table that it prints."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bgsep.cli.exits import stop_on_interrupt
from bgsep.cli.options import ConfigSource, RunOptions, output_option, takes_run_options
from bgsep.cli.terminal import (
    describe_device,
    new_table,
    print_line,
    print_table,
    progress_bar,
    show_warnings,
    showing_log,
)
from bgsep.methods.table import DEFAULT_METHOD, MethodName
from bgsep.pipeline.job import default_output
from bgsep.video.live.inputs import parse_input

if TYPE_CHECKING:
    from bgsep.compare.comparison import Comparison

_FURTHER_METHODS = ", ".join(name for name in MethodName if name != DEFAULT_METHOD)
_NO_RANKING = "none; likeness is not accuracy, so give --true-masks or --true-background"
_TABLE_WIDTH = 100  # more than the table needs

Input = Annotated[
    str, typer.Argument(metavar="INPUT", help="A video, a stack, or a folder or a pattern of stills.")
]
Output = Annotated[Path | None, output_option("Folder for the results; ./<input name>_compare if unset.")]


@dataclass(frozen=True)
class CompareOptions(RunOptions):
    """The comparison chooses each row's method and solver, so it offers only some of a run's flags."""

    config: ConfigSource = "paper"
    methods: Annotated[
        str | None, typer.Option("--methods", metavar="LIST", help=f"Further rows: of {_FURTHER_METHODS}.")
    ] = None
    true_masks: Annotated[
        Path | None,
        typer.Option(
            "--true-masks", metavar="DIR", readable=False, help="Numbered true masks, to rank the methods by."
        ),
    ] = None

    @classmethod
    def offered(cls) -> list[str]:
        return [
            *("methods", "true_masks", "true_background", "max_frames", "overwrite", "start", "end"),
            *("config", "seed", "causal", "camera", "refine", "fps", "device", "kernels"),
        ]


@takes_run_options
def compare(input_text: Input, output: Output = None, *, options: CompareOptions) -> None:
    """Time and score IP-OGD, OP-SVRG at 25% and 12.5% sampling, and other methods."""
    further = _parse_methods(options.methods)
    source = parse_input(input_text)
    job = options.job(source, output or default_output(source, "_compare"))

    with stop_on_interrupt() as stop:
        from bgsep.compare.comparison import run_comparison
        from bgsep.compare.trial import line_up

        with showing_log():
            comparison = run_comparison(
                line_up(job, further, causal=bool(options.causal)), progress_bar, stop, options.true_masks
            )
        _show_comparison(comparison, job.output)
    if comparison.interrupted:
        raise typer.Exit(stop.exit_status)


def _parse_methods(text: str | None) -> list[MethodName]:
    try:
        return [] if text is None else [MethodName(name.strip()) for name in text.split(",")]
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not a list of {_FURTHER_METHODS}.", param_hint="'--methods'"
        ) from None


def _show_comparison(comparison: "Comparison", folder: Path) -> None:
    from bgsep.compare.comparison import REPORT, TABLE, VIDEO
    from bgsep.compare.standings import as_text, has_odd_times, ranked_by

    show_warnings(comparison.warnings)
    if comparison.rows:
        _show_table(as_text(comparison.rows))
        full = comparison.rows[0]
        device = describe_device(full.device, full.kernels)
        frames = f"frames {full.warm_up_frames + 1} to {full.frames}"
        print_line("Measured", "bold", f"{frames}; {full.preset} preset; {device}")
        print_line("Rows    ", "bold", "the full gradient is IP-OGD, and the sampled rows are OP-SVRG")
        score = ranked_by(comparison.rows)
        print_line("Ranking ", "bold", f"by {score}, best first" if score else _NO_RANKING)
        if has_odd_times(comparison.rows):
            print_line("Times   ", "yellow", "a smaller sample was slower: a busy machine, or tiny frames")
    if comparison.interrupted:
        print_line("Interrupted", "yellow", "before the end; nothing was written.")
    else:
        print_line("Results ", "bold", f"{folder / REPORT}, with {TABLE} and {VIDEO}")


def _show_table(columns: dict[str, list[str]]) -> None:
    table = new_table(collapse_padding=True)
    for place, (heading, cells) in enumerate(columns.items()):
        width = max(map(len, [*cells, *heading.split()]))  # Headings wrap, so that it all fits 80 columns.
        table.add_column(heading, justify="right" if place else "left", width=width)
    for cells_of_row in zip(*columns.values(), strict=True):
        table.add_row(*cells_of_row)
    print_table(table, _TABLE_WIDTH)
