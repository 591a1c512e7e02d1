"""`bgsep run`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli.interrupts import stop_on_interrupt
from bgsep.cli.options import RunOptions, output_option, takes_run_options
from bgsep.pipeline.job import default_output
from bgsep.video.live_input import parse_input


def _unmasked(context: typer.Context, text: str) -> str:
    """Undo `addresses.masked`."""
    return str((context.obj or {}).get(text, text))


Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        callback=_unmasked,
        help="A video file, a folder of stills, a camera's number, an RTSP or HTTP address, or - for a pipe.",
    ),
]
# `readable=False` leaves the check to the pipeline, so a folder out of reach is a failure, not wrong usage.
Output = Annotated[Path | None, output_option("Folder for the results; ./<input name>_bgsep if unset.")]


@takes_run_options
def run(input_text: Input, output: Output = None, *, options: RunOptions) -> None:
    """Separate one video, folder of stills, camera or stream."""
    source = parse_input(input_text)
    job = options.job(source, output or default_output(source))
    _limit_spinning(job.config.preset)

    with stop_on_interrupt() as stop:
        from bgsep.cli import terminal
        from bgsep.pipeline.run import run_job
        from bgsep.pipeline.summary import Status

        with terminal.showing_log(), terminal.progress_bar() as progress:
            summary = run_job(job, progress=progress, stop=stop)
        terminal.show_summary(summary, job.output)
    if summary.status is Status.INTERRUPTED:
        raise typer.Exit(stop.exit_status)


def _limit_spinning(preset: str) -> None:
    """Idle OpenMP threads that spin starve the decoder and the encoders. Call before torch is imported."""
    if "OMP_WAIT_POLICY" not in os.environ:
        # The paper's step is most of its run, and gains from bridging the gap from one kernel to the next.
        os.environ.setdefault("GOMP_SPINCOUNT", "10000" if preset == "paper" else "0")
