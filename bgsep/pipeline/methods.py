"""Make the method that a job asks for. The rest of the pipeline knows only the protocol."""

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

            return Mog2() if job.method == MethodName.MOG2 else Knn(job.config.seed)
        case MethodName.OPRMF | MethodName.REPROCS | MethodName.GRASTA:
            return _make_low_rank_method(job)


def _make_low_rank_method(job: Job) -> Method:
    from bgsep.baselines.grasta import Grasta
    from bgsep.baselines.lowrank import LowRankMethod, Model
    from bgsep.baselines.oprmf import Oprmf
    from bgsep.baselines.reprocs import Reprocs
    from bgsep.separation.backend import choose_backend

    models: dict[MethodName, type[Model]] = {
        MethodName.OPRMF: Oprmf,
        MethodName.REPROCS: Reprocs,
        MethodName.GRASTA: Grasta,
    }
    return LowRankMethod(models[job.method], job.config, choose_backend(job.device, "torch"))
