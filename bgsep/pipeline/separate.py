"""`bgsep.separate`: a whole run that hands its results to the caller, and writes nothing."""

import inspect
import math
import numbers
import os
import sys
import warnings
import weakref
from collections import deque
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsep.config import Config, load_config
from bgsep.errors import ConfigError, InputWarning
from bgsep.frames import PlanarFrame
from bgsep.images import Image, swap_red_and_blue
from bgsep.methods.checks import checked_image
from bgsep.methods.table import METHODS, MethodName, methods_that_take
from bgsep.notices import Notice
from bgsep.pipeline.job import AUTO_PLATE, Job, Plan
from bgsep.pipeline.run import Run, as_live, open_run
from bgsep.result import Result, for_caller
from bgsep.scene import Scene, lines_from, zones_from
from bgsep.scene_file import read_scene
from bgsep.span import Span, parse_seconds
from bgsep.stages.stage import Findings, Record
from bgsep.tracking.measures.records import Crossing, Heatmap, Travel, Visit
from bgsep.tracking.records import Activity, Event
from bgsep.video.live.inputs import Camera, LiveInput, parse_input, reconnecting, verified
from bgsep.video.source import MAX_FPS, MIN_FPS

PathLike = str | os.PathLike[str]
_ABOUT_EVENTS = frozenset({"nothing_found", "flutter", "zone_empty", "zone_off_picture"})
_ABOUT_ZONES = frozenset({"zone_empty", "zone_off_picture"})


def separate(
    input: PathLike | int,
    config: Config | PathLike = "default",
    *,
    method: str = "bgsep",
    plate: Image | PathLike | None = None,
    roi: Image | NDArray[np.bool_] | PathLike | None = None,
    start: float | str | None = None,
    end: float | str | None = None,
    max_frames: int | None = None,
    fps: float | None = None,
    rgb: bool = False,
    device: str = "auto",
    kernels: str = "auto",
    verify_tls: bool | PathLike = False,
    zones: Mapping[str, Iterable[Sequence[float]]] | None = None,
    events: bool = True,
    scene: PathLike | None = None,
    lines: Mapping[str, Iterable[Sequence[float]]] | None = None,
    measures: bool = False,
    reconnect: float | None = None,
    **settings: object,
) -> "Separation":
    """Separate a recording or a live source, as `bgsep run` does, and give each frame's result.

    A file is opened at once, so a wrong path or argument raises here. A live source is opened for the first
    result. Leaving the loop, or calling `close`, frees every thread and file.

    Args:
        input: a video, a stack, a `.npy` file, a folder or a pattern of stills, a camera's number, a
            stream's address, or "-" for standard input.
        config: "default", "paper", the path of a TOML file, or settings from `load_config`.
        method: "bgsep", or the name of a baseline, such as "mog2".
        plate: the empty scene, as an array or a picture's path; or "auto" to find it in the recording.
        roi: an array, or a picture's path, that is black where nothing is to be looked at.
        start: where to begin, in seconds or as "mm:ss" or "hh:mm:ss". Times count from there.
        end: the time before which to stop.
        max_frames: stop after this many.
        fps: the rate of an input that has none of its own.
        rgb: whether the frames and layers that come back, and a plate's array, are RGB and not BGR.
        device: "auto", "cpu", "cuda" or "cuda:N".
        kernels: as for a `Separator`.
        verify_tls: refuse an address whose certificate is invalid. A PEM file's path trusts only that file.
        zones: polygons by name, each a list of x and y in pixels, with its own events. Two points are a
            rectangle's opposite corners.
        events: whether to look for events. Leaving them out saves time, and with a `roi` about half of it.
        scene: the path of a scene file, with zones, lines, ignored areas and a scale.
        lines: counting lines by name, each two points.
        measures: whether to measure the tracks during a loop over the results. Lines imply it, a scene's too.
        reconnect: for how many seconds to try to get a lost camera or stream back; 300 if None.
        **settings: single settings, such as `sensitivity=2`, which win over `config`.

    Returns:
        A `Separation`, which yields a `Result` for each frame, with its `frame`, `number` and `time_s`.

    Raises:
        InputError: if the input cannot be read. Lesser faults, such as damage, are each an `InputWarning`.
    """
    finds_plate = isinstance(plate, str) and plate == AUTO_PLATE
    origin = _origin(input, verify_tls)
    job = Job(
        input=origin if reconnect is None else reconnecting(origin, reconnect),
        output=Path(os.devnull),
        outputs=("events",) if events else (),
        config=load_config(config, **settings),
        zones=zones_from(zones),
        lines=lines_from(lines),
        method=_method_name(method, plate=plate, roi=roi),
        fallback_fps=_rate(fps),
        max_frames=_count(max_frames),
        span=_span(start, end),
        device=str(device),
        kernels=kernels,
        plate=None if finds_plate else _path_in(plate),
        finds_plate=finds_plate,
        roi=_path_in(roi),
        scene=Scene() if scene is None else read_scene(scene),
        pictures=_arrays(plate, roi, rgb),
    )
    plan = replace(Plan.of(job), wants=frozenset({"objects", *job.outputs}), isolates=True)
    if measures or "crossings" in job.measurable:
        plan = replace(plan, wants=plan.wants | _measures_of(job))
    return Separation(job if isinstance(job.input, Path) else as_live(job), plan, rgb)


def _measures_of(job: Job) -> frozenset[str]:
    return job.measurable | {"tracks", "heatmap"}


class Separation(Generator[Result, None, None]):
    """The results of `separate`, one for each frame, with the recording's length, rate, events and measures.

    `len` of it is its `frame_count`.

    Args:
        *parts: only `separate` makes one.
    """

    def __init__(self, *parts: Any) -> None:
        self._progress = _Progress(*parts)
        self._results = self._progress.results()  # It does not hold this object, so leaving a loop closes it.

    @property
    def fps(self) -> float:
        """The usual rate of the frames. Reading it opens a live source."""
        return self._progress.run.source.fps

    @property
    def frame_count(self) -> int | None:
        """How many results to expect, by the file's header; None for a live source with no `max_frames`."""
        job = self._progress.job
        return self._progress.run.expected_frames if isinstance(job.input, Path) else job.max_frames

    @property
    def events(self) -> list[Event]:
        """The events. Reading this before the first result goes through all the frames.

        In a loop, it has the events that are known so far, which may be some seconds behind.
        """
        if "events" not in self._progress.job.outputs:
            raise ConfigError("No events were looked for, as separate was given events=False.")
        if self._is_untouched:
            deque(self._results, maxlen=0)
        self._progress.warn_of(_ABOUT_EVENTS)
        return [*self._progress.found.all(Event), *self._progress.ongoing]

    @property
    def tracks(self) -> list[Travel]:
        """How far each track went. Each measure is read as `events` is, but a loop needs `measures=True`."""
        return self._measured(Travel)

    @property
    def crossings(self) -> list[Crossing]:
        """Each passage of a track over one of the `lines`."""
        if "crossings" not in self._progress.job.measurable:
            raise ConfigError("Crossings need a line; give separate some lines, or a scene with them.")
        return self._measured(Crossing)

    @property
    def visits(self) -> list[Visit]:
        """Each stay of a track in one of the `zones`."""
        if "visits" not in self._progress.job.measurable:
            raise ConfigError("Visits need a zone; give separate some zones, or a scene with them.")
        visits = self._measured(Visit)
        self._progress.warn_of(_ABOUT_ZONES)
        return visits

    @property
    def heatmap(self) -> Heatmap:
        """The `seconds` that the tracks spent in each cell of the picture, and the side of a `cell`."""
        if not (heatmaps := self._measured(Heatmap)):
            raise ConfigError("The heat map is made when the run ends; read it after the last result.")
        return heatmaps[0]

    @property
    def _is_untouched(self) -> bool:
        return inspect.getgeneratorstate(self._results) == inspect.GEN_CREATED

    def _measured(self, kind: type[Record]) -> list[Record]:
        if self._is_untouched:
            self._progress.measure()
            deque(self._results, maxlen=0)
        if not self._progress.is_measured:
            raise ConfigError("The tracks were not measured; give separate measures=True.")
        return self._progress.found.all(kind)

    def __len__(self) -> int:
        if (count := self.frame_count) is None:
            raise TypeError("The length of this input is not known.")
        return count

    def __bool__(self) -> bool:
        return True

    def send(self, value: None, /) -> Result:
        """Give the next result, as any generator does.

        Args:
            value: None.
        """
        return self._results.send(value)

    def throw(self, *error: Any) -> Result:
        """Raise an error in the run, as any generator does.

        Args:
            *error: the exception.
        """
        return self._results.throw(*error)

    def close(self) -> None:
        """End the run, and free every thread and file."""
        self._results.close()
        self._progress.close()


class _Progress:
    """A run that is opened at once if it is of a file, and else when it is first needed."""

    def __init__(self, job: Job, plan: Plan, rgb: bool) -> None:
        self.job, self._plan, self._rgb, self._told = job, plan, rgb, set[object]()
        self._opened = ExitStack()
        self.close = weakref.finalize(self, self._opened.close)
        self._is_complete: bool | None = None  # until the run has ended
        self.found, self.is_measured = Findings(), "tracks" in plan.wants
        self.ongoing: Sequence[Event] = ()
        if isinstance(job.input, Path):
            _warn([notice for notice in self.run.notices if notice.code == "plate"], self._told)

    @cached_property
    def run(self) -> Run:
        return self._opened.enter_context(open_run(self.job, self._plan))

    def measure(self) -> None:
        """Add the measures, before the first frame."""
        if not self.is_measured:
            self.run.want(_measures_of(self.job))
            self.is_measured = True

    def results(self) -> Generator[Result, None, None]:
        with self._opened, ExitStack() as stack:
            run, is_complete = self.run, False
            self._warn(run.notices)
            stack.callback(lambda: self._finish(is_complete))
            for item in stack.enter_context(closing(iter(run))):
                frame, result = item.frame, for_caller(item.result, run.method.device, self._rgb)
                # The caller may draw on it, so it is not the picture that the layers are cut from.
                image = (
                    frame.picture.decoder.to_bgr()
                    if isinstance(frame.picture, PlanarFrame)
                    else frame.image.copy()
                )
                result.frame = swap_red_and_blue(image) if self._rgb else image
                result.number, result.time_s = item.number, frame.time_s
                self._keep(item.findings)
                self.ongoing = [event for each in item.findings.all(Activity) for event in each.ongoing]
                self._warn(run.chain.notices)
                yield result
            is_complete = True

    def _finish(self, is_complete: bool) -> None:
        self._keep(self.run.finish())
        self.ongoing, self._is_complete = (), is_complete
        self._warn(self.run.notices)  # Damage is known only once it has been read.

    def _keep(self, findings: Findings) -> None:
        self.found += [
            each for each in findings if isinstance(each, Event | Travel | Crossing | Visit | Heatmap)
        ]

    def warn_of(self, topic: frozenset[str]) -> None:
        """Only those who read events or visits are warned of them, and of none only after the end."""
        codes = topic if self._is_complete else topic - {"nothing_found"}
        if self._is_complete is not None:
            _warn([notice for notice in self.run.chain.notices if notice.code in codes], self._told)

    def _warn(self, notices: Iterable[Notice]) -> None:
        _warn([notice for notice in notices if notice.code not in _ABOUT_EVENTS], self._told)


def _warn(notices: Iterable[Notice], told: set[object]) -> None:
    """Give each warning once, though its text may grow, and as coming from the caller's own line."""
    for notice in notices:
        if (key := notice.text if notice.start_s is None else (notice.code, notice.start_s)) not in told:
            told.add(key)
            warning = InputWarning(notice.text)
            warning.code, warning.start_s = notice.code, notice.start_s
            warnings.warn(warning, stacklevel=_callers_level())


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside this module, for a warning by the function that asks."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__") in (__name__, "contextlib", "collections.abc"):
        level, frame = level + 1, frame.f_back
    return level


def _origin(given: object, verify_tls: bool | PathLike) -> Path | LiveInput:
    origin: Path | LiveInput
    if isinstance(given, str) and given:
        origin = parse_input(given)
    elif isinstance(given, os.PathLike):
        origin = Path(os.fsdecode(given))
    elif isinstance(given, numbers.Integral) and not isinstance(given, bool) and int(given) >= 0:
        origin = Camera(int(given))
    else:
        found = repr(given) if isinstance(given, str | int) else type(given).__name__
        raise ConfigError(
            f"The input must be a path, an address or a camera's number, not {found}; "
            "for frames that you already hold, use a Separator."
        )
    return verified(origin, _path_in(verify_tls)) if verify_tls else origin


def _method_name(name: str, **pictures: object) -> MethodName:
    if name not in list(MethodName):
        raise ConfigError(f"method must be one of {', '.join(MethodName)}, not {name!r}.")
    for option, picture in pictures.items():
        if picture is not None and not METHODS[MethodName(name)].takes(option):
            raise ConfigError(f"{option} is for the method {methods_that_take(option)}, not {name}.")
    return MethodName(name)


def _span(start: object, end: object) -> Span:
    def seconds(time: object, name: str) -> float:
        if isinstance(time, str):
            return parse_seconds(time, name)
        if not 0 <= (value := _number(time)) < math.inf:
            raise ConfigError(f"{name} must be seconds from 0 up, or text such as '1:30', not {time!r}.")
        return value

    return Span(
        0.0 if start is None else seconds(start, "start"), None if end is None else seconds(end, "end")
    )


def _rate(fps: object) -> float | None:
    if fps is not None and not MIN_FPS <= _number(fps) <= MAX_FPS:
        raise ConfigError(f"fps must be a rate from {MIN_FPS:f} to {MAX_FPS:.0f}, not {fps!r}.")
    return None if fps is None else _number(fps)


def _count(frames: object) -> int | None:
    if frames is None:
        return None
    if not (isinstance(frames, numbers.Integral) and _number(frames) >= 1):
        raise ConfigError(f"max_frames must be a whole number from 1 up, not {frames!r}.")
    return min(int(frames), sys.maxsize)


def _number(value: object) -> float:
    """NaN for what is not a number, so that it fails every check of a range."""
    return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan


def _path_in(value: object) -> Path | None:
    return Path(os.fsdecode(value)) if isinstance(value, str | os.PathLike) else None


def _arrays(plate: object, roi: object, rgb: bool) -> dict[str, object]:
    """Those of the two that were not given as paths. A plate is put in BGR."""
    given = {"plate": plate, "roi": roi}
    arrays = {name: each for name, each in given.items() if each is not None and not _path_in(each)}
    if rgb and "plate" in arrays:
        arrays["plate"] = swap_red_and_blue(checked_image(plate, "plate"))
    return arrays
