"""Where a recording is cut, how long a lead-in each chunk reads, and what cannot be cut at all.

A chunk's masks match one pass's only if its model takes the same key frames, so a lead-in keeps that beat.
"""

import math
from dataclasses import fields, replace
from itertools import pairwise

from bgsep.chunks.chunk import Chunk
from bgsep.chunks.state import Gap
from bgsep.config import DefaultConfig
from bgsep.methods.keyframe.tuning import ABSORB_SECONDS, CHECK_SECONDS, SLOWEST_FPS
from bgsep.methods.table import DEFAULT_METHOD
from bgsep.pipeline.job import Job
from bgsep.video.opening import Seekable
from bgsep.video.source import same_time_s
from bgsep.video.stills.files import is_one_picture

LEAD_IN_S = 30.0
_SETTLING_S = LEAD_IN_S - ABSORB_SECONDS
_OTHER_METHODS_FRAMES = 500  # They count frames, and OpenCV's remember so many.
_LONGEST_BEAT_S = 10.0
_LEAD_IN_COST = 0.6  # against a frame that is drawn and encoded too
_SHORTEST_S, _LONGEST_S = 4.0, 1200.0  # A worker that is slow or lost holds up no more than the longest.


def why_not_in_parts(job: Job) -> str | None:
    """What makes a job one that can neither be cut nor resumed."""
    if "report" in job.outputs:
        return "the report needs the pictures of one pass"
    if job.true_background and not is_one_picture(job.true_background):
        return "a true background that is a video is matched from its first frame"
    return None


def why_not_cut(job: Job, source: Seekable) -> str | None:
    if job.max_frames:
        return "where --max-frames ends is not known beforehand; give --end instead"
    if source.end_s is None:
        return f"{job.input} has no index to seek by; copy it into an MP4 or Matroska file"
    if source.end_s - source.origin_s < 2 * _SHORTEST_S:
        return "the input is too short to share"
    return None


def template(job: Job, fps: float) -> Chunk:
    """The job as one chunk. Its lead-in is long enough for all that rested before it to be absorbed."""
    config, has_plate = job.config, bool(job.plate or job.pictures.get("plate") is not None)
    lead_in_s, never_forgets, beat = LEAD_IN_S * max(1, SLOWEST_FPS / fps), False, 1
    if job.method is DEFAULT_METHOD and isinstance(config, DefaultConfig):
        absorbs = config.absorb_after
        never_forgets = config.freeze or absorbs == "never" or (absorbs == "auto" and config.individuals > 0)
        waits_s = (0 if isinstance(absorbs, str) else absorbs, config.window * config.key_interval_seconds)
        lead_in_s, beat = max(lead_in_s, max(waits_s) + _SETTLING_S), _beat_frames(config, fps)
    else:
        lead_in_s = max(lead_in_s, _OTHER_METHODS_FRAMES / fps)
    own = {field.name: getattr(job, field.name) for field in fields(Job)}
    own["finds_plate"] = False  # It has been found once, for all chunks.
    starts_from_opening = never_forgets and not (has_plate or job.load_model)
    return Chunk(**own, lead_in_s=lead_in_s, beat_frames=beat, starts_from_opening=starts_from_opening)


def _beat_frames(config: DefaultConfig, fps: float) -> int:
    """After so many frames the model's key frames and checks fall as they did at its start.

    Where leaves or water flicker, a start that is one frame off changes a tenth of the mask.
    """
    rate = max(fps, SLOWEST_FPS)
    key, check = (max(1, round(each * rate)) for each in (config.key_interval_seconds, CHECK_SECONDS))
    return both if (both := math.lcm(key, check)) <= _LONGEST_BEAT_S * rate else key


def chunks_for(gaps: list[Gap], whole: Chunk, source: Seekable, workers: int) -> list[Chunk]:
    """Cut the gaps at key frames, into chunks that keep the workers equally busy."""
    if workers == 1 or why_not_cut(whole, source):
        return [replace(whole, after_s=gap.after_s, until_s=gap.until_s) for gap in gaps]
    assert source.end_s
    spans = [(max(gap.after_s, 0), min(gap.until_s, source.end_s - source.origin_s)) for gap in gaps]
    total_s = max(sum(end_s - start_s for start_s, end_s in spans), _SHORTEST_S)
    rounds = math.ceil(total_s / workers / max(_LONGEST_S, 10 * whole.lead_in_s))
    usual_s, chunks = total_s / (workers * rounds), []
    for gap, (start_s, end_s) in zip(gaps, spans, strict=True):
        count = max(min(round((end_s - start_s) / usual_s), int((end_s - start_s) / _SHORTEST_S)), 1)
        # The run's first chunk reads no lead-in, so it takes more frames.
        extra_s = 0 if start_s else min(_LEAD_IN_COST * whole.lead_in_s, usual_s / 2)
        step_s = (end_s - start_s - extra_s) / count
        cuts = [
            _cut_near(source, start_s + extra_s + step_s * index, step_s / 20) for index in range(1, count)
        ]
        bounds = pairwise([gap.after_s, *cuts, gap.until_s])
        chunks += [replace(whole, after_s=after_s, until_s=until_s) for after_s, until_s in bounds]
    return chunks


def _cut_near(source: Seekable, time_s: float, slack_s: float) -> float:
    """A time just before a key frame, unless none is near enough to keep the chunks even."""
    key_s = source.key_frame_before(source.origin_s + time_s) - source.origin_s
    return (key_s if abs(key_s - time_s) <= slack_s else time_s) - same_time_s(source.fps)
