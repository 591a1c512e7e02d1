"""Make the method that a job asks for. The rest of the pipeline knows only the protocol."""

from bgsep.errors import ConfigError
from bgsep.pipeline.job import Job, MethodName
from bgsep.separation.protocol import Method


def make_method(job: Job, fps: float) -> Method:
    # Imported late: torch takes seconds, a mistyped path should be refused at once, and OpenCV needs none.
    match job.method:
        case MethodName.BGSEP:
            from bgsep.separation.separator import Separator

            return Separator(job.config, fps=fps, device=job.device, kernels=job.kernels)
        case MethodName.MOG2 | MethodName.KNN:
            from bgsep.baselines.opencv import Knn, Mog2

            return Mog2() if job.method == MethodName.MOG2 else Knn()
        case _:
            raise ConfigError(f"The method {job.method} is not available yet.")
