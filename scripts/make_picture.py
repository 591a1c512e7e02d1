"""Separate the sample and write the README's picture: one frame beside its background and foreground."""

import argparse
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import cast

import cv2
import numpy as np
from make_sample import SAMPLE
from parking_lot import FPS

import bgsep
from bgsep.images import Image

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "sample.jpg"

_MOMENT_SECONDS = 5.6  # the car is turning into its bay, with five people in view
_LABEL_HEIGHT, _GAP = 34, 6
_PAPER, _INK = (255, 255, 255), (40, 40, 40)


def sample_frames() -> Iterator[Image]:
    capture = cv2.VideoCapture(str(SAMPLE))
    try:
        while (read := capture.read())[0]:
            yield cast(Image, read[1])
    finally:
        capture.release()


def separate_until(index: int) -> dict[str, Image]:
    """The layers of the sample's frame at `index`, by name."""
    separator = bgsep.Separator(fps=FPS)
    separator.read_ahead(sample_frames())
    for frame in islice(sample_frames(), index + 1):
        result = separator.apply(frame)
    return {"Frame": frame, "Background": result.background, "Foreground": result.foreground}


def side_by_side(panels: dict[str, Image]) -> Image:
    labelled = []
    for label, image in panels.items():
        panel = cv2.copyMakeBorder(image, _LABEL_HEIGHT, _GAP, _GAP, 0, cv2.BORDER_CONSTANT, value=_PAPER)
        cv2.putText(
            panel, label, (_GAP, _LABEL_HEIGHT - 10), cv2.FONT_HERSHEY_SIMPLEX, 0.7, _INK, 1, cv2.LINE_AA
        )
        labelled.append(panel)
    return cast(
        Image, cv2.copyMakeBorder(np.hstack(labelled), 0, 0, 0, _GAP, cv2.BORDER_CONSTANT, value=_PAPER)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=PICTURE, help="default: docs/sample.jpg")
    output = parser.parse_args().output
    picture = side_by_side(separate_until(round(_MOMENT_SECONDS * FPS)))
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_bytes(cv2.imencode(output.suffix, picture)[1].tobytes())
    print(f"Wrote {output} ({output.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
