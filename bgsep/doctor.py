"""`bgsep doctor`: what a machine has, what bgsep would use on it, and whether that works.

It is told line by line, so that a crash leaves all that came before it.
"""

import os
import platform
import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import av
import cv2
import numba
import numpy as np
import torch

from bgsep import __version__, machine
from bgsep.errors import BgsepError, first_line
from bgsep.images import Image
from bgsep.kernels import BACKENDS, driver, gpus, parallel
from bgsep.kernels.check import fault_of
from bgsep.kernels.device import FUSED, choose
from bgsep.kernels.parallel import take_up_limit
from bgsep.methods.rehearsal import WORK, made_up_scene
from bgsep.separator import Separator
from bgsep.video.files.source import FileSource
from bgsep.video.source import Size
from bgsep.video.writing.sinks import Mp4Sink

Say = Callable[[str], None]


def examine(device: str, kernels: str, say: Say) -> bool:
    """Returns whether all that was tried is right. Raises `DeviceError` for a device that cannot be had."""
    failures = 0
    say("This machine")
    gpu = int(device.partition(":")[2] or 0)
    for label, text in chain(facts(), codecs(gpu) if driver.newest_cuda() else ()):
        say(f"  {label:10}{text}")
        failures += text == WRONG_PICTURES

    say("\nWhat --device auto would use")
    for label, work in [*WORK.items(), ("baselines", None)]:
        choice = choose("auto", "auto" if work else "torch", work)
        say(f"  {label:10}{choice.device} with the {choice.kernels} kernels, because {choice.reason}")

    back_ends = dict.fromkeys([("cpu", "numba"), *_back_ends(device, kernels)])
    if ("cpu", FUSED) in back_ends:
        BACKENDS[FUSED].load("cpu")  # It refuses, with the remedy, unless the interpreter is on.
    say("\nChecks, and median times from a frame to its mask")
    for place, name in back_ends:
        if name == FUSED and kernels == "auto" and (reason := _why_untried(place)):
            say(f"  {place} with {name}: not tried, because {reason}")
            continue
        say(f"  {place} with {name}")
        failures += sum(not _try(preset, place, name, say) for preset in WORK)
    scope = " No GPU was tried." if all(place == "cpu" for place, _ in back_ends) else ""
    say(f"\n{f'{failures} of the checks failed' if failures else 'Every check passed'}.{scope}")
    return not failures


def _back_ends(device: str, kernels: str) -> Iterator[tuple[str, str]]:
    """Pairs of a device and a back end. Those that take minutes are tried only if they are asked for."""
    if kernels != "auto" and device != "auto":
        yield choose(device, "torch" if kernels == FUSED else kernels).device, kernels
        return
    for place in _devices(device):
        if kernels == "auto":
            yield from ((place, name) for name in (["torch"] if place == "cpu" else [FUSED, "torch"]))
        elif place.partition(":")[0] in BACKENDS[kernels].device_types:
            yield place, kernels


def _devices(device: str) -> list[str]:
    if device != "auto":
        return [choose(device, "torch").device]
    working = []
    with suppress(gpus.UnusableGpu):  # The inventory has said why.
        for name in gpus.gpu_names():
            with suppress(gpus.UnusableGpu):
                working.append(gpus.working_gpu(name))
    return working or ["cpu"]


def _why_untried(gpu: str) -> str | None:
    return gpus.why_not_to_fuse(gpu) if driver.has_triton() else driver.NO_TRITON


def _try(preset: str, device: str, kernels: str, say: Say) -> bool:
    start, is_interpreted = time.perf_counter(), (device, kernels) == ("cpu", FUSED)
    try:
        if kernels == FUSED and (fault := fault_of(FUSED, device, WORK[preset].rehearse)):
            verdict = Verdict(
                False, "\n        ".join([fault, *fault.detail.replace(str(Path.home()), "~").splitlines()])
            )
        elif is_interpreted:  # A whole run would take very long, and its time would say nothing.
            verdict = Verdict(True, "each kernel equals its definition")
        else:
            verdict = check(preset, device, kernels)
        word, seconds = "passed" if verdict.is_right else "FAILED", time.perf_counter() - start
        say(f"    {preset:8}{word} in {seconds:.1f} s: {verdict.text}")
        if verdict.is_right and not is_interpreted:
            height, width = TIMED_SHAPES[preset]
            own, mog2 = time_ms(preset, device, kernels)
            say(f"    {'':8}{own:.1f} ms at {width}x{height}, where MOG2 takes {mog2:.1f} ms")
    except Exception as error:  # The other back ends are still worth a try.
        kind = "" if isinstance(error, BgsepError) else f"{type(error).__name__}: "
        say(f"    {preset:8}FAILED: {kind}{first_line(error)}")
        return False
    return verdict.is_right


WRONG_PICTURES = "FAILED: its pictures are wrong"

_LEAST_PSNR = 22
_CLIP_SIZE, _CLIP_FRAMES = Size(320, 240), 5  # NVDEC and NVENC refuse tiny frames.


def facts() -> Iterator[tuple[str, str]]:
    """Pairs of a label and its text."""
    system = f"{platform.system()} {platform.release()}, {platform.machine()}"
    yield "bgsep", f"{__version__}, on Python {platform.python_version()}, {system}"
    memory = machine.memory_bytes()
    yield "CPU", f"{machine.processor_name()}; {machine.usable_cores()} usable cores"
    yield "Memory", f"{memory / 1e9:.1f} GB" if memory else "unknown"
    take_up_limit()
    yield "Numba", f"{numba.__version__}, threads: {parallel.thread_count()}"
    yield "Video", f"PyAV {av.__version__}, OpenCV {cv2.__version__}"
    build = f"ROCm {torch.version.hip}" if torch.version.hip else f"CUDA {torch.version.cuda}"
    has_support = torch.version.cuda or torch.version.hip
    yield "Torch", f"{torch.__version__}, built for {build if has_support else 'the CPU only'}"
    yield "Triton", _triton()
    cuda = driver.newest_cuda()
    yield "Driver", f"NVIDIA's, for CUDA up to {cuda}" if cuda else "none of NVIDIA's"
    yield from _gpus()


def _triton() -> str:
    try:
        number = version("triton")
    except PackageNotFoundError:
        return "not installed"
    compiler = os.environ.get("CC") or shutil.which("gcc") or shutil.which("clang")  # as Triton looks
    return f"{number}, with {f'the C compiler {Path(compiler).name}' if compiler else 'no C compiler'}"


def _gpus() -> Iterator[tuple[str, str]]:
    try:
        names = gpus.gpu_names()
    except gpus.UnusableGpu as fault:
        yield "GPU", f"none: {fault}"
        return
    for name in names:
        try:
            gpus.working_gpu(name)
        except gpus.UnusableGpu as fault:
            yield name, f"unusable: {fault}"
        else:
            free, total = (size / 1e9 for size in torch.cuda.mem_get_info(name))
            yield name, f"{gpus.describe(name).removeprefix('the ')}, {free:.1f} of {total:.1f} GB free"


def codecs(gpu: int) -> Iterator[tuple[str, str]]:
    """Write a short clip and read it back, as `--hardware-codecs` would."""
    frames = made_up_scene((_CLIP_SIZE.height, _CLIP_SIZE.width), _CLIP_FRAMES)[0]
    with TemporaryDirectory() as folder:
        path = Path(folder, "clip.mp4")
        try:
            sink = Mp4Sink(path, _CLIP_SIZE, 25, gpu=gpu)
            for index, frame in enumerate(frames):
                sink.write(frame, index / 25)
            sink.close()
            on_cpu, on_gpu = FileSource(path, planar=True), FileSource(path, planar=True, gpu=gpu)
            read, read_on_gpu = ([frame.image for frame in each.frames()] for each in (on_cpu, on_gpu))
        except BgsepError as error:
            yield "Codecs", str(error).replace(str(path), "a test clip")
            return
    for name, warnings, found, expected in (
        ("NVENC", sink.warnings, read, frames),
        ("NVDEC", on_gpu.warnings, read_on_gpu, read),
    ):
        is_right = len(found) == len(expected) and min(map(cv2.PSNR, found, expected)) > _LEAST_PSNR
        yield name, warnings[0] if warnings else "works" if is_right else WRONG_PICTURES


CHECKED_SHAPE, CHECKED_FRAMES = (242, 450), 24  # the smallest frames whose cells are more than a pixel
TIMED_SHAPES = {"default": (1080, 1920), "paper": (360, 640)}
"""The paper's window would need over a gigabyte at 1080p."""
TIMED_SECONDS = 2.0
_WARM_UP_FRAMES, _FEWEST_TIMED, _TIMED_FRAMES = 3, 3, 40

LEAST_OVERLAP, MOST_LEVELS = 0.99, 4
_LEAST_TRUE_OVERLAP = 0.8


class Layers(NamedTuple):
    """Of every frame of the check."""

    masks: Image
    backgrounds: Image


class Verdict(NamedTuple):
    """How a back end's results compare with what they should be."""

    is_right: bool
    text: str


def check(preset: str, device: str, kernels: str) -> Verdict:
    """Any other back end is compared with Numba, and Numba with the truth.

    The paper's masks are too rough for that, so there Numba is compared with the definitions.
    """
    expected = _layers_on_cpu(preset)
    if (kernels, preset) == ("numba", "default"):
        overlap = _overlap(expected.masks, np.stack(made_up_scene(CHECKED_SHAPE, CHECKED_FRAMES)[1]))
        return Verdict(overlap >= _LEAST_TRUE_OVERLAP, f"masks overlap the truth by {overlap:.3f}")
    other, judge = ("torch", "torch") if kernels == "numba" else (kernels, "Numba")
    found = _layers(preset, device, other)
    overlap = _overlap(found.masks, expected.masks)
    # A cell that one of the two only just flags is learnt otherwise, so a few pixels may differ by more.
    levels = int(np.percentile(cv2.absdiff(found.backgrounds.ravel(), expected.backgrounds.ravel()), 99.9))
    return Verdict(
        overlap >= LEAST_OVERLAP and levels <= MOST_LEVELS,
        f"masks overlap {judge}'s by {overlap:.3f}, backgrounds within {levels}",
    )


@cache
def _layers_on_cpu(preset: str) -> Layers:
    return _layers(preset, "cpu", "numba")


def _layers(preset: str, device: str, kernels: str) -> Layers:
    separator = Separator(preset, device=device, kernels=kernels)
    results = [separator.apply(frame) for frame in made_up_scene(CHECKED_SHAPE, CHECKED_FRAMES)[0]]
    return Layers(np.stack([each.mask for each in results]), np.stack([each.background for each in results]))


def _overlap(masks: Image, others: Image) -> float:
    return int(np.count_nonzero(masks & others)) / max(int(np.count_nonzero(masks | others)), 1)


def time_ms(preset: str, device: str, kernels: str) -> tuple[float, float]:
    """The median time from a frame on the host to its mask; and MOG2's, taken straight afterwards."""
    frames = _timed_frames(TIMED_SHAPES[preset])
    separator = Separator(preset, device=device, kernels=kernels)
    own = _median_ms(lambda frame: separator.apply(frame).mask, frames)
    return own, _median_ms(cv2.createBackgroundSubtractorMOG2().apply, frames)


@cache
def _timed_frames(shape: tuple[int, int]) -> list[Image]:
    return made_up_scene(shape, _TIMED_FRAMES)[0]


def _median_ms(apply: Callable[[Image], object], frames: list[Image]) -> float:
    seconds: list[float] = []
    for frame in frames:
        start = time.perf_counter()
        apply(frame)
        seconds.append(time.perf_counter() - start)
        timed = seconds[_WARM_UP_FRAMES:]
        if len(timed) >= _FEWEST_TIMED and sum(timed) >= TIMED_SECONDS:
            break
    return 1000 * statistics.median(timed)
