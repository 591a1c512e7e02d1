"""Small clips for the tests, ways to read results back, and a stand-in method."""

import csv
import json
from fractions import Fraction

import av
import cv2
import numpy as np

from bgsep.frames import as_image
from bgsep.result import Result

WIDTH, HEIGHT = 96, 64
SQUARE_SIDE = 12


def ground(width=WIDTH, height=HEIGHT):
    """A dark, smooth, coloured scene."""
    coarse = np.random.default_rng(0).integers(40, 110, (6, 8, 3), dtype=np.uint8)
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_LINEAR)


def square_mask(index, width=WIDTH, height=HEIGHT):
    mask = np.zeros((height, width), np.uint8)
    left = 2 * index % (width - SQUARE_SIDE)
    mask[20 : 20 + SQUARE_SIDE, left : left + SQUARE_SIDE] = 255
    return mask


def moving_square(count, width=WIDTH, height=HEIGHT):
    """Frames in which a bright square crosses `ground`, two pixels a frame."""
    scene = ground(width, height)
    return [np.where(square_mask(i, width, height)[..., None], np.uint8(240), scene) for i in range(count)]


def write_video(path, frames, *, fps=10, times_ms=None, codec="ffv1", container=None, options=None):
    """Lossless with the default codec, which needs a .mkv or .avi name."""
    with av.open(str(path), "w", container, options=options) as file:
        stream = file.add_stream(codec, fps)
        stream.height, stream.width = frames[0].shape[:2]
        stream.pix_fmt = {"ffv1": "bgr0", "mjpeg": "yuvj420p"}.get(codec, "yuv420p")
        if times_ms:
            stream.codec_context.time_base = Fraction(1, 1000)
        for index, image in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(image, "bgr24")
            frame.pts = times_ms[index] if times_ms else index
            file.mux(stream.encode(frame))
        file.mux(stream.encode(None))
    return path


def write_still(path, image):
    path.write_bytes(cv2.imencode(path.suffix.lower(), image)[1].tobytes())
    return path


def write_stills(folder, frames):
    folder.mkdir()
    for number, image in enumerate(frames, start=1):
        write_still(folder / f"frame{number}.png", image)
    return folder


def read_video(path):
    """The BGR frames of a video, and their times."""
    with av.open(str(path)) as file:
        frames = list(file.decode(video=0))
    return [frame.to_ndarray(format="bgr24") for frame in frames], [frame.time for frame in frames]


def read_still(path):
    return cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)


def read_stills(folder):
    return [read_still(path) for path in sorted(folder.iterdir())]


def read_log(folder):
    with (folder / "frames.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def snapshot(folder):
    """Every name under `folder`, with its bytes if it is a file."""
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}


class BrightIsForeground:
    """A method that is exactly right on `moving_square`. It calls `before_frame` with each frame's number."""

    device = "cpu"
    kernels = None

    def __init__(self, read_ahead_frames=0, before_frame=lambda number: None):
        self.read_ahead_frames = read_ahead_frames
        self.before_frame = before_frame
        self.studied = None
        self.applied = 0

    def read_ahead(self, frames):
        self.studied = list(map(as_image, frames))

    def apply(self, frame, time_s=None):
        self.applied += 1
        self.before_frame(self.applied)
        frame = as_image(frame)  # It stands in for a method that takes planes.
        mask = cv2.inRange(frame, (180, 180, 180), (255, 255, 255))
        return Result(frame, mask, lambda: ground(frame.shape[1], frame.shape[0]))
