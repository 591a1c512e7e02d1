"""Read and check a scene file. docs/measures.md gives the format.

The page of `bgsep draw` reads it too, by the same rules, in `draw/templates/scene.js`.
"""

import math
import os
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from bgsep.config import PRESETS
from bgsep.errors import ConfigError
from bgsep.scene import Point, Scale, Scene, line_of, points_of, zone_of
from bgsep.toml_file import SCENE_KEYS, did_you_mean, quoted, read_toml, shortened

_SHAPES = "a table of names and their points"
_CHECKS = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def _is_text(text: str) -> bool:
    """Whether it can stand in a table's cell, or in a line of the terminal."""
    return bool(text.strip()) and all(unicodedata.category(letter) != "Cc" for letter in text)


def _checked_unit(unit: str) -> str:
    if not _is_text(unit):
        raise ValueError
    return unit.strip()


def _checked_ends(given: object) -> tuple[Point, ...]:
    if len(points := points_of(given)) != 2 or math.dist(*points) < 1:
        raise ValueError
    return points


# A field's description says what is allowed, because error messages quote it.
class _ScaleTable(BaseModel):
    model_config = _CHECKS

    points: Annotated[Any, AfterValidator(_checked_ends)] = Field(
        description="two points that are a pixel or more apart, like [[100, 50], [500, 50]]"
    )
    length: float = Field(ge=1e-12, le=1e12, description="a number above 0, from 1e-12 to 1e12")
    unit: Annotated[str, AfterValidator(_checked_unit)] = Field(description='a name in quotes, like "cm"')


class _SceneFile(BaseModel):
    model_config = _CHECKS

    size: list[Annotated[float, Field(ge=1, le=1e6, multiple_of=1)]] | None = Field(
        None, min_length=2, max_length=2, description="a width and a height in pixels, like [1280, 720]"
    )
    zones: dict[str, Any] = Field({}, description=f"{_SHAPES}, under [zones]")
    lines: dict[str, Any] = Field({}, description=f"{_SHAPES}, under [lines]")
    ignore: dict[str, Any] = Field({}, description=f"{_SHAPES}, under [ignore]")
    scale: _ScaleTable | None = Field(None, description="a table of points, length and unit, under [scale]")


def read_scene(path: str | os.PathLike[str]) -> Scene:
    """Raises `ConfigError`, with a sentence that names the file and its first fault."""
    if not isinstance(path, str | os.PathLike):
        raise ConfigError(f"scene must be the path of a scene file, not {type(path).__name__}.")
    values = read_toml(path := Path(path), "scene file")
    settings = {key for preset in PRESETS.values() for key in preset.model_fields}
    if values.keys() & settings and not values.keys() & SCENE_KEYS:
        raise ConfigError(f"{path} holds settings, not a scene; give it as --config.")
    try:
        scene = _scene_of(values)
    except ConfigError as error:
        text = str(error)
        raise ConfigError(f"{path}: {text[0].lower()}{text[1:]}") from None
    if scene.is_empty:
        raise ConfigError(f"{path} has no zone, line, ignored area or scale; draw some with bgsep draw.")
    return scene


def _scene_of(values: dict[str, Any]) -> Scene:
    for heading in values.keys() & SCENE_KEYS:
        # TOML puts a key into the last table that was opened.
        size = values[heading].get("size") if isinstance(values[heading], dict) else None
        if size is not None and (heading == "scale" or not points_of(size)):
            raise ConfigError(f"size must stand at the top of the file, not under [{heading}].")
    try:
        file = _SceneFile.model_validate(values)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise ConfigError(_explained(fault, values)) from None
    for name in (*file.zones, *file.lines, *file.ignore):
        if not _is_text(name):
            raise ConfigError(f"The name {quoted(name)} is blank, or has a control character.")
    return Scene(
        zones=tuple(zone_of(name, points) for name, points in file.zones.items()),
        lines=tuple(line_of(name, points) for name, points in file.lines.items()),
        ignore=tuple(zone_of(name, points, "ignored area") for name, points in file.ignore.items()),
        scale=Scale(file.scale.points, file.scale.length, file.scale.unit) if file.scale else None,
        size=(int(file.size[0]), int(file.size[1])) if file.size else None,
    )


def _explained(fault: Mapping[str, Any], values: dict[str, Any]) -> str:
    key, *inner = map(str, fault["loc"])
    fields, owner, whose = _SceneFile.model_fields, "a scene file", ""
    if key == "scale" and inner:
        key, values = inner[0], values["scale"]
        fields, owner, whose = _ScaleTable.model_fields, "the scale", "the scale's "
    if key not in fields:
        return f"unknown key {shortened(key)}{did_you_mean(key, fields)}; {owner} allows {', '.join(fields)}."
    if key not in values:
        return f"{owner} has no {key}, which must be {fields[key].description}."
    return f"{whose}{key} must be {fields[key].description}, not {quoted(values[key])}."
