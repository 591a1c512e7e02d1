"""`bgsep batch`, with its progress bar and its tally."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bgsep.cli import exits
from bgsep.cli.exits import stop_on_interrupt
from bgsep.cli.options import RunOptions, output_option, takes_run_options
from bgsep.cli.terminal import new_bar, print_line, showing_log
from bgsep.errors import ConfigError
from bgsep.pipeline.job import Job
from bgsep.video.live.inputs import parse_input

if TYPE_CHECKING:
    from bgsep.batch.outcomes import Outcome
    from bgsep.outputs.summary import Summary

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
    """The flags that mean something else for many inputs."""

    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace results made in another way; current ones stay.")
    ] = False
    # This is hidden rather than left out, so that its refusal can say why.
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
        from bgsep.batch.outcomes import JobStatus
        from bgsep.batch.runner import run_batch

        with showing_log():
            planned = _plan(inputs, template)
            with _overall_bar(len(planned)) as progress:
                outcomes = run_batch(
                    planned, output, workers=jobs, scheduler=scheduler, progress=progress, stop=stop
                )
        _show_outcomes(outcomes, output)
    statuses = {outcome.status for outcome in outcomes}
    if JobStatus.INTERRUPTED in statuses:
        raise typer.Exit(stop.exit_status)
    if JobStatus.FAILED in statuses:
        raise typer.Exit(exits.FAILED)


def _plan(inputs: list[str], template: Job) -> list[Job]:
    from bgsep.batch.inputs import find_inputs

    references = [path for path in template.files_read if path is not template.input]
    places = find_inputs(inputs, template.output, never=references)
    return [replace(template, input=source, output=place) for source, place in places.items()]


@contextmanager
def _overall_bar(total: int) -> Iterator[Callable[["Outcome"], None]]:
    """One bar for all the inputs."""
    from bgsep.batch.outcomes import JobStatus

    failures = 0
    with new_bar(None, total, "inputs", miniters=1) as bar:

        def report(outcome: "Outcome") -> None:
            nonlocal failures, total
            if outcome.status is JobStatus.FAILED:
                failures += 1
                bar.set_postfix_str(f"{failures} failed", refresh=False)
            if outcome.status is JobStatus.SKIPPED:
                total -= 1  # counted as work, it would spoil the estimate of the time left
                bar.total = total
            else:
                bar.update()

        yield report


def _show_measures(summaries: Sequence["Summary"]) -> None:
    crossings = [counts for each in summaries for counts in (each.crossings or {}).values()]
    totals = {
        "tracks": sum(each.tracks or 0 for each in summaries),
        "crossings": sum(sum(counts.values()) for counts in crossings),
        "visits": sum(total.visits for each in summaries for total in (each.visits or {}).values()),
    }
    for output, total in totals.items():
        if any(output in each.outputs for each in summaries):
            print_line(f"{output.capitalize():7}", "bold", f"{total}; listed in {output}.csv")


def _show_outcomes(outcomes: Sequence["Outcome"], folder: Path) -> None:
    from bgsep.batch.outcomes import TABLE_NAME, JobStatus

    words = {
        JobStatus.DONE: "done",
        JobStatus.SKIPPED: "skipped as current",
        JobStatus.FAILED: "failed",
        JobStatus.INTERRUPTED: "unfinished",
    }
    if warned := sum(bool(outcome.summary and outcome.summary.warnings) for outcome in outcomes):
        print_line(
            "Warning:", "yellow", f"{warned} of the inputs had warnings; see {TABLE_NAME}.", stderr=True
        )
    for outcome in outcomes:
        if outcome.status is JobStatus.FAILED:
            print_line("Failed:", "red", f"{outcome.job.input}: {outcome.error}", stderr=True)
    counts = Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{counts[status]} {word}" for status, word in words.items() if counts[status])
    print_line("Inputs ", "bold", tally)
    if events := [
        each.summary.events or 0 for each in outcomes if each.summary and "events" in each.job.outputs
    ]:
        inputs = sum(map(bool, events))
        print_line("Events ", "bold", f"{sum(events)}, in {inputs} of the inputs; listed in events.csv")
    _show_measures([each.summary for each in outcomes if each.summary])
    print_line("Results", "bold", f"{folder}, listed in {TABLE_NAME}")
    if counts[JobStatus.INTERRUPTED]:
        print_line("Interrupted", "yellow", "before the end; run the same command again to go on.")
