"""From a job to its method: read or find the pictures that the method needs, and warn of what it ignores."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import NamedTuple

import numpy as np

from bgsep.config import Config, load_config
from bgsep.errors import ConfigError, InputError
from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.methods.keyframe.empty_scene.ground import find_ground
from bgsep.methods.keyframe.empty_scene.opening import OpeningScene, opening_index
from bgsep.methods.keyframe.empty_scene.unseen import in_words, rectangles_of
from bgsep.methods.method import Method
from bgsep.methods.table import DEFAULT_METHOD, METHODS, MethodArguments, methods_that_take
from bgsep.model_file import read_model_roi
from bgsep.outputs.table import OUTPUTS
from bgsep.pipeline.job import Job, Plan, flag_for
from bgsep.video.opening import read_picture
from bgsep.video.source import Recording, Source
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
        plate=plate_of(job),
        roi=_given_roi(job),
        saved_model=job.load_model,
    )
    return METHODS[job.method].make(arguments)


def plate_of(job: Job) -> Image | None:
    return read_picture(job.plate, levels_of=job.input) if job.plate else job.pictures.get("plate")


def region_of(job: Job) -> Image | None:
    """The region of interest. A saved model keeps its own."""
    return read_model_roi(job.load_model) if job.load_model else _given_roi(job)


def without_region(job: Job) -> Job:
    """The same job for the whole frame. A saved model has not learnt that, so a new one takes its place."""
    config = (
        load_config(job.config, freeze=False)
        if job.load_model and job.config.preset == "default"
        else job.config
    )
    return replace(job, config=config, roi=None, load_model=None, pictures={**job.pictures, "roi": None})


def _given_roi(job: Job) -> Image | None:
    return read_roi(job.roi)[0] if job.roi else job.pictures.get("roi")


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


def ignored_settings(job: Job, input_fps: float, plan: Plan | None = None) -> list[str]:
    """A warning for each thing that the job asks for in vain. A plan may want more than its outputs do."""
    wants = (plan or Plan.of(job)).wants
    method, sampling = METHODS[job.method], job.config.sampling
    warnings = [
        warning for option in _changed_options(job) if (warning := _why_ignored(option, job)) is not None
    ]
    if method.takes("solver") and job.config.solver == "ipogd" and sampling is not None and sampling < 1:
        warnings.append(
            f"The sampling of {sampling:g} was ignored: the solver ipogd takes the full gradient."
        )
    if job.zones and not wants & {"events", "visits", "shapes"}:
        warnings.append("--zone was ignored: add events, visits, overlay or patched to --outputs.")
    if job.lines and "crossings" not in wants:
        warnings.append("--line was ignored: add crossings to --outputs.")
    if not method.can_use_gpu and job.device.startswith("cuda"):
        warnings.append(f"--device {job.device} was ignored: the method {job.method} runs only on the CPU.")
    if job.fallback_fps and not math.isclose(job.fallback_fps, input_fps, rel_tol=1e-3):
        warnings.append(f"--fps {job.fallback_fps:g} was ignored: the input has its own rate, {input_fps:g}.")
    if job.scene_file and not (job.scene.ignore or Plan.of(job).wants or "overlay" in job.outputs):
        warnings.append("--scene was ignored: it has no ignored areas, and no output needs its other shapes.")
    return warnings + _transparency_warnings(job)


def _why_ignored(option: str, job: Job) -> str | None:
    flag = flag_for(option)
    if option in _EVENT_SETTINGS:
        return None if "events" in Plan.of(job).wants else f"{flag} was ignored: no output needs events."
    if option == "individuals":
        return _why_individuals_may_fade(job)
    if option == "min_area":
        return _why_min_area_is_ignored(job)
    if option == "refine" or METHODS[job.method].takes(option):
        return None
    return f"{flag} was ignored: it is for the method {methods_that_take(option)}, not {job.method}."


def _why_individuals_may_fade(job: Job) -> str | None:
    if METHODS[job.method].takes("absorb_after") and job.config.preset == "default":
        return None
    name = job.config.preset if job.method is DEFAULT_METHOD else job.method
    return f"--individuals limits the numbers, but cannot keep {name} from absorbing those that rest."


def _why_min_area_is_ignored(job: Job) -> str | None:
    """The tracker follows it with any method, but only the default preset's mask does."""
    is_baseline = not METHODS[job.method].takes("min_area")
    if not is_baseline and job.config.preset == "default":
        return None
    mask = f"{job.method if is_baseline else job.config.preset}'s mask"
    if not Plan.of(job).wants - {"shapes"}:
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


_MOST_FRAMES, _FEWEST_FRAMES = 48, 12
_FRAMES_BYTES = 400 * 2**20  # Larger frames are fewer, so that they fit in this.
SHORTEST_OPENING_S, _FEWEST_OF_OPENING = 2.0, 5  # In less, things have had no time to uncover their ground.
_STRAY_SHARE = 0.1  # So few frames of another look are a hand or a flash, and deserve no warning.
_FEWEST_SIGHTINGS = 3


class FoundPlate(NamedTuple):
    """The empty scene, or None if there is none to be had; and sentences on what stood in the way."""

    picture: Image | None
    warnings: list[str]


class _Sample(NamedTuple):
    """The frames that show the opening scene, in its view and light; and the times of those that do not."""

    frames: list[Frame]
    others_s: list[float]
    out_of_view: Image
    """The mask of the rim that the camera left too soon for its ground to be told."""


def live_input_error(name: object) -> ConfigError:
    return ConfigError(
        f"The plate auto needs a whole recording, and {name} is live; give a picture of the empty scene."
    )


def with_found_plate(job: Job, source: Source, stop: Event | None = None) -> tuple[Job, list[str]]:
    """The job with its plate in hand, if it asks for one to be found; and the warnings of the search."""
    if not job.finds_plate:
        return job, []
    picture, warnings = find_plate(source, job.input, stop)
    return replace(job, pictures={**job.pictures, "plate": picture}), warnings


def find_plate(source: Source, name: object, stop: Event | None = None) -> FoundPlate:
    """Find the empty scene of the input's opening. If `stop` is set meanwhile, there is none."""
    if not isinstance(source, Recording):
        raise live_input_error(name)
    stop = stop or Event()
    count = min(max(_FRAMES_BYTES // (3 * math.prod(source.size)), _FEWEST_FRAMES), _MOST_FRAMES)
    frames, others_s, out_of_view = _sample(source, count, math.inf, stop)
    if stop.is_set():
        return FoundPlate(None, [])
    total, warnings = len(frames) + len(others_s), []
    if len(others_s) > _STRAY_SHARE * total:
        cause = (
            f"{len(others_s)} of the {total} frames sampled from {name}, the first at {others_s[0]:.1f} s, "
            "do not match its opening, as after a cut, a move of the camera or a great change of light"
        )
        end_s = next((time_s for time_s in others_s if time_s > frames[-1].time_s), None)
        if end_s is not None and 2 * len(frames) < total:  # The opening deserves a closer look.
            frames.clear()
            frames, _, out_of_view = _sample(source, count, end_s, stop)
        if len(frames) < _FEWEST_OF_OPENING or frames[-1].time_s - frames[0].time_s < SHORTEST_OPENING_S:
            return FoundPlate(None, [f"No plate was found, so none was used: {cause}."])
        warnings.append(f"The plate shows only the opening scene: {cause}.")
    picture, in_doubt = find_ground([frame.image for frame in frames])
    if places := rectangles_of(in_doubt):
        warnings.append(
            f"The ground may never have been seen in {in_words(places)} of the plate: something stayed there "
            "throughout, or the scene itself moves there."
        )
    if places := rectangles_of(out_of_view):
        warnings.append(
            f"The camera soon turned from the rim in {in_words(places)} of the plate, which is the opening "
            "frame's, with whatever stood there."
        )
    return FoundPlate(picture, warnings)


def _sample(source: Recording, count: int, before_s: float, stop: Event) -> _Sample:
    waiting = list(source.sample_frames(count, before_s, stop))
    del waiting[: opening_index([frame.image for frame in waiting])]
    frames, others_s = [waiting.pop(0)], []
    scene = OpeningScene(frames[0].image)
    while waiting and not stop.is_set():  # Each is let go once it is matched, so that none is held twice.
        frame = waiting.pop(0)
        if (image := scene.matched(frame.image)) is None:
            others_s.append(frame.time_s)
        else:
            frames.append(Frame(image, frame.time_s))
    return _Sample(frames, others_s, (scene.sightings < min(_FEWEST_SIGHTINGS, len(frames))) * np.uint8(255))
