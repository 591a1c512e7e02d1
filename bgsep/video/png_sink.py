"""Lossless frames: a folder of numbered PNG files."""

import re
from contextlib import suppress
from pathlib import Path

import cv2

from bgsep.errors import OutputError
from bgsep.files import writing
from bgsep.images import Image


class PngSink:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._count = 0
        with writing(folder):
            folder.mkdir(exist_ok=True)

    def write(self, image: Image, time_s: float) -> None:
        self._count += 1
        write_png(self._folder / f"{self._count:06}.png", image)

    def close(self) -> None:
        """Each frame was finished as it came."""


def numbered_pngs(folder: Path) -> list[Path]:
    """The files in `folder` that are named as a `PngSink` names them."""
    files = folder.iterdir() if folder.is_dir() else ()
    return [file for file in files if re.fullmatch(r"([0-9]{6}|[1-9][0-9]{6,})\.png", file.name)]


def write_png(path: Path, image: Image) -> None:
    # Python writes the bytes, as `cv2.imwrite` does not say why it failed.
    encoded, data = cv2.imencode(".png", image)
    if not encoded:
        raise OutputError(f"Cannot encode {path} as PNG.")
    with writing(path):
        try:
            path.write_bytes(data.data)
        except OSError:
            with suppress(OSError):
                path.unlink()  # half a picture cannot be read
            raise
