"""Whole commands: their time and their peak memory. Needs Linux or macOS."""

import json
import shutil
import subprocess
import sys
import time
from itertools import islice
from statistics import median

from benchmarks.setup import FULL_HD, HERE, SAMPLE, ULTRA_HD, Command, Setup, Table, python
from bgsep.video.opening import open_source
from bgsep.video.writing.sinks import H264_OPTIONS

_FPS = 25
_CLIPS, _CLIP_FRAMES = 40, 50


def execute(command: Command) -> str:
    words = list(map(str, command.words))
    done = subprocess.run(words, capture_output=True, text=True, env=command.environment)
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def _seconds(command: Command) -> float:
    start = time.perf_counter()
    execute(command)
    return time.perf_counter() - start


def _medians(rounds: int, *commands: Command) -> list[float]:
    """The commands take turns, so that a slow moment of the machine hits them all."""
    return list(
        map(median, zip(*([_seconds(each) for each in commands] for _ in range(rounds)), strict=True))
    )


def _row(what: str, ours: float, peer: str, theirs: float) -> dict[str, str | float]:
    return {
        "bgsep": what,
        "seconds": ours,
        "against": peer,
        "its seconds": theirs,
        "times as long": ours / theirs,
    }


def _reference(name: str, *arguments: object) -> Command:
    return python(HERE / "references.py", name, *arguments)


def start_up(setup: Setup) -> Table:
    torch, sample = python("-c", "import torch"), setup.run(SAMPLE, "--outputs", "none")
    one_frame, cache = setup.run(SAMPLE, "--max-frames", 1), setup.scratch / "cache"
    _medians(1, torch, sample)  # fills the caches
    peer, one, whole, none, mog2 = _medians(
        2 * setup.rounds + 1, torch, one_frame, setup.run(SAMPLE), sample, _reference("mog2_masks", SAMPLE)
    )
    cold = []
    for _ in range(setup.rounds):
        shutil.rmtree(cache, ignore_errors=True)
        cold.append(_medians(1, sample._replace(variables={"NUMBA_CACHE_DIR": str(cache)}), torch))
    first, peer_then = map(median, zip(*cold, strict=True))
    return [
        _row("`run` on one frame", one, "`import torch`", peer),
        _row("`run` on the sample", whole, "`import torch`", peer),
        _row("the same with `--outputs none`", none, "`import torch`", peer),
        _row("the same", none, "a script that takes MOG2's masks", mog2),
        _row("the same, as the first run after an install", first, "`import torch`", peer_then),
    ]


def full_hd(setup: Setup) -> Table:
    video = setup.scaled(FULL_HD, setup.length(1600), _FPS)
    encoding = setup.scratch, json.dumps(H264_OPTIONS)
    bare = setup.run(video, "--outputs", "none")
    start = setup.run(video, "--outputs", "none", "--max-frames", 1)
    execute(start)  # fills the caches
    references = (
        _reference("stills", video, *encoding),
        _reference("pictures", video),
        _reference("planes", video),
    )
    whole, none, starting, stills, opencv, pyav = _medians(
        setup.rounds, setup.run(video), bare, start, *references
    )
    return [
        _row("`run`", whole, "decoding, and encoding two still pictures", stills),
        _row(
            "`run`",
            whole,
            "MOG2, and encoding its two videos",
            _seconds(_reference("mog2", video, *encoding)),
        ),
        _row("`run --outputs none`, less its start-up", none - starting, "decoding with OpenCV", opencv),
        _row("the same", none - starting, "decoding with PyAV, to planes only", pyav),
    ]


def events(setup: Setup) -> Table:
    if setup.peers is None:
        return []
    video = setup.scaled(FULL_HD, setup.length(60 * _FPS), _FPS)
    execute(setup.run(video, "--outputs", "events", "--max-frames", 1))
    scan = Command([setup.peers / "dvr-scan", "--input", video, "--scan-only"])
    ours, theirs = _medians(setup.rounds, setup.run(video, "--outputs", "events"), scan)
    return [_row("`run --outputs events`", ours, "`dvr-scan --scan-only`", theirs)]


def idle(setup: Setup) -> Table:
    video = setup.mostly_empty(FULL_HD, setup.length(60), _FPS)
    execute(setup.run(video, "--outputs", "events", "--max-frames", 1))
    ours, theirs = _medians(
        setup.rounds, setup.run(video, "--outputs", "events"), _reference("planes", video)
    )
    return [_row("`run --outputs events`", ours, "decoding with PyAV, to planes only", theirs)]


def batch(setup: Setup) -> Table:
    folder, count = setup.scratch / "clips", setup.length(_CLIPS)
    folder.mkdir()
    size, frames = open_source(setup.video).size, setup.frames(None, count * _CLIP_FRAMES)
    clips = [folder / f"{number:02}.mp4" for number in range(count)]
    for clip in clips:
        setup.save(clip, size, islice(frames, _CLIP_FRAMES))
    execute(setup.run(clips[0]))
    loop = sum(_seconds(setup.run(clip)) for clip in clips)
    ours = _seconds(setup.bgsep("batch", folder, "-o", setup.scratch / "batch"))
    return [_row(f"`batch` on {count} clips of {_CLIP_FRAMES} frames", ours, "a loop over `run`", loop)]


def _peak_mb(command: Command) -> float:
    # A child's peak starts from its parent's size, so a small process stands in between.
    launcher = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return (
        int(execute(python("-c", launcher, *command.words))) * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def memory(setup: Setup) -> Table:
    short, table = setup.length(160), Table()
    for size, most, count in (
        (FULL_HD, 10 * short, short),
        (FULL_HD, 10 * short, 10 * short),
        (ULTRA_HD, short, short),
    ):
        peak = _peak_mb(setup.run(setup.scaled(size, most, _FPS), "--max-frames", count))
        table.append({"`bgsep run` at": str(size), "frames": f"{count:,}", "peak memory, MB": peak})
    return table
