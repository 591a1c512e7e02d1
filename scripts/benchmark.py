"""Measure bgsep against its peers on any video. Run it with nothing else running."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import commands, frames, paper, record
from benchmarks.setup import SAMPLE, Setup

DOCS = Path(__file__).resolve().parents[1] / "docs"
_MEASURES = (
    frames.masks,
    frames.full_motion,
    frames.moving_camera,
    commands.start_up,
    commands.full_hd,
    commands.events,
    commands.idle,
)
PARTS = {part.__name__: part for part in (*_MEASURES, commands.memory, commands.batch, paper.sampling)}


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", type=Path, default=SAMPLE)
    parser.add_argument("--only", nargs="*", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--device", default="auto")
    parser.add_argument("--kernels", default="auto")
    parser.add_argument("--share", type=float, default=1.0, help="of each measurement's usual length")
    parser.add_argument(
        "--rounds", type=int, default=3, help="a command's time is the median of so many runs"
    )
    parser.add_argument("--earlier", type=Path, help="a checkout of another version, to time its masks too")
    parser.add_argument("--peers", type=Path, help="the bin folder of an environment that has dvr-scan")
    parser.add_argument("--save", type=Path, default=Path("benchmarks.json"), help="the file for the figures")
    parser.add_argument("--publish", action="store_true", help="save to docs/, and remake the tables there")
    return parser.parse_args()


def main() -> None:
    given = _parse()
    path = DOCS / "benchmarks.json" if given.publish else given.save
    figures = record.load(path)
    with tempfile.TemporaryDirectory() as scratch:
        earlier, peers = (folder and folder.resolve() for folder in (given.earlier, given.peers))
        setup = Setup(
            given.video, given.device, given.kernels, given.share, given.rounds, earlier, peers, Path(scratch)
        )
        for name in given.only:
            if table := PARTS[name](setup):
                figures[name] = record.entry(setup, table)
                record.save(figures, path)
                print(f"\n{name}\n{record.markdown(figures[name]['table'])}", flush=True)
            else:
                print(f"\n{name} was left out: it needs --peers.")
    if given.publish:
        page = DOCS / "benchmarks.md"
        page.write_text(record.with_tables(page.read_text(encoding="utf-8"), figures), encoding="utf-8")


if __name__ == "__main__":
    main()
