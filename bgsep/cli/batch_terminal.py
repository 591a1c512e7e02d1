"""What the user sees during and after a batch."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from tqdm import tqdm

from bgsep.batch.outcomes import TABLE_NAME, Outcome, Status
from bgsep.cli.terminal import print_line

_WORDS = {
    Status.DONE: "done",
    Status.SKIPPED: "skipped as current",
    Status.FAILED: "failed",
    Status.INTERRUPTED: "unfinished",
}


@contextmanager
def overall_bar(total: int) -> Iterator[Callable[[Outcome], None]]:
    """One bar for all the inputs, on stderr, if that is a terminal."""
    failures = 0
    with tqdm(total=total, unit=" inputs", leave=False, dynamic_ncols=True, disable=None, miniters=1) as bar:

        def report(outcome: Outcome) -> None:
            nonlocal failures, total
            if outcome.status is Status.FAILED:
                failures += 1
                bar.set_postfix_str(f"{failures} failed", refresh=False)
            if outcome.status is Status.SKIPPED:
                total -= 1  # counted as work, it would spoil the estimate of the time left
                bar.total = total
            else:
                bar.update()

        yield report


def show_outcomes(outcomes: Sequence[Outcome], folder: Path) -> None:
    errors, console = Console(stderr=True), Console()
    if warned := sum(bool(outcome.summary and outcome.summary.warnings) for outcome in outcomes):
        print_line(errors, "Warning:", "yellow", f"{warned} of the inputs had warnings; see {TABLE_NAME}.")
    for outcome in outcomes:
        if outcome.status is Status.FAILED:
            print_line(errors, "Failed:", "red", f"{outcome.job.input}: {outcome.error}")
    counts = Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{counts[status]} {word}" for status, word in _WORDS.items() if counts[status])
    print_line(console, "Inputs ", "bold", tally)
    print_line(console, "Results", "bold", f"{folder}, listed in {TABLE_NAME}")
    if counts[Status.INTERRUPTED]:
        print_line(console, "Interrupted", "yellow", "before the end; run the same command again to go on.")
