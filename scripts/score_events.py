"""Score the events in small regions of labelled sequences, beside DVR-Scan's.

The picture is cut into 4 x 4 regions, and the two with the most visits and the emptiest are watched. A visit
is 4 or more frames in which things cover 3% of a region, and is found if an event comes within half a second.
"""

import argparse
import re
import subprocess
import tempfile
import warnings
from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, find_objects, label

import bgsep
from bgsep.evaluate.dataset import GroundTruth, LabelledSequence, find_sequences
from bgsep.video.opening import open_source
from bgsep.video.stills.labels import MOVING, OUTSIDE
from bgsep.video.writing.sinks import Mp4Sink

FPS, SIDES = 25, 4
Box = tuple[int, int, int, int]
Spans = list[tuple[float, float]]


def visits(truth: NDArray[np.uint8]) -> list[slice]:
    """A thing that is there in the first labelled frame may never move, so it is no visit."""
    stretches = (each[0] for each in find_objects(label((truth == MOVING).mean(axis=(1, 2)) >= 0.03)[0]))
    return [frames for frames in stretches if frames.start > 0 and frames.stop - frames.start >= 4]


def regions(truth: NDArray[np.uint8]) -> dict[Box, NDArray[np.uint8]]:
    """Each one's labels."""
    height, width = (side // SIDES for side in truth.shape[1:])
    corners = product(range(0, SIDES * width, width), range(0, SIDES * height, height))
    parts = {(x, y, x + width, y + height): truth[:, y : y + height, x : x + width] for x, y in corners}
    boxes = [box for box, part in parts.items() if not (part[0] == OUTSIDE).any()]
    boxes.sort(key=lambda box: -len(visits(parts[box])))
    emptiest = min(boxes[2:], key=lambda box: parts[box].any(axis=(1, 2)).sum())
    return {box: parts[box] for box in (*boxes[:2], emptiest)}


def by_bgsep(video: Path, boxes: list[Box], **settings: float) -> list[Spans]:
    zones = {str(box): [box[:2], box[2:]] for box in boxes}
    events = bgsep.separate(video, bgsep.load_config(**settings), zones=zones).events
    return [[(event.start_s, event.end_s) for event in events if event.zone == name] for name in zones]


def by_dvr_scan(program: Path, video: Path, box: Box) -> Spans:
    left, top, right, bottom = box[0], box[1], box[2] - 1, box[3] - 1
    corners = map(str, (left, top, right, top, right, bottom, left, bottom))
    command = [str(program), "--input", str(video), "--scan-only", "--quiet", "--add-region", *corners]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    times = [
        3600 * int(h) + 60 * int(m) + float(s) for h, m, s in re.findall(r"(\d+):(\d+):([\d.]+)", printed)
    ]
    return list(zip(times[::2], times[1::2], strict=True))


def counts(truth: NDArray[np.uint8], first: int, events: Spans) -> list[int]:
    """Parts and their wholes: visits found, empty frames in no event, and the same far from any thing."""
    in_event = np.zeros(len(truth), bool)
    for start_s, end_s in events:
        in_event[max(round(start_s * FPS) - first, 0) : max(round(end_s * FPS) - first + 1, 0)] = True
    near, stretches = binary_dilation(in_event, iterations=FPS // 2), visits(truth)
    is_busy = np.asarray(truth.any(axis=(1, 2)))
    quiet = ~is_busy, ~binary_dilation(is_busy, iterations=3 * FPS, border_value=1)
    found = sum(bool(near[frames].any()) for frames in stretches)
    return [
        found,
        len(stretches),
        *(int(n) for each in quiet for n in ((each & ~in_event).sum(), each.sum())),
    ]


def score(sequence: LabelledSequence, dvr_scan: Path | None) -> dict[str, NDArray[np.int64]]:
    source, labels = open_source(sequence.input, FPS), GroundTruth(sequence)
    numbers = sorted(labels.files)
    if numbers[-1] - numbers[0] >= len(numbers):
        return {}  # Some frames have no labels.
    truths = regions(np.array([labels.labels(number, source.size) for number in numbers]))
    with tempfile.TemporaryDirectory() as folder:
        with closing(Mp4Sink(video := Path(folder, "clip.mp4"), source.size, FPS)) as sink:
            for frame in source.frames():
                sink.write(frame.image, frame.time_s)
        found = {"bgsep": by_bgsep(video, list(truths))}
        found["bgsep, `--event-gap 2`"] = by_bgsep(video, list(truths), event_gap=2.0)
        if dvr_scan:
            found["DVR-Scan"] = [by_dvr_scan(dvr_scan, video, box) for box in truths]
    return {
        name: np.sum(
            [counts(truth, numbers[0] - 1, own) for truth, own in zip(truths.values(), spans, strict=True)],
            axis=0,
        )
        for name, spans in found.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path, help="holds <category>/<sequence>/input and groundtruth")
    parser.add_argument("--dvr-scan", type=Path, help="that program")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bgsep.InputWarning)  # Empty regions are watched on purpose.
    scores = list(
        filter(None, (score(each, arguments.dvr_scan) for each in find_sequences(arguments.dataset)))
    )
    for name in scores[0] if scores else ():
        pairs = np.sum([each[name] for each in scores], axis=0).reshape(-1, 2)
        print(
            "|",
            " | ".join([name, *(f"{part / max(whole, 1):.3f} of {whole:,}" for part, whole in pairs)]),
            "|",
        )


if __name__ == "__main__":
    main()
