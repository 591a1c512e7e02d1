"""From a job to its method: read the pictures that the method needs, and warn of what it ignores."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from bgsep.config import Config, load_config
from bgsep.errors import InputError
from bgsep.images import Image
from bgsep.methods.result import Method
from bgsep.methods.table import METHODS, MethodArguments, methods_that_take
from bgsep.pipeline.job import Job, flag_for
from bgsep.pipeline.outputs import OUTPUTS, Needs
from bgsep.video.opening import read_picture
from bgsep.video.stills.files import read_alpha

_JPEG_BLACK = 32  # JPEG rings around an edge, so its black is not quite 0.
_EVENT_SETTINGS = ("event_gap", "min_event", "event_padding")


def make_method(job: Job, fps: float) -> Method:
    """The pictures are read first, so that a mistyped path is refused before the slow imports."""
    arguments = MethodArguments(
        config=job.config,
        fps=fps,
        device=job.device,
        kernels=job.kernels,
        plate=read_picture(job.plate, levels_of=job.input) if job.plate else job.pictures.get("plate"),
        roi=read_roi(job.roi)[0] if job.roi else job.pictures.get("roi"),
        saved_model=job.load_model,
    )
    return METHODS[job.method].make(arguments)


def read_roi(path: Path) -> tuple[Image, str | None]:
    """The region, black where it is left out; and how its transparency was read, if that is in doubt."""
    roi = read_picture(path)
    if path.suffix.lower() in (".jpg", ".jpeg"):
        roi = (roi > _JPEG_BLACK) * np.uint8(255)
    if (alpha := read_alpha(path)) is None:
        return roi, None
    if alpha.shape != roi.shape[:2] or not alpha.any():
        return roi, "was ignored"
    # A region may be painted on a layer that is only partly opaque.
    opaque = (alpha > alpha.max() // 2)[..., None]
    if (roi * opaque).any():
        return roi * opaque, None
    if roi.any():
        return roi, "was ignored, as all that is opaque is black; the black part was left out"
    region = opaque[..., 0] * np.uint8(255)
    return region, "was followed alone, as the picture is black; the opaque part is the region"


def _transparency_warnings(job: Job) -> list[str]:
    warnings = []
    with suppress(InputError):  # the file has gone since
        if job.roi and (reading := read_roi(job.roi)[1]):
            warnings.append(f"The transparency of the region {job.roi} {reading}.")
    if job.plate and read_alpha(job.plate) is not None:
        warnings.append(
            f"The transparency of the plate {job.plate} was ignored: "
            "the colours under it were taken for the scene."
        )
    return warnings


def ignored_settings(job: Job, input_fps: float) -> list[str]:
    """A warning for each thing that the job asks for in vain."""
    method, sampling = METHODS[job.method], job.config.sampling
    warnings = [
        warning for option in _changed_options(job) if (warning := _why_ignored(option, job)) is not None
    ]
    if method.takes("solver") and job.config.solver == "ipogd" and sampling is not None and sampling < 1:
        warnings.append(
            f"The sampling of {sampling:g} was ignored: the solver ipogd takes the full gradient."
        )
    if not method.can_use_gpu and job.device.startswith("cuda"):
        warnings.append(f"--device {job.device} was ignored: the method {job.method} runs only on the CPU.")
    if job.fallback_fps and not math.isclose(job.fallback_fps, input_fps, rel_tol=1e-3):
        warnings.append(f"--fps {job.fallback_fps:g} was ignored: the input has its own rate, {input_fps:g}.")
    return warnings + _transparency_warnings(job)


def _why_ignored(option: str, job: Job) -> str | None:
    flag = flag_for(option)
    if option in _EVENT_SETTINGS:
        return None if job.needs is Needs.EVENTS else f"{flag} was ignored: no output needs events."
    if option == "min_area":
        return _why_min_area_is_ignored(job)
    if METHODS[job.method].takes(option):
        return None
    return f"{flag} was ignored: it is for the method {methods_that_take(option)}, not {job.method}."


def _why_min_area_is_ignored(job: Job) -> str | None:
    """The tracker follows it with any method, but only the default preset's mask does."""
    is_baseline = not METHODS[job.method].takes("min_area")
    if not is_baseline and job.config.preset == "default":
        return None
    mask = f"{job.method if is_baseline else job.config.preset}'s mask"
    if job.needs is Needs.MASKS:
        return f"--min-area was ignored: it leaves {mask} as it is, and no output needs objects."
    if any(OUTPUTS[name].draws for name in job.outputs):
        return f"--min-area was followed for objects and events, but not in {mask}."
    return None


def _changed_options(job: Job) -> list[str]:
    """The flags that are not at their defaults: those of every preset, and then the preset's own."""
    given, usual = job.config.model_dump(), load_config(job.config.preset).model_dump()
    changed = [key for key in given if key in job.setting_flags and given[key] != usual[key]]
    changed += ["kernels"] if job.kernels != Job.kernels else []
    return sorted(changed, key=lambda key: key in given and key not in Config.model_fields)
