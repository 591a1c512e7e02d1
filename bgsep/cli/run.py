"""`bgsep run`."""

from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli import exit_status
from bgsep.cli.interrupts import stop_on_interrupt
from bgsep.cli.options import RunOptions, takes_run_options
from bgsep.pipeline.job import default_output

# `readable=False` leaves the check to the pipeline, so a file out of reach is a failure, not wrong usage.
Input = Annotated[
    Path, typer.Argument(metavar="INPUT", readable=False, help="A video file, or a folder of stills.")
]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="DIR",
        readable=False,
        help="Folder for the results; ./<input name>_bgsep if unset.",
    ),
]


@takes_run_options
def run(input_path: Input, output: Output = None, *, options: RunOptions) -> None:
    """Separate one video, or one folder of stills."""
    job = options.job(input_path, output or default_output(input_path))

    with stop_on_interrupt() as stop:
        from bgsep.cli import terminal
        from bgsep.pipeline.run import run_job
        from bgsep.pipeline.summary import Status

        with terminal.showing_log(), terminal.progress_bar() as progress:
            summary = run_job(job, progress=progress, stop=stop)
        terminal.show_summary(summary, job.output)
    if summary.status is Status.INTERRUPTED:
        raise typer.Exit(exit_status.INTERRUPTED)
