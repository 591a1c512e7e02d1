"""`bgsep batch`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli import exit_status
from bgsep.cli.interrupts import stop_on_interrupt
from bgsep.cli.options import RunOptions, output_option, takes_run_options
from bgsep.errors import ConfigError
from bgsep.pipeline.job import Job
from bgsep.video.live_input import parse_input

Inputs = Annotated[
    list[str], typer.Argument(metavar="INPUT...", help="Videos, folders to search, or patterns in quotes.")
]
Output = Annotated[Path, output_option("Folder for the results.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", metavar="N", min=1, help="Inputs at once. Unset, it suits the cores, memory and GPUs."
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, like tcp://host:8786."),
]


@dataclass(frozen=True)
class BatchOptions(RunOptions):
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace results made in another way; current ones stay.")
    ] = False
    # Hidden and not left out, so that its refusal can say why.
    save_model: Annotated[Path | None, typer.Option("--save-model", readable=False, hidden=True)] = None


@takes_run_options
def batch(
    inputs: Inputs, output: Output, jobs: Jobs = None, scheduler: Scheduler = None, *, options: BatchOptions
) -> None:
    """Separate many videos or a whole data set. Run it again to resume."""
    for source in map(parse_input, inputs):
        if not isinstance(source, Path):
            raise ConfigError(f"A batch takes files and folders, not {source}; use bgsep run for that.")
    template = options.job(Path(), output)

    with stop_on_interrupt() as stop:
        from bgsep.batch.outcomes import Status
        from bgsep.batch.runner import run_batch
        from bgsep.cli import batch_terminal, terminal

        with terminal.showing_log():
            planned = _plan(inputs, template)
            with batch_terminal.overall_bar(len(planned)) as progress:
                outcomes = run_batch(
                    planned, output, workers=jobs, scheduler=scheduler, progress=progress, stop=stop
                )
        batch_terminal.show_outcomes(outcomes, output)
    statuses = {outcome.status for outcome in outcomes}
    if Status.INTERRUPTED in statuses:
        raise typer.Exit(stop.exit_status)
    if Status.FAILED in statuses:
        raise typer.Exit(exit_status.FAILED)


def _plan(inputs: list[str], template: Job) -> list[Job]:
    from bgsep.batch.inputs import find_inputs

    references = [path for path in template.files_read if path is not template.input]
    places = find_inputs(inputs, template.output, never=references)
    return [replace(template, input=source, output=place) for source, place in places.items()]
