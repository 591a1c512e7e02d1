"""Read settings: a preset, then a user's TOML file, then single overrides."""

import codecs
import difflib
import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bgsep.errors import ConfigError
from bgsep.settings import PRESETS, Config

_PACKAGE = Path(__file__).parent
# A wheel holds the presets inside the package; a checkout holds them beside it.
_PRESET_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

# UTF-32 comes first, as its little-endian mark starts with UTF-16's.
_MARKED_ENCODINGS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def load_config(source: Config | str | os.PathLike[str] = "default", /, **overrides: object) -> Config:
    """Settings from a preset's name, a TOML file or other settings, with `overrides` on top.

    A file overrides the preset that its `preset` key names, or "default".
    Raises `ConfigError`, which names the key and what is allowed.
    """
    if isinstance(source, Config):
        config = source
    elif isinstance(source, str) and source in PRESETS:
        config = _on_preset({"preset": source}, origin="")
    elif isinstance(source, str | os.PathLike):
        config = _on_preset(_read_toml(Path(source)), origin=f"{os.fspath(source)}: ")
    else:
        raise ConfigError(f"config must be a preset's name, a path or a Config, not {type(source).__name__}.")
    if overrides.get("preset", config.preset) != config.preset:
        raise ConfigError("preset cannot be overridden; give its name as the first argument.")
    return _validate(config.model_dump() | overrides, origin="")


def _on_preset(values: dict[str, Any], origin: str) -> Config:
    preset = values.get("preset", "default")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise ConfigError(
            f"{origin}preset must be {Config.model_fields['preset'].description}, not {preset!r}."
        )
    return _validate(_read_toml(_PRESET_FOLDER / f"{preset}.toml") | values, origin)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        encoding = next((name for marks, name in _MARKED_ENCODINGS.items() if data.startswith(marks)), None)
        if not encoding and b"\0" in data:
            raise ConfigError(f"{path} is not UTF-8 text; save it as UTF-8.")
        # Every key and value is ASCII, so the bytes of a Windows code page can stand only in comments.
        return tomllib.loads("\n".join(data.decode(encoding or "utf-8-sig", "replace").splitlines()))
    except FileNotFoundError:
        raise ConfigError(
            f"The config {path} is neither a file nor a preset ({', '.join(PRESETS)})."
        ) from None
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}.") from None


def _validate(values: dict[str, Any], origin: str) -> Config:
    preset = values["preset"]
    try:
        return PRESETS[preset].model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        if not fault["loc"]:  # a rule that spans several keys
            reason = str(fault["ctx"]["error"])
        elif (key := str(fault["loc"][0])) in PRESETS[preset].model_fields:
            reason = f"{key} must be {PRESETS[preset].model_fields[key].description}, not {values[key]!r}"
        else:
            reason = _unknown_key(key, preset)
        raise ConfigError(f"{origin}{reason}.") from None


def _unknown_key(key: str, preset: str) -> str:
    allowed = list(PRESETS[preset].model_fields)
    if owners := [name for name, model in PRESETS.items() if key in model.model_fields]:
        hint = f' (it needs preset = "{owners[0]}")'
    elif close := difflib.get_close_matches(key, allowed, n=1):
        hint = f" (did you mean {close[0]}?)"
    else:
        hint = ""
    return f"unknown key {key}{hint}; the {preset} preset allows {', '.join(allowed)}"
