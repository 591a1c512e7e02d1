"""`bgsep plate`: write the empty scene of a recording as one picture."""

import os
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import cv2

from bgsep.errors import ConfigError, InputError, OutputError
from bgsep.files import is_folder, write_whole, writing
from bgsep.pipeline.job import default_output
from bgsep.pipeline.methods import SHORTEST_OPENING_S, find_plate
from bgsep.span import WHOLE, Span
from bgsep.video.opening import open_source
from bgsep.video.patterns import is_pattern, matches

_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Request:
    """What `bgsep plate` is asked for."""

    input: Path
    output: Path | None = None
    """The picture, or a folder for it."""
    overwrite: bool = False
    span: Span = WHOLE
    fallback_fps: float | None = None

    @property
    def picture(self) -> Path:
        name = default_output(self.input, "_plate.png")
        if self.output is None:
            return name
        return self.output / name if is_folder(self.output) else self.output


def write_plate(request: Request, stop: Event) -> list[str] | None:
    """Returns the warnings, or None if `stop` was set and nothing was written."""
    target = request.picture
    _check_target(request)
    source = open_source(request.input, request.fallback_fps, span=request.span)
    warnings = list(source.warnings)
    picture, found = find_plate(source, request.input, stop)
    if stop.is_set():
        return None
    if picture is None:
        raise InputError(
            f"{found[0].replace(', so none was used', '').removesuffix('.')}; choose a steady stretch of "
            f"{SHORTEST_OPENING_S:g} s or more with --start and --end."
        )
    if (count := source.expected_frames) and count < SHORTEST_OPENING_S * source.fps:
        warnings.append(
            f"Only {count / source.fps:.2g} s of {request.input} were searched, in which things may not have "
            "uncovered their ground."
        )
    is_encoded, content = cv2.imencode(target.suffix.lower(), picture)
    if not is_encoded:
        raise OutputError(f"Cannot encode {target}.")
    _check_target(request)  # The file may have appeared meanwhile.
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    write_whole(target, content.tobytes())
    return warnings + found


def _check_target(request: Request) -> None:
    target, origin = request.picture, request.input
    if target.suffix.lower() not in _SUFFIXES:
        raise ConfigError(
            f"-o names the picture, so it must end in .png, .tif or .jpg, or be a folder, unlike {target}."
        )
    with writing(target):
        if is_folder(origin) and is_folder(target.parent) and target.parent.samefile(origin):
            raise OutputError(
                f"{target} would be among the frames of {origin}; choose another folder with -o."
            )
        if not os.path.lexists(target):
            return
        for path in matches(origin) if is_pattern(origin) else [origin]:
            if path.exists() and target.exists() and target.samefile(path):
                raise OutputError(f"The plate would replace the input {path}; choose another name with -o.")
    if not request.overwrite:
        raise OutputError(f"{target} exists; pass --overwrite to replace it, or choose another name with -o.")
