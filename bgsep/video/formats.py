"""Tell a file's format by its first bytes, and explain those that bgsep does not read."""

import re
from enum import Enum
from pathlib import Path

from bgsep.errors import InputError

_HEAD_BYTES = 512
_VIDEO_SUFFIX = re.compile(
    r"\.(3gp|asf|avi|dav|dv|flv|gif|h26[45]|hevc|m2ts|m4v|mjpe?g|mkv|mov|mp4|mpe?g|mts|mxf|ogv|ts|vob|webm|wmv|y4m)",
    re.IGNORECASE,
)

_EXPORT = "export its frames as a TIFF stack, a .npy array or a video"
_DEVELOP = "convert it to TIFF, PNG or JPEG"
_UNPACK = "unpack it first"
# Each is refused before FFmpeg sees it, which would play a picture that it finds inside as if it were all.
_UNSUPPORTED = [
    (rb"MATLAB \d", "a MATLAB file", _EXPORT),
    (rb"\x89HDF\r\n|\x0e\x03\x13\x01", "an HDF file", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"\xda\xce\xbe\x0a", "a Nikon ND2 file", _EXPORT),
    (rb"ZISRAWFILE", "a Zeiss CZI file", _EXPORT),
    (rb"\x70\0\0\0.{4}\x2a", "a Leica LIF file", _EXPORT),
    (rb"\xed\xfe\0\0", "a NorPix sequence", _EXPORT),
    (rb"[FA]FF\0", "a FLIR sequence", _EXPORT),
    (rb".{128}DICM", "a DICOM file", _EXPORT),
    (rb"SIMPLE  =", "a FITS file", _EXPORT),
    (rb".{344}n[+i]1\0", "a NIfTI file", _EXPORT),
    (rb"#ROSBAG|\x89MCAP", "a ROS bag", _EXPORT),
    (rb"%PDF-", "a PDF document", _EXPORT),
    (rb"PK\x03\x04.{26}[^\0]{1,200}\.npy", "a NumPy archive", "save the frames alone, with numpy.save"),
    (rb"PK\x03\x04.{26}[^\0]{1,200}\.pkl|\x80[\x04\x05]\x95", "a pickle", "save the frames with numpy.save"),
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb".{257}ustar|7z\xbc\xaf|Rar!\x1a", "an archive", _UNPACK),
    (rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd", "a compressed file", _UNPACK),
    (rb".{4}ftyphei[cx]", "a HEIC picture", _DEVELOP),
]
# Most of these are TIFF files whose plain pages are only previews.
_RAW_SUFFIXES = {".arw", ".cr2", ".cr3", ".dng", ".nef", ".orf", ".pef", ".raf", ".rw2"}


class Signature(Enum):
    """How the formats that can hold a stack begin."""

    TIFF = rb"II[*+]\0|MM\0[*+]"
    PNG = rb"\x89PNG"
    WEBP = rb"RIFF.{4}WEBP"
    NPY = rb"\x93NUMPY"
    AVIF_SEQUENCE = rb".{4}ftypavis"


def signature_of(path: Path) -> Signature | None:
    head = _head(path)
    return next((signature for signature in Signature if re.match(signature.value, head, re.DOTALL)), None)


def is_video(path: Path) -> bool:
    """Whether the file is named like a video."""
    return _VIDEO_SUFFIX.fullmatch(path.suffix) is not None


def check_supported(path: Path) -> None:
    """Refuse a file in a format that bgsep knows of, but does not read."""
    if path.suffix.lower() in _RAW_SUFFIXES:
        raise _unsupported(path, "a camera's raw picture", _DEVELOP)
    head = _head(path)
    for start, name, remedy in _UNSUPPORTED:
        if re.match(start, head, re.DOTALL):
            raise _unsupported(path, name, remedy)


def unknown_format(path: Path) -> InputError:
    return InputError(f"{path} is not a video or a picture in a format that bgsep supports; {_EXPORT}.")


def _unsupported(path: Path, name: str, remedy: str) -> InputError:
    return InputError(f"{path} is {name}, a format that bgsep does not support; {remedy}.")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
