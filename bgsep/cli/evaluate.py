"""`bgsep evaluate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from bgsep.cli import exit_status
from bgsep.cli.batch import BatchOptions, Jobs, Scheduler
from bgsep.cli.interrupts import stop_on_interrupt
from bgsep.cli.options import output_option, takes_run_options
from bgsep.pipeline.job import Format, Layer, default_output

Dataset = Annotated[
    Path,
    typer.Argument(
        metavar="DATASET", readable=False, help="A data set in the CDnet layout, a category or one sequence."
    ),
]
Output = Annotated[Path | None, output_option("Folder for the results; ./<data set name>_evaluate if unset.")]


@dataclass(frozen=True)
class EvaluateOptions(BatchOptions):
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the earlier evaluation; current runs stay.")
    ] = False
    outputs: Annotated[
        str, typer.Option("--outputs", metavar="LIST", help="Layers to write; the mask is always among them.")
    ] = Layer.MASK.value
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
        from bgsep.cli.evaluate_terminal import sequences_bar, show_evaluation
        from bgsep.cli.terminal import showing_log
        from bgsep.evaluate.evaluation import run_evaluation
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
