"""SBI's measures of a background against the true one (Maddalena and Petrosino 2015)."""

from typing import NamedTuple

import cv2
import numpy as np

from bgsep.images import Image, luma_psnr, to_luma

_TOLERANCE = 20  # grey levels; SBI's threshold


class BackgroundMeasures(NamedTuple):
    psnr: float
    age: float
    peps: float
    pceps: float


def measure_background(background: Image, truth: Image) -> BackgroundMeasures:
    errors = np.asarray(cv2.absdiff(to_luma(background), to_luma(truth)), np.uint8)
    wrong = errors > _TOLERANCE
    clustered = wrong[1:-1, 1:-1] & wrong[:-2, 1:-1] & wrong[2:, 1:-1] & wrong[1:-1, :-2] & wrong[1:-1, 2:]
    return BackgroundMeasures(
        psnr=luma_psnr(background, truth),
        age=float(errors.mean()),
        peps=100 * int(wrong.sum()) / wrong.size,
        pceps=100 * int(clustered.sum()) / wrong.size,
    )
