"""A folder of still images, or a single one, as a `Source`."""

import io
import re
from collections.abc import Generator
from pathlib import Path

import cv2
import numpy as np
import PIL.Image

from bgsep.errors import InputError
from bgsep.images import Image, to_bgr
from bgsep.span import WHOLE, Span
from bgsep.video.colour import SAMPLED_FRAMES, Band, DeepImage, band_in_use, full_band
from bgsep.video.container import vanished
from bgsep.video.source import DEFAULT_FPS, Frame, Size, check_size, scaled_to, too_large

_SUFFIXES = {".bmp", ".jp2", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
_NAMES_IN_A_WARNING = 3


class StillsSource:
    """A `Source` that plays stills in natural order, so that 2.png comes before 10.png."""

    def __init__(self, path: Path, fps: float | None = None, span: Span = WHOLE) -> None:
        self._path = path
        self.fps = fps or DEFAULT_FPS
        files, self._strays = _without_strays(_stills_in(path)) if path.is_dir() else ([path], [])
        self._files = [files[index] for index in span.indices(len(files), self.fps)]
        if not self._files:
            raise InputError(f"{path} has no frame {span}: its last is at {(len(files) - 1) / self.fps:g} s.")
        first = next((image for image in map(decode_still, self._files) if image is not None), None)
        if first is None:
            raise InputError(f"Cannot decode an image from {path}.")
        self._unreadable: list[str] = []
        self._scaled: list[str] = []
        self.size = Size.of(first)
        self.expected_frames = len(self._files)
        self.band = None if first.dtype == np.uint8 else _band(first, files)

    @property
    def warnings(self) -> list[str]:
        faults = {"Could not decode": self._unreadable, "Had to rescale": self._scaled}
        warnings = [
            f"{fault} {len(names)} of the {len(self._files)} stills in {self._path}: {_listed(names)}."
            for fault, names in faults.items()
            if names
        ]
        if self._strays:
            warnings.append(f"Left out the stills with no number in {self._path}: {_listed(self._strays)}.")
        return warnings

    def frames(self) -> Generator[Frame, None, None]:
        self._unreadable, self._scaled = [], []
        first_index = None
        for index, file in enumerate(self._files):
            if (image := decode_still(file)) is None:
                self._unreadable.append(file.name)
                continue
            if Size.of(image) != self.size:
                self._scaled.append(file.name)
            first_index = index if first_index is None else first_index
            yield Frame(
                scaled_to(self.size, to_bgr(self._to_8_bits(image))), (index - first_index) / self.fps
            )
        if first_index is None:
            raise vanished(self._path)

    def _to_8_bits(self, image: DeepImage) -> Image:
        return image if image.dtype == np.uint8 else (self.band or full_band(image)).to_8_bits(image)


def is_still(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and path.is_file()


def frame_files(folder: Path) -> list[Path]:
    """The stills that a source plays from the folder, in order."""
    return _without_strays(_stills_in(folder))[0]


def decode_still(file: Path) -> DeepImage | None:
    """Decode to BGR or grey at the file's own depth, rotated as its EXIF tag says. None if that fails."""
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
    """Refuse a picture that is too large by its header, as OpenCV tells the size only by decoding it."""
    try:
        with PIL.Image.open(io.BytesIO(data)) as header:
            size = Size(*header.size)
    except PIL.Image.DecompressionBombError:
        raise too_large(file, "is too large") from None
    except (OSError, ValueError):  # OpenCV reads some kinds that Pillow does not
        return
    check_size(size, file)


def _stills_in(folder: Path) -> list[Path]:
    # macOS leaves a hidden "._name.jpg" beside each file that it copies.
    files = [file for file in folder.iterdir() if is_still(file) and not file.name.startswith(".")]
    if not files:
        raise InputError(
            f"The folder {folder} holds no still images, such as PNG, JPEG or TIFF files. "
            "For a folder of videos, use bgsep batch."
        )
    return sorted(files, key=_natural_key)


def _natural_key(file: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", file.stem.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], file.name


def _without_strays(files: list[Path]) -> tuple[list[Path], list[str]]:
    """Split off the few files with no number, such as "thumbnail.jpg", from a folder of numbered frames."""
    strays = {file for file in files if not re.search(r"\d", file.stem)}
    if 2 * len(strays) >= len(files):
        return files, []
    return [file for file in files if file not in strays], sorted(file.name for file in strays)


def _band(first: DeepImage, files: list[Path]) -> Band | None:
    places = np.unique(np.linspace(0, len(files) - 1, SAMPLED_FRAMES).round().astype(int))
    images = (decode_still(files[place]) for place in places)
    samples = (image for image in images if image is not None and image.dtype == first.dtype)
    return band_in_use(samples, full_band(first), step=0 if first.dtype.kind == "f" else 1)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_IN_A_WARNING]) + (" and more" if len(names) > _NAMES_IN_A_WARNING else "")
