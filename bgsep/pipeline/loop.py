"""The only frame loop: a reader thread, the method on the caller's thread, a writer thread.

Each bounded queue holds the futures of a one-thread pool, so frames keep their order, and a thread's
error surfaces in the caller when its turn comes.
"""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial
from itertools import islice
from threading import Event
from typing import cast

from bgsep.frames import Frame
from bgsep.images import Image
from bgsep.methods.method import Method
from bgsep.methods.sight import sight_of
from bgsep.pipeline.job import Plan
from bgsep.result import Planes, pictures_of
from bgsep.stages.stage import Separated
from bgsep.video.live.source import LiveSource
from bgsep.video.source import Source

QUEUE_FRAMES = 4
"""Enough to ride out one slow frame. A waiting result holds two pictures: 50 MB at 4K."""


class Stopped(Exception):
    """Raised to leave the work at once, when the user has asked to stop."""


Progress = Callable[[int, int | None], None]
"""Takes the frames written and the frames expected, if known. It is called from the writer thread too."""
Series = Generator[Separated, None, None]


def feed(series: Series, write: Callable[[Separated], None], overlaps: bool = True) -> bool:
    """Give `write` each item, in order, on the writer thread. Returns False if the series was stopped.

    An error on any thread ends the others and is raised here. However the loop ends, its threads have
    finished, and every frame that was separated has been written unless `write` itself failed.
    """
    with closing(series), _written_in_background(write) if overlaps else nullcontext(write) as enqueue:
        try:
            for separated in series:
                enqueue(separated)
        except Stopped:
            return False
    return True


def each_separated(
    source: Source,
    method: Method,
    plan: Plan,
    *,
    max_frames: int | None = None,
    stop: Event | None = None,
    lookout: Method | None = None,
) -> Series:
    """Read ahead, then yield each frame's result. Closing it frees the reader; `stop` raises `Stopped`.

    A `lookout` separates each frame too, for `Separated.whole`.
    """
    stop = stop or Event()
    for each in filter(None, [method, lookout]):
        read_ahead(source, each, max_frames, stop)
    # A reader thread that stalls cannot be ended, and a live source may stall.
    prefetches = plan.overlaps and not isinstance(source, LiveSource)
    decode = _decoded_in_background if prefetches else _decoded_on_demand
    previous: Planes | None = None
    with closing(source.frames()) as frames, closing(decode(islice(frames, max_frames))) as decoded:
        for number, (frame, decode_ms) in enumerate(decoded, start=1):
            if stop.is_set():
                raise Stopped
            start = time.perf_counter()
            result = method.apply(_as_decoded(frame), frame.time_s)
            planes = pictures_of(result).planes
            if previous and planes:
                planes.repeat(previous)
            is_shown = frame.time_s >= plan.lead_in_s
            if plan.draws and is_shown:  # The background may be lazy, and is the method's work.
                _ = planes.background if planes else result.background
            previous = planes if plan.repeats and is_shown else None
            whole = lookout.apply(_as_decoded(frame), frame.time_s) if lookout else None
            item = Separated(number, frame, result, decode_ms, milliseconds_since(start), whole=whole)
            item.sight, item.whole_sight = sight_of(method), sight_of(lookout)
            yield item


def milliseconds_since(start: float) -> float:
    return (time.perf_counter() - start) * 1000


def _as_decoded(frame: Frame) -> Image:
    """Only a method that takes planes is given a source that yields them."""
    return cast(Image, frame.picture)


def read_ahead(source: Source, method: Method, max_frames: int | None, stop: Event) -> None:
    def until_stopped(frames: Iterator[Frame]) -> Iterator[Image]:
        for frame in frames:
            if stop.is_set():
                raise Stopped  # before the method starts to work on what it has
            yield _as_decoded(frame)

    count = method.read_ahead_frames if max_frames is None else min(method.read_ahead_frames, max_frames)
    if count > 0:
        with closing(source.frames()) as frames, suppress(Stopped):
            method.read_ahead(until_stopped(islice(frames, count)))


def _decode_next(frames: Iterator[Frame]) -> tuple[Frame, float] | None:
    start = time.perf_counter()
    frame = next(frames, None)
    return None if frame is None else (frame, milliseconds_since(start))


def _decoded_on_demand(frames: Iterator[Frame]) -> Generator[tuple[Frame, float], None, None]:
    while decoded := _decode_next(frames):
        yield decoded


def _decoded_in_background(frames: Iterator[Frame]) -> Generator[tuple[Frame, float], None, None]:
    decode = partial(_decode_next, frames)
    reader = ThreadPoolExecutor(1, "bgsep-reader")
    try:
        queue = deque(reader.submit(decode) for _ in range(QUEUE_FRAMES))
        while decoded := queue.popleft().result():
            queue.append(reader.submit(decode))
            yield decoded
    finally:
        reader.shutdown(cancel_futures=True)


@contextmanager
def _written_in_background(write: Callable[[Separated], None]) -> Iterator[Callable[[Separated], None]]:
    queue: deque[Future[None]] = deque()

    def write_after(previous: Future[None] | None, separated: Separated) -> None:
        if previous:
            previous.result()  # raises if it failed, so nothing is written after a gap
        write(separated)

    def enqueue(separated: Separated) -> None:
        while queue and (len(queue) >= QUEUE_FRAMES or queue[0].done()):
            queue.popleft().result()
        queue.append(writer.submit(write_after, queue[-1] if queue else None, separated))

    with ThreadPoolExecutor(1, "bgsep-writer") as writer:
        yield enqueue
        for pending in queue:
            pending.result()
