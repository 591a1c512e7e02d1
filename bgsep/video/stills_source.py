"""Still images, played as a video."""

import re
from collections.abc import Generator
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from bgsep.errors import InputError
from bgsep.images import Image
from bgsep.video.source import Frame, Size, scaled_to
from bgsep.video.timing import DEFAULT_FPS

_SUFFIXES = {".bmp", ".jp2", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
_NAMES_IN_A_WARNING = 3


class StillsSource:
    """The stills of a folder in natural order, or a single still."""

    def __init__(self, path: Path, fps: float | None = None) -> None:
        self._path = path
        files = _stills_in(path) if path.is_dir() else [path]
        for index, file in enumerate(files):
            if (first := _decode(file)) is not None:
                self._first_index = index
                break
        else:
            raise InputError(f"Cannot decode an image from {path}.")
        self._files = files
        self._unreadable: list[str] = []
        self._scaled: list[str] = []
        self.size = Size.of(first)
        self.fps = fps or DEFAULT_FPS
        self.expected_frames = len(files)

    @property
    def warnings(self) -> list[str]:
        faults = {"Could not decode": self._unreadable, "Had to rescale": self._scaled}
        return [self._warning(fault, names) for fault, names in faults.items() if names]

    def frames(self) -> Generator[Frame, None, None]:
        self._unreadable, self._scaled = [], []
        for index, file in enumerate(self._files):
            if (image := _decode(file)) is None:
                self._unreadable.append(file.name)
                continue
            if Size.of(image) != self.size:
                self._scaled.append(file.name)
            yield Frame(scaled_to(self.size, image), (index - self._first_index) / self.fps)
        if len(self._unreadable) == len(self._files):
            raise InputError(f"{self._path} was changed or removed while it was being read.")

    def _warning(self, fault: str, names: list[str]) -> str:
        listed = ", ".join(names[:_NAMES_IN_A_WARNING])
        more = " and more" if len(names) > _NAMES_IN_A_WARNING else ""
        return f"{fault} {len(names)} of the {len(self._files)} stills in {self._path}: {listed}{more}."


def is_still(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and path.is_file()


def _stills_in(folder: Path) -> list[Path]:
    # macOS leaves a hidden "._name.jpg" beside each file that it copies.
    files = [file for file in folder.iterdir() if is_still(file) and not file.name.startswith(".")]
    if not files:
        raise InputError(f"The folder {folder} holds no still images, such as PNG, JPEG or TIFF files.")
    return sorted(files, key=_natural_key)


def _natural_key(file: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", file.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], file.name


def _decode(file: Path) -> Image | None:
    # Python reads the bytes, as `cv2.imread` cannot open every name on every system.
    try:
        return cast(Image | None, cv2.imdecode(np.frombuffer(file.read_bytes(), np.uint8), cv2.IMREAD_COLOR))
    except (OSError, cv2.error):
        return None
