"""Decode one still image."""

import io
from pathlib import Path

import cv2
import numpy as np
import PIL.Image

from bgsep.video.levels import DeepImage
from bgsep.video.size_limit import check_size, too_large
from bgsep.video.source import Size


def decode_still(file: Path) -> DeepImage | None:
    """BGR or grey, at the file's own depth, turned as its EXIF tag says; None if it is unreadable."""
    try:
        data = file.read_bytes()  # `cv2.imread` cannot open every name on every system
        _check_header(data, file)
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    except (OSError, cv2.error):
        return None
    if image is None:
        return None
    check_size(Size(image.shape[1], image.shape[0]), file)
    return image


def _check_header(data: bytes, file: Path) -> None:
    """OpenCV tells a picture's size only by decoding it."""
    try:
        with PIL.Image.open(io.BytesIO(data)) as header:
            size = Size(*header.size)
    except PIL.Image.DecompressionBombError:
        raise too_large(file, "is too large") from None
    except (OSError, ValueError):  # OpenCV reads some kinds that Pillow does not
        return
    check_size(size, file)
