"""What became of one job of a batch."""

from dataclasses import dataclass
from enum import StrEnum

from bgsep.pipeline.job import Job
from bgsep.pipeline.summary import Summary


class Status(StrEnum):
    DONE = "done"
    SKIPPED = "skipped"
    """Its results were already there, and current."""
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    """Stopped midway, or never started."""


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: Status
    error: str | None = None
    summary: Summary | None = None
    """Always there for a job that is done or skipped."""
