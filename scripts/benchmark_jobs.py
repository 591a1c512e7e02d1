"""Time `bgsep run` with one worker and with several, each of one thread, on a clip looped to ten minutes."""

import argparse
import subprocess
import sys
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import av


def write_looped(clip: Path, target: Path, seconds: float) -> None:
    """Encode the clip once, and copy its packets again and again."""
    with av.open(str(clip)) as source, av.open(str(target), "w") as looped:
        video = source.streams.video[0]
        rate = video.average_rate or 25
        stream = looped.add_stream("libx264", rate, options={"preset": "veryfast", "bf": "0", "g": "50"})
        stream.width, stream.height, stream.pix_fmt = video.width, video.height, "yuv420p"
        looped.start_encoding()
        coded = []
        for frame in source.decode(video):
            coded += stream.encode(av.VideoFrame.from_ndarray(frame.to_ndarray(format="yuv420p"), "yuv420p"))
        coded += stream.encode(None)
        for index in range(round(seconds * rate)):
            original = coded[index % len(coded)]
            packet = av.Packet(bytes(original))
            packet.stream, packet.time_base = stream, 1 / Fraction(rate)
            packet.pts, packet.dts, packet.duration, packet.is_keyframe = (
                index,
                index,
                1,
                original.is_keyframe,
            )
            looped.mux(packet)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags are passed to bgsep run.")
    parser.add_argument("clip", type=Path)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--jobs", type=int, default=2)
    given, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        write_looped(given.clip, video := Path(folder, "looped.mp4"), given.seconds)

        def timed(name: str, *more: str) -> float:
            command = [sys.executable, "-m", "bgsep", "run", str(video), "-o", f"{folder}/{name}", *flags]
            start = time.perf_counter()
            subprocess.run([*command, "--threads", "1", *more], check=True, stdout=subprocess.DEVNULL)
            return time.perf_counter() - start

        timed("warm", "--max-frames", "30")  # Neither side is to pay for compiling the kernels.
        one_s, many_s = timed("one"), timed("many", "--jobs", str(given.jobs))
    print(
        f"1 worker: {one_s:.1f} s; {given.jobs} workers: {many_s:.1f} s; {one_s / many_s:.2f} times as fast"
    )


if __name__ == "__main__":
    main()
