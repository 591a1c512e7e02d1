"""Write the sample clip, or its true background and masks."""

import argparse
from collections.abc import Iterable
from pathlib import Path

import av
import cv2
from parking_lot import FPS, HEIGHT, WIDTH, ParkingLot, Shot

from bgsep.images import Image

SAMPLE = Path(__file__).resolve().parents[1] / "data" / "parking_lot.mp4"

# The finest quantiser that stays under 1 MB. B-frames would smooth the noise away, further key frames
# would make the whole picture jump, and a single thread makes the bytes independent of the core count.
_SAMPLE_ENCODING = "qp=24:bframes=0:keyint=infinite:scenecut=0:fast-pskip=0:dct-decimate=0:threads=1"
_LOSSLESS_ENCODING = "qp=0"


def write_video(path: Path, frames: Iterable[Image], x264_parameters: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", options={"movflags": "+faststart"}) as container:
        stream = container.add_stream("libx264", rate=FPS, options={"x264-params": x264_parameters})
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuv420p"
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="bgr24")))
        container.mux(stream.encode())


def write_truth(folder: Path, shots: Iterable[Shot]) -> None:
    """Write `background.mp4`, and `mask/000001.png` onward."""
    (folder / "mask").mkdir(parents=True, exist_ok=True)
    backgrounds = []
    for number, shot in enumerate(shots, start=1):
        (folder / "mask" / f"{number:06}.png").write_bytes(cv2.imencode(".png", shot.mask)[1].tobytes())
        backgrounds.append(shot.background)
    # The same colour conversion as the sample's, so that its rounding does not count against a method.
    write_video(folder / "background.mp4", backgrounds, _LOSSLESS_ENCODING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    target = parser.add_mutually_exclusive_group()
    target.add_argument("-o", "--output", type=Path, default=SAMPLE, help="default: data/parking_lot.mp4")
    target.add_argument(
        "--truth",
        type=Path,
        metavar="DIR",
        help="instead of the clip, write DIR/background.mp4 (for --true-background) and DIR/mask/*.png",
    )
    parser.add_argument("--seed", type=int, default=0, help="of textures and noise; the sample's is 0")
    arguments = parser.parse_args()
    scene = ParkingLot(arguments.seed)
    if arguments.truth:
        write_truth(arguments.truth, scene)
        print(f"Wrote the true background and masks to {arguments.truth}")
    else:
        write_video(arguments.output, (shot.frame for shot in scene), _SAMPLE_ENCODING)
        print(f"Wrote {arguments.output} ({arguments.output.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
