"""Settings: the keys and values that each preset allows, and `load_config`, which reads and checks them."""

import math
import os
import re
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from bgsep.errors import ConfigError
from bgsep.toml_file import SCENE_KEYS, did_you_mean, quoted, read_toml, shortened

MAX_BLOCKS = 1024
DEFAULT_BLOCKS = 8  # the paper's 12.5%

_PACKAGE = Path(__file__).parent
# A wheel holds the presets inside the package; a checkout holds them beside it.
_PRESET_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


Solver = Literal["ipogd", "svrg", "iss"]
Order = Literal["cyclic", "random"]


def _parse_sampling(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.strip()
    if re.search(r"[eE][-+]?[\d_]{4}", text):  # A Fraction would work out so high a power in full.
        return value
    try:
        return float(Fraction(text.removesuffix("%").strip()) / (100 if text.endswith("%") else 1))
    except (ValueError, ArithmeticError):
        return value  # validation then refuses it, and lists the forms that are allowed


def _parse_number(value: object) -> object:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


Sampling = Annotated[float, BeforeValidator(_parse_sampling), Field(ge=1 / MAX_BLOCKS, le=1)]
Positive = Annotated[float, Field(gt=0, le=1e9, description="a number above 0, up to 1e9")]
NonNegative = Annotated[float, Field(ge=0, le=1e9, description="a number from 0 to 1e9")]
Seconds = Annotated[float, Field(ge=0, le=1e9, description="a number of seconds from 0 to 1e9")]


# A field's description says what is allowed, because error messages quote it.
class Config(BaseModel):
    """A preset's settings, checked and read-only. Make one with `bgsep.load_config`, not directly.

    These are the settings of every preset. docs/python.md lists those that each preset adds.

    Attributes:
        preset: "default" for the key-frame method, or "paper" for the paper's updates.
        window: W, the number of frames or key frames remembered.
        solver: "ipogd", "svrg" or "iss". None means "svrg" if `sampling` gives several blocks, else "ipogd".
        sampling: the share of the rows in one block. None means 1/8 with "svrg" or "iss", else all rows.
        order: "cyclic" or "random", the order in which "svrg" visits the blocks.
        seed: seeds every random choice.
        snapshot_interval: K₀ of "svrg", the steps from one full step to the next. With 0, only the first step
            is full.
        growth_rate: β of "iss", whose step k takes the share 1 - e^(-βk) of the blocks.
        causal: whether reading ahead is forbidden.
        mask_threshold: the difference, on 0 to 1, above which a pixel is foreground. It applies to the paper
            preset, and to the baselines that have no mask rule of their own.
        camera: "moving" aligns every frame to the model, and "fixed" none. "auto" aligns them while the
            camera moves, with the default preset; for any other it means "fixed".
        refine: whether a small network corrects the mask, with any method.
        min_area: objects of fewer pixels are left out of the tracks and the events, and out of the default
            method's mask.
        individuals: how many things the scene holds, which then never become background; 0 if unknown.
        event_gap: motion that is less than this many seconds apart is one event.
        zone_gap: an event in a zone or a region also ends once that has been empty for this many seconds.
            Where `event_gap` is given and this is not, it is the same.
        min_event: the seconds of motion below which an event is dropped.
        event_padding: the seconds that are added before and after each event.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    preset: Literal["default", "paper"] = Field(description='"default" or "paper"')
    window: int = Field(ge=2, le=256, description="a whole number from 2 to 256")
    solver: Solver | None = Field(None, description='"ipogd", "svrg" or "iss"')
    sampling: Sampling | None = Field(
        None, description=f"a share from 1/{MAX_BLOCKS} to 1, written like 0.25, 12.5% or 1/8"
    )
    order: Order = Field(description='"cyclic" or "random"')
    seed: int = Field(ge=0, lt=2**63, description="a whole number from 0 to 2^63 - 1")
    snapshot_interval: int = Field(ge=0, description="a whole number from 0 up")
    growth_rate: Positive
    causal: bool = Field(description="true or false")
    mask_threshold: Positive
    camera: Literal["auto", "fixed", "moving"] = Field("auto", description='"auto", "fixed" or "moving"')
    refine: bool = Field(False, description="true or false")
    min_area: int = Field(0, ge=0, le=10**9, description="a whole number of pixels, from 0 to 1e9")
    individuals: int = Field(0, ge=0, le=1000, description="a whole number from 1 to 1000, or 0 if unknown")
    event_gap: Seconds = 2.0
    zone_gap: Seconds = 0.15
    min_event: Seconds = 0.0
    event_padding: Seconds = 0.0

    @property
    def blocks(self) -> int:
        """N, the number of row blocks."""
        if self.solver == "ipogd":
            return 1
        if self.sampling is None:
            return 1 if self.solver is None else DEFAULT_BLOCKS
        return round(1 / self.sampling)

    def resolved(self) -> Self:
        """Return a copy in which `solver` and `sampling`, which imply each other, are as they will run."""
        solver = self.solver or ("ipogd" if self.blocks == 1 else "svrg")
        return self.model_copy(update={"solver": solver, "sampling": 1 / self.blocks})


class DefaultConfig(Config):
    """The settings of the default, key-frame method. configs/default.toml explains each."""

    key_interval_seconds: Positive
    window: int = Field(ge=4, le=256, description="a whole number from 4 to 256")
    rank: int = Field(ge=1, le=4, description="a whole number from 1 to 4")
    outlier_level: Positive
    singular_threshold: NonNegative
    read_ahead_seconds: NonNegative
    sensitivity: float = Field(ge=0.1, le=10, description="a number from 0.1 to 10")
    absorb_after: Annotated[Positive | Literal["auto", "never"], BeforeValidator(_parse_number)] = Field(
        description='a number of seconds above 0, "never" or "auto"'
    )
    freeze: bool = Field(description="true or false")


class PaperConfig(Config):
    """The settings of the paper preset: the weights and step sizes of the paper's section V-B."""

    mu_l: NonNegative
    mu_s: NonNegative
    lambda_l: NonNegative
    lambda_s: NonNegative
    alpha_l: Positive
    alpha_s: Positive

    @model_validator(mode="after")
    def _refuse_unstable_steps(self) -> Self:
        # The Hessian of f in (L, S) is 2·[[1 + μ_L, 1], [1, 1 + μ_S]] for every pixel.
        low, sparse = 2 * self.alpha_l * (1 + self.mu_l), 2 * self.alpha_s * (1 + self.mu_s)
        largest = (low + sparse) / 2 + math.sqrt((low - sparse) ** 2 / 4 + 4 * self.alpha_l * self.alpha_s)
        if largest >= 2:
            scale = 2 / largest
            raise ValueError(
                f"alpha_l = {self.alpha_l:g} and alpha_s = {self.alpha_s:g} are unstable steps; in this "
                f"proportion they must be below {self.alpha_l * scale:.3g} and {self.alpha_s * scale:.3g}"
            )
        return self


PRESETS: dict[str, type[Config]] = {"default": DefaultConfig, "paper": PaperConfig}


def load_config(source: Config | str | os.PathLike[str] = "default", /, **overrides: object) -> Config:
    """Read and check settings.

    Args:
        source: "default", "paper", the path of a TOML file, or a `Config`. A file needs only the keys that it
            changes in the preset that its `preset` key names, or in "default".
        **overrides: single settings, such as `window=30`, which win over `source`. They cannot change the
            preset.

    Returns:
        A new `Config` that holds every setting of its preset.

    Raises:
        ConfigError: the file cannot be read, a key is unknown, or a value is not allowed. The message names
            the key and what is allowed.
    """
    if isinstance(source, Config):
        config = source
    elif isinstance(source, str) and source in PRESETS:
        config = _on_preset({"preset": source}, origin="")
    elif isinstance(source, str | os.PathLike):
        config = _on_preset(_read_file(Path(source)), origin=f"{os.fspath(source)}: ")
    else:
        raise ConfigError(f"config must be a preset's name, a path or a Config, not {type(source).__name__}.")
    if overrides.get("preset", config.preset) != config.preset:
        raise ConfigError("preset cannot be overridden; give its name as the first argument.")
    return _validate(config.model_dump() | _with_implied(overrides), origin="")


def _on_preset(values: dict[str, Any], origin: str) -> Config:
    """Lay `values` over the preset that they name. `origin` starts any error message."""
    preset = values.get("preset", "default")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise ConfigError(
            f"{origin}preset must be {Config.model_fields['preset'].description}, not {quoted(preset)}."
        )
    return _validate(_read_file(_PRESET_FOLDER / f"{preset}.toml") | _with_implied(values), origin)


def _with_implied(values: dict[str, Any]) -> dict[str, Any]:
    """Whoever asks for a gap between events means it in zones too."""
    return ({"zone_gap": values["event_gap"]} if "event_gap" in values else {}) | values


def _read_file(path: Path) -> dict[str, Any]:
    values = read_toml(path, "config", missing=f"is neither a file nor a preset ({', '.join(PRESETS)})")
    if any(isinstance(values.get(key), dict) for key in SCENE_KEYS):
        raise ConfigError(f"{path} holds a scene, not settings; give it as --scene.")
    return values


def _validate(values: dict[str, Any], origin: str) -> Config:
    preset = values["preset"]
    try:
        return PRESETS[preset].model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        if not fault["loc"]:  # a rule that spans several keys
            reason = str(fault["ctx"]["error"])
        elif (key := str(fault["loc"][0])) in PRESETS[preset].model_fields:
            allowed = PRESETS[preset].model_fields[key].description
            reason = f"{key} must be {allowed}, not {quoted(values[key])}"
        else:
            reason = _unknown_key(key, preset)
        raise ConfigError(f"{origin}{reason}.") from None


def _unknown_key(key: str, preset: str) -> str:
    allowed = list(PRESETS[preset].model_fields)
    if owners := [name for name, model in PRESETS.items() if key in model.model_fields]:
        hint = f' (it needs preset = "{owners[0]}")'
    else:
        hint = did_you_mean(key, allowed)
    return f"unknown key {shortened(key)}{hint}; the {preset} preset allows {', '.join(allowed)}"
