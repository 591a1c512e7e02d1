"""Make the method that a job asks for. The rest of the pipeline knows only the protocol."""

from bgsep.pipeline.job import Job
from bgsep.separation.protocol import Method


def make_method(job: Job, fps: float) -> Method:
    # Imported late: torch takes seconds, and a mistyped path should be refused at once.
    from bgsep.separation.separator import Separator

    return Separator(job.config, fps=fps, device=job.device, kernels=job.kernels)
