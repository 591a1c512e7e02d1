"""Measure bgsep against OpenCV's subtractors on any video. Run it with nothing else running."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import batch, commands, frames, paper

SAMPLE = Path(__file__).resolve().parents[1] / "data/parking_lot.mp4"
PARTS = {
    "apply": frames.report_apply,
    "motion": frames.report_full_motion,
    "scaling": frames.report_scaling,
    "run": commands.report_run,
    "memory": commands.report_memory,
    "batch": batch.report_batch,
    "paper": paper.report_sampling,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--kernels", default="auto")
    parser.add_argument("--frames", type=int, default=600, help="the most that one measurement takes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        setup = frames.Setup(
            arguments.video, arguments.frames, arguments.device, arguments.kernels, Path(scratch)
        )
        print(f"{arguments.video.name} on {setup.separator().device}, {setup.separator().kernels} kernels")
        for name in arguments.only:
            PARTS[name](setup)


if __name__ == "__main__":
    main()
