"""`bgsep evaluate`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli import exit_status
from bgsep.cli.batch import Jobs, Scheduler
from bgsep.cli.interrupts import stop_on_interrupt
from bgsep.cli.options import RunOptions, output_option, takes_run_options
from bgsep.pipeline.job import Format, Layer, default_output

_OWN_DEFAULTS = {"outputs": Layer.MASK.value, "format": Format.PNG}

Dataset = Annotated[
    Path,
    typer.Argument(
        metavar="DATASET", readable=False, help="A data set in the CDnet layout, a category or one sequence."
    ),
]
Output = Annotated[Path | None, output_option("Folder for the results; ./<data set name>_evaluate if unset.")]


def _with_own_defaults(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads the defaults from the signature, for the help too."""
    parameters = [
        parameter.replace(default=_OWN_DEFAULTS.get(name, parameter.default))
        for name, parameter in inspect.signature(command).parameters.items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


@_with_own_defaults
@takes_run_options
def evaluate(
    dataset: Dataset,
    output: Output = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    *,
    options: RunOptions,
) -> None:
    """Score a method against ground truth in the CDnet layout."""
    job = options.job(dataset, output or default_output(dataset, "_evaluate"))

    with stop_on_interrupt() as stop:
        from bgsep.cli.evaluate_terminal import sequences_bar, show_evaluation
        from bgsep.cli.terminal import showing_log
        from bgsep.evaluate.run import run_evaluation
        from bgsep.evaluate.scoring import Failure

        with showing_log():
            results = run_evaluation(
                job, workers=jobs, scheduler=scheduler, progress_bar=sequences_bar, stop=stop
            )
        show_evaluation(results, job.output)
    if results is None:
        raise typer.Exit(stop.exit_status)
    if any(isinstance(result, Failure) for result in results):
        raise typer.Exit(exit_status.FAILED)
