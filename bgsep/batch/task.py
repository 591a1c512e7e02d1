"""One job of a batch, as a worker does it, here or on a cluster."""

from dataclasses import replace
from threading import Event

from bgsep.batch.outcomes import Outcome, Status
from bgsep.batch.resume import Record, remaining_work, results_on_disk
from bgsep.errors import BgsepError
from bgsep.pipeline.job import Job
from bgsep.pipeline.run import Progress, run_job
from bgsep.pipeline.summary import Status as RunStatus


def perform(job: Job, progress: Progress, stop: Event) -> Outcome:
    """Never raises. It looks at the folder afresh, as a cluster repeats the job of a worker that it lost."""
    try:
        work = remaining_work(job)
        if isinstance(work, Job):
            return _run_and_record(work, progress, stop)
        return replace(work, status=Status.DONE) if work.status is Status.SKIPPED else work
    except BgsepError as error:
        return Outcome(job, Status.FAILED, str(error))
    except Exception as error:  # a fault in a decoder or in bgsep must cost only this file
        return Outcome(job, Status.FAILED, f"{type(error).__name__}: {error}")


def _run_and_record(job: Job, progress: Progress, stop: Event) -> Outcome:
    record = Record.of(job)  # before the run, so that an input that changes meanwhile is done again

    def on_frame(written: int, expected: int | None) -> None:
        if written == 1:  # only now are the earlier results gone, which the earlier record described
            record.save(job.output)
        progress(written, expected)

    summary = run_job(job, progress=on_frame, stop=stop)
    if summary.status is not RunStatus.COMPLETE:
        return Outcome(job, Status.INTERRUPTED, summary=summary)
    record.results = results_on_disk(job)
    record.save(job.output)
    return Outcome(job, Status.DONE, summary=summary)
