"""`--plate auto`: from a recording to a picture of its empty scene."""

import math
from dataclasses import replace
from threading import Event
from typing import NamedTuple

from bgsep.errors import ConfigError
from bgsep.images import Image
from bgsep.methods.keyframe.empty_scene.ground import find_ground
from bgsep.methods.keyframe.empty_scene.opening import OpeningScene, opening_index
from bgsep.pipeline.job import Job
from bgsep.video.source import Frame, Recording, Source

_MOST_FRAMES, _FEWEST_FRAMES = 48, 12
_FRAMES_BYTES = 400 * 2**20  # Larger frames are fewer, so that they fit in this.
_SHORTEST_OPENING_S, _FEWEST_OF_OPENING = 2.0, 5  # In less, things have had no time to uncover their ground.
_STRAY_SHARE = 0.1  # So few frames of another look are a hand or a flash, and deserve no warning.


class FoundPlate(NamedTuple):
    """The empty scene, or None if there is none to be had; and sentences on what stood in the way."""

    picture: Image | None
    warnings: list[str]


class _Sample(NamedTuple):
    """The frames that show the opening scene, in its view and light; and the times of those that do not."""

    frames: list[Frame]
    others_s: list[float]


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
    frames, others_s = _sample(source, count, math.inf, stop)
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
            frames = _sample(source, count, end_s, stop).frames
        if len(frames) < _FEWEST_OF_OPENING or frames[-1].time_s - frames[0].time_s < _SHORTEST_OPENING_S:
            return FoundPlate(None, [f"No plate was found, so none was used: {cause}."])
        warnings.append(f"The plate shows only the opening scene: {cause}.")
    return FoundPlate(find_ground([frame.image for frame in frames]), warnings)


def _sample(source: Recording, count: int, before_s: float, stop: Event) -> _Sample:
    waiting, sample = list(source.sample_frames(count, before_s, stop)), _Sample([], [])
    del waiting[: opening_index([frame.image for frame in waiting])]
    sample.frames.append(waiting.pop(0))
    scene = OpeningScene(sample.frames[0].image)
    while waiting and not stop.is_set():  # Each is let go once it is matched, so that none is held twice.
        frame = waiting.pop(0)
        if (image := scene.matched(frame.image)) is None:
            sample.others_s.append(frame.time_s)
        else:
            sample.frames.append(Frame(image, frame.time_s))
    return sample
