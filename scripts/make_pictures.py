"""Draw the manual's pictures from the sample: the README's animation, the guides' results, and each cure."""

import argparse
import contextlib
import csv
import io
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import cv2
import numpy as np
import PIL.Image
from make_sample import SAMPLE, write_video
from parking_lot import FPS, HEIGHT, WIDTH, ParkingLot
from symptoms import REGION, SYMPTOMS, Symptom, region

import bgsep
import bgsep.cli
from bgsep.images import Image

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"

_ANIMATION = "sample"
_FIRST_SECOND, _LAST_SECOND = 3, 12  # the car arrives, parks, and stands for a while
_EVERY = 3
_STEP_MS = 1000 * _EVERY // FPS
_PANEL = (352, 198)
_LABEL_HEIGHT, _BASELINE, _GAP = 26, 18, 4
_PAPER, _INK, _GREY = (255, 255, 255), (40, 40, 40), 205
_NEW_GROUND = (235, 215, 170)
_MOG2_SHADOW = 127


def sample_frames() -> Iterator[Image]:
    capture = cv2.VideoCapture(str(SAMPLE))
    try:
        while (read := capture.read())[0]:
            yield cast(Image, read[1])
    finally:
        capture.release()


def side_by_side(panels: dict[str, Image], size: tuple[int, int] = _PANEL) -> Image:
    labelled = []
    for label, image in panels.items():
        small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
        panel = cv2.copyMakeBorder(small, _LABEL_HEIGHT, _GAP, _GAP, _GAP, cv2.BORDER_CONSTANT, value=_PAPER)
        cv2.putText(panel, label, (_GAP, _BASELINE), cv2.FONT_HERSHEY_SIMPLEX, 0.55, _INK, 1, cv2.LINE_AA)
        labelled.append(panel)
    return np.hstack(labelled)


def foregrounds(frame: Image, masks: dict[str, Image]) -> dict[str, Image]:
    """What each mask keeps of the frame, on a grey against which dark things show too."""
    return {label: np.where(mask[..., None], frame, _GREY) for label, mask in masks.items()}


def write_animation(path: Path) -> None:
    """Both methods have their defaults. MOG2's shadows are left out, and its specks are filtered away."""
    mog2, pictures = cv2.createBackgroundSubtractorMOG2(), []
    for index, result in enumerate(bgsep.separate(SAMPLE, end=_LAST_SECOND)):
        frame = cast(Image, result.frame)
        theirs = cast(Image, cv2.medianBlur((mog2.apply(frame) > _MOG2_SHADOW).astype(np.uint8), 5))
        if index >= _FIRST_SECOND * FPS and index % _EVERY == 0:
            masks = {"bgsep's foreground": result.mask, "MOG2's, with a median filter": theirs}
            rows = {"The sample": frame, "bgsep's background": result.background}, foregrounds(frame, masks)
            pictures.append(PIL.Image.fromarray(np.vstack([side_by_side(row) for row in rows])[..., ::-1]))
    # Without frequent key frames, the encoder leaves crumbs of earlier frames that look like errors.
    encoding = {"quality": 50, "method": 6, "kmin": 4, "kmax": 6}
    pictures[0].save(path, "webp", save_all=True, append_images=pictures[1:], duration=_STEP_MS, **encoding)


def run(clip: str | Path, flags: str) -> None:
    """Run the command as a user would type it, with the results in ./out."""
    options = "-o", "out", "--overwrite", "--format", "png"
    with contextlib.redirect_stdout(io.StringIO()):
        if status := bgsep.cli.main(["run", str(clip), *options, *flags.split()]):
            sys.exit(status)


def written(layer: str, number: int) -> Image:
    return cast(Image, cv2.imread(f"out/{layer}/{number:06}.png", cv2.IMREAD_UNCHANGED))


def events_picture() -> Image:
    run(SAMPLE, "--zone gate=10,140,110,215 --outputs events,overlay")
    with Path("out/events.csv").open(encoding="utf-8") as file:
        events = list(csv.DictReader(file))
    label = "Event {event}: from {0:.1f} s to {1:.1f} s".format
    peaks = {
        label(float(it["start_s"]), float(it["end_s"]), **it): written("overlay", int(it["peak_frame"]))
        for it in events
    }
    return side_by_side(peaks, (WIDTH, HEIGHT))


def count_picture() -> Image:
    run(SAMPLE, "--line road=150,140,150,205 --min-area 200 --outputs crossings,overlay")
    frames = {f"The overlay at {second} s": written("overlay", second * FPS + 1) for second in (4, 12)}
    return side_by_side(frames, (WIDTH, HEIGHT))


def tracks_picture() -> Image:
    run(SAMPLE, "--plate auto --zone centre=130,160,260,205 --outputs tracks,visits,heatmap,overlay")
    heat = cast(Image, cv2.imread("out/heatmap.png"))
    overlay = np.full_like(heat, _PAPER)  # The heat map is taller by its legend.
    overlay[:HEIGHT] = written("overlay", 10 * FPS)
    return side_by_side({"The overlay": overlay, "The heat map": heat}, (WIDTH, len(heat)))


def cutout_picture() -> Image:
    number, near = 5 * FPS, np.s_[105:240, 70:310]
    run(SAMPLE, f"--plate auto --outputs cutout --max-frames {number}")
    frame, cutout = next(islice(sample_frames(), number - 1, None))[near], written("cutout", number)[near]
    alpha = cutout[..., 3:] / 255
    laid = (alpha * cutout[..., :3] + (1 - alpha) * _NEW_GROUND).round().astype(np.uint8)
    return side_by_side({"Frame": frame, "Alpha": cutout[..., 3:].repeat(3, 2), "On a new ground": laid})


RESULTS = {
    "events": events_picture,
    "count": count_picture,
    "tracks": tracks_picture,
    "cutout": cutout_picture,
}


def write_result(path: Path) -> None:
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        picture = RESULTS[path.stem]()
    PIL.Image.fromarray(picture[..., ::-1]).save(path, quality=80)


def mask_at_moment(symptom: Symptom, flags: str) -> Image:
    run("clip.mp4", f"--outputs mask {flags}")
    return written("mask", symptom.moment_index + 1)


def write_symptom(path: Path, symptom: Symptom) -> None:
    """Exits if the cure does not help, as the manual would then be wrong."""
    scene = ParkingLot()
    with TemporaryDirectory() as folder, contextlib.chdir(folder):
        frames = (symptom.shot(scene, index).frame for index in range(symptom.seconds * FPS))
        write_video(Path("clip.mp4"), frames, "qp=18")
        cv2.imwrite(REGION, region())
        masks = {
            flags or "No flag": mask_at_moment(symptom, flags) for flags in (symptom.flags, symptom.cure)
        }
    shot = symptom.shot(scene, symptom.moment_index)
    before, after = (np.count_nonzero(mask != shot.mask) for mask in masks.values())
    print(f"{path.stem}: {before} wrong pixels, and {after} with {symptom.cure}")
    if after >= before:
        sys.exit("That is no better.")
    picture = side_by_side({"Frame": shot.frame} | foregrounds(shot.frame, masks))
    PIL.Image.fromarray(picture[..., ::-1]).save(path, quality=80)


def main() -> None:
    known = [_ANIMATION, *RESULTS, *SYMPTOMS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=known, default=known, help="default: all of them")
    parser.add_argument("-o", "--output", type=Path, default=PICTURES, help="default: docs/pictures")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        path = arguments.output / f"{name}.webp"
        if name == _ANIMATION:
            write_animation(path)
        elif name in RESULTS:
            write_result(path)
        else:
            write_symptom(path, SYMPTOMS[name])
        print(f"Wrote {path} ({path.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
