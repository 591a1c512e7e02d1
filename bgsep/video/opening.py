"""Choose the source that can read an input."""

import copy
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from threading import Event

from bgsep.errors import InputError
from bgsep.files import exists, reading
from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.span import WHOLE, Span
from bgsep.video.files.container import undecodable
from bgsep.video.files.joined import JoinedSource
from bgsep.video.files.source import FileSource
from bgsep.video.formats import check_supported, is_video, unknown_format
from bgsep.video.live.inputs import LiveInput
from bgsep.video.live.source import LiveSource
from bgsep.video.patterns import is_pattern, matches
from bgsep.video.source import Source, same_time_s
from bgsep.video.stills.files import Stills, is_still, open_stack, playable, stills_in
from bgsep.video.stills.stack import StackSource
from bgsep.video.stills.tiff import OddStill

Seekable = FileSource | StackSource | JoinedSource
"""These can start at any time: each has `origin_s`, `end_s`, `starting_at` and `key_frame_before`."""


def open_source(
    path: Path,
    fallback_fps: float | None = None,
    *,
    decodes_ahead: bool = True,
    span: Span = WHOLE,
    planar: bool = False,
    gpu: int | None = None,
) -> FileSource | StackSource:
    """Open a file, or a folder or a pattern of stills. `fallback_fps` is for an input with no rate.

    Without `decodes_ahead`, the decoder has no threads of its own, and works only when asked for a frame.
    With `planar`, a video file's frames stay in their planes where they can. With the number of a `gpu`,
    its NVDEC is tried first for them.
    """
    return _open_recording(path, fallback_fps, decodes_ahead, span, planar, gpu)


def started_before(source: Seekable, time_s: float, lead_s: float) -> Seekable:
    """The source from about `lead_s` before this time of it, or from earlier if a frame is held there."""
    back_s = lead_s
    while back_s < time_s:
        with suppress(InputError):  # No frame is left. Any other fault will show again.
            later = source.starting_at(source.origin_s + time_s - back_s)
            if later.origin_s - source.origin_s <= time_s - lead_s / 2:
                return later
        back_s *= 4
    return copy.copy(source)


def frames_from(source: Seekable, time_s: float) -> Generator[Frame, None, None]:
    """The frames from the one that is shown at this time, with the times that a whole pass gives them."""
    later, shown = started_before(source, time_s, 2 / source.fps), None
    with closing(later.frames()) as frames:
        for frame in frames:
            frame = Frame(frame.picture, frame.time_s + later.origin_s - source.origin_s)
            if frame.time_s > time_s + same_time_s(source.fps):
                yield from [shown, frame] if shown else [frame]
                shown = None
            else:
                shown = frame
    if shown:
        yield shown


def open_live(origin: LiveInput, fallback_fps: float | None, stop: Event) -> LiveSource:
    """Open a camera, an address or a pipe. The caller must close the source."""
    return LiveSource(origin, fallback_fps, stop)


def open_reference(path: Path, levels_of: object, fps: float | None = None, span: Span = WHOLE) -> Source:
    """Open a clean plate or a true background.

    If it is deep and uses a narrow band of values, it is stretched to 8 bits just as the input `levels_of`
    is, so that the two can be compared.
    """
    source = _open_recording(path, fps, False, span)
    if source.band and isinstance(levels_of, Path) and _is_recording(levels_of):
        source.band = _open_recording(levels_of, None, False, WHOLE).band
    return source


def read_picture(path: Path, levels_of: object = None) -> Image:
    """Read a still, or a video's first frame. `levels_of` is as in `open_reference`."""
    with closing(open_reference(path, levels_of).frames()) as frames:
        return next(frames).image


def _open_recording(
    path: Path,
    fallback_fps: float | None,
    decodes_ahead: bool,
    span: Span,
    planar: bool = False,
    gpu: int | None = None,
) -> FileSource | StackSource:
    with reading(path):
        if is_pattern(path) or path.is_dir():
            files = _matching(path) if is_pattern(path) else stills_in(path)
            if len(files) > 1:
                return StackSource(Stills(path, files), fallback_fps, span)
            [path] = files
        _check_file(path)
        check_supported(path)
        with suppress(OddStill):
            if stack := open_stack(path):
                return StackSource(stack, fallback_fps, span)
        if is_still(path):
            return StackSource(Stills(path, [path]), fallback_fps, span)
        try:
            return FileSource(path, fallback_fps, decodes_ahead, span, planar, gpu)
        except InputError as error:
            # Nothing says that this was ever a video, so it may well be sound.
            if not is_video(path) and error.args == undecodable(path).args:
                raise unknown_format(path) from None
            raise


def _is_recording(path: Path) -> bool:
    return is_pattern(path) or path.is_file() or path.is_dir()


def _matching(pattern: Path) -> list[Path]:
    """The stills that fit the pattern, or the one file of any kind that does."""
    files = matches(pattern)
    if not files:
        raise InputError(f"{pattern} does not exist, and no file fits it as a pattern.")
    if len(files) > 1 and not (files := playable(files)):
        raise InputError(
            f"The pattern {pattern} fits no stills in a supported format. For videos, use bgsep batch."
        )
    return files


def _check_file(path: Path) -> None:
    """Name the causes that OpenCV would report only as "not opened"."""
    if not exists(path):
        raise InputError(f"{path} does not exist.")
    if not path.is_file():
        raise InputError(f"{path} is neither a file nor a folder.")
    with path.open("rb") as file:
        if not file.read(1):
            raise InputError(f"{path} is empty.")
