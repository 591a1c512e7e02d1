"""`bgsep batch` on many short clips, against a shell loop over `bgsep run`."""

from itertools import islice
from pathlib import Path

from benchmarks.commands import measure
from benchmarks.frames import Setup
from bgsep.machine import usable_cores
from bgsep.video.opening import open_source

CLIPS = 40
CLIP_FRAMES = 50


def _cut_clips(setup: Setup, folder: Path, length: int) -> list[Path]:
    folder.mkdir()
    size, frames = open_source(setup.video).size, setup.frames(None, CLIPS * length)
    clips = [folder / f"{number:02}.mp4" for number in range(CLIPS)]
    for clip in clips:
        setup.save(clip, size, islice(frames, length))
    return clips


def report_batch(setup: Setup) -> None:
    folder, length = setup.scratch / "clips", min(CLIP_FRAMES, setup.count)
    clips = _cut_clips(setup, folder, length)

    def seconds(command: str, source: Path, output: str) -> float:
        return measure(*setup.command(command, source, "-o", setup.scratch / output)).seconds

    seconds("run", clips[0], "warm-up")  # fills the caches
    loop = sum(seconds("run", clip, f"loop/{clip.stem}") for clip in clips)
    batch, again = seconds("batch", folder, "batch"), seconds("batch", folder, "batch")
    print(f"\n{CLIPS} clips of {length} frames at {open_source(clips[0]).size}, on {usable_cores()} cores")
    print(f"  bgsep batch {batch:.1f} s, a loop over bgsep run {loop:.1f} s: {loop / batch:.2f}x")
    print(f"  the same batch again, with nothing to do: {again:.1f} s", flush=True)
