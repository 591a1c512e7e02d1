"""Picture files: which hold one still and which a stack, and many stills as one `Stack`."""

import io
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
import PIL.ImageOps

from bgsep.errors import InputError
from bgsep.images import Image
from bgsep.video.colour import DeepImage
from bgsep.video.formats import Signature, signature_of
from bgsep.video.source import Size, check_size, too_large
from bgsep.video.stills.animation import AnimatedPng, AnimatedWebp
from bgsep.video.stills.order import in_time_order
from bgsep.video.stills.stack import ArrayStack, Pictures, Stack, listed
from bgsep.video.stills.tiff import OddStill, TiffStack

_SUFFIXES = {".bmp", ".jp2", ".jpeg", ".jpg", ".pgm", ".png", ".pnm", ".ppm", ".tif", ".tiff", ".webp"}
_STACK_SUFFIXES = {".apng", ".avif", ".btf", ".lsm", ".npy", ".png", ".stk", ".tf8", ".tif", ".tiff", ".webp"}
_PAGES_IN_A_FIRST_LOOK = 16
_SMALLEST_FOOTAGE_SIDE = 8  # An array with a shorter side is a table, such as of boxes or joints.


class Stills(Stack):
    """Files of one picture each, in time order. `path` is their folder or their pattern."""

    noun = "stills"

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        super().__init__(path)
        stacks = set(filter(is_stack, files))
        if stacks and 2 * len(stacks) >= len(files):
            open_stack(min(stacks), _PAGES_IN_A_FIRST_LOOK)  # If it is refused, that is the better reason.
            raise InputError(
                f"{path} holds files of many frames each ({_names(stacks)}), not single stills; "
                "name one of them, or use bgsep batch for them all."
            )
        singles = [file for file in files if file not in stacks]
        strays = _strays(singles)
        self.files, self.warnings = in_time_order([file for file in singles if file not in strays], path)
        self.count = len(self.files)
        for kind, left_out in {"stills with no number": strays, "files of many frames": stacks}.items():
            if left_out:
                self.warnings.append(f"Left out the {kind} in {path}: {_names(left_out)}.")

    def pictures(self, indices: Sequence[int]) -> Pictures:
        return (decode_still(self.files[index]) for index in indices)

    def name_of(self, index: int) -> str:
        return self.files[index].name


def is_still(path: Path) -> bool:
    """Whether this is a file that is named like a picture. It may yet hold many."""
    return path.suffix.lower() in _SUFFIXES and path.is_file()


def is_one_picture(path: Path) -> bool:
    return (is_still(path) or _is_array(path)) and not is_stack(path)


def is_stack(path: Path) -> bool:
    """Whether this is a picture file or an array that holds many frames. It reads only headers."""
    signature = None
    try:
        if path.suffix.lower() not in _STACK_SUFFIXES or not path.is_file():
            return False
        signature = signature_of(path)
        stack = open_stack(path, _PAGES_IN_A_FIRST_LOOK)
    except (OSError, OddStill):
        return False
    except InputError:
        return signature is Signature.TIFF  # One with channels must be opened, to be refused with the reason.
    if isinstance(stack, ArrayStack) and min(stack.size) < _SMALLEST_FOOTAGE_SIDE:
        return False
    return stack.count > 1 if stack else signature is Signature.AVIF_SEQUENCE


def open_stack(path: Path, most_pages: int | None = None) -> Stack | None:
    """Open a TIFF, an array or an animation, whatever its name. None for any other file."""
    match signature_of(path):
        case Signature.TIFF:
            return TiffStack(path, most_pages)
        case Signature.NPY:
            return ArrayStack(path)
        case Signature.PNG | Signature.WEBP as signature:
            animation = AnimatedPng(path) if signature is Signature.PNG else AnimatedWebp(path)
            return animation if animation.count else None
    return None


def playable(files: Sequence[Path]) -> list[Path]:
    """The pictures among the files, or else the arrays and other stacks."""
    # macOS leaves a hidden "._name.jpg" beside each file that it copies.
    files = sorted(file for file in files if not file.name.startswith("."))
    return list(filter(is_still, files)) or [file for file in files if _is_array(file) or is_stack(file)]


def stills_in(folder: Path) -> list[Path]:
    if not (files := playable(list(folder.iterdir()))):
        raise InputError(
            f"The folder {folder} holds no still images in a supported format, such as PNG, JPEG or TIFF. "
            "For a folder of videos, use bgsep batch."
        )
    return files


def frame_files(folder: Path) -> list[Path]:
    """The stills that a source plays from the folder, in order."""
    return Stills(folder, stills_in(folder)).files


def decode_still(file: Path) -> DeepImage | None:
    """Decode to BGR or grey at the file's own depth, rotated as its EXIF tag says. None if that fails."""
    try:
        if (signature := signature_of(file)) in (Signature.TIFF, Signature.NPY):
            with suppress(OddStill):
                stack = TiffStack(file) if signature is Signature.TIFF else ArrayStack(file)
                with closing(stack.pictures(range(stack.count))) as pictures:
                    if (picture := next(pictures, None)) is not None:
                        return picture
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


def _is_array(path: Path) -> bool:
    return path.suffix.lower() == ".npy" and path.is_file()


def _strays(files: Sequence[Path]) -> set[Path]:
    """The few files with no number, such as "thumbnail.jpg", among numbered frames."""
    strays = {file for file in files if not re.search(r"\d", file.stem)}
    return strays if 2 * len(strays) < len(files) else set()


def _names(files: set[Path]) -> str:
    return listed(sorted(file.name for file in files))


def read_alpha(path: Path) -> Image | None:
    """The upright picture's alpha, from a channel, a palette or a key colour. None if it is all opaque."""
    try:
        with PIL.Image.open(path) as picture:
            if not picture.has_transparency_data:
                return None
            upright = PIL.ImageOps.exif_transpose(picture) or picture
            if upright.mode.startswith("I"):  # Converting 16-bit grey would lose its key colour.
                alpha = (np.asarray(upright) != picture.info["transparency"]) * np.uint8(255)
            else:
                alpha = np.asarray(upright.convert("RGBA"))[..., 3]
    except (OSError, ValueError, SyntaxError, PIL.Image.DecompressionBombError):  # a video or an array
        return None
    return alpha if alpha.min() < 255 else None
