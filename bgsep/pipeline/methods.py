"""Make the method that a job asks for. The rest of the pipeline knows only the protocol."""

from pathlib import Path

import numpy as np

from bgsep.methods.result import Method
from bgsep.pipeline.job import Job, MethodName
from bgsep.video.opening import read_picture

_JPEG_BLACK = 32  # JPEG rings around an edge, so its black is not quite 0


def make_method(job: Job, fps: float) -> Method:
    # Imported late: torch takes seconds, a mistyped path should be refused at once, and OpenCV needs none.
    match job.method:
        case MethodName.BGSEP:
            return _make_separator(job, fps)
        case MethodName.MOG2 | MethodName.KNN:
            from bgsep.methods.baselines.opencv import Knn, Mog2

            return Mog2() if job.method == MethodName.MOG2 else Knn(job.config.seed)
        case MethodName.OPRMF | MethodName.REPROCS | MethodName.GRASTA:
            return _make_low_rank_method(job)


def save_model(method: Method, path: Path) -> None:
    from bgsep.methods.separator import Separator

    assert isinstance(method, Separator)  # the options refuse to save any other method
    method.save(path)


def _make_separator(job: Job, fps: float) -> Method:
    plate = read_picture(job.plate, levels_of=job.input) if job.plate else None
    roi = read_picture(job.roi) if job.roi else None
    if roi is not None and job.roi and job.roi.suffix.lower() in (".jpg", ".jpeg"):
        roi = (roi > _JPEG_BLACK) * np.uint8(255)

    from bgsep.methods.separator import Separator

    if job.load_model:
        return Separator.load(
            job.load_model, job.config, fps=fps, device=job.device, kernels=job.kernels, roi=roi
        )
    return Separator(job.config, fps=fps, device=job.device, kernels=job.kernels, plate=plate, roi=roi)


def _make_low_rank_method(job: Job) -> Method:
    from bgsep.kernels.device import choose_backend
    from bgsep.methods.baselines.grasta import Grasta
    from bgsep.methods.baselines.lowrank import LowRankMethod, Model
    from bgsep.methods.baselines.oprmf import Oprmf
    from bgsep.methods.baselines.reprocs import Reprocs

    models: dict[MethodName, type[Model]] = {
        MethodName.OPRMF: Oprmf,
        MethodName.REPROCS: Reprocs,
        MethodName.GRASTA: Grasta,
    }
    return LowRankMethod(models[job.method], job.config, choose_backend(job.device, "torch"))
