"""What can be set, and what is allowed. The values themselves are in the presets."""

import math
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

MAX_BLOCKS = 1024
DEFAULT_BLOCKS = 8  # the paper's 12.5%

Solver = Literal["ipogd", "svrg", "iss"]
Order = Literal["cyclic", "random"]


def _parse_sampling(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.strip()
    try:
        return float(Fraction(text.removesuffix("%").strip()) / (100 if text.endswith("%") else 1))
    except (ValueError, ArithmeticError):
        return value  # refused as the wrong type, with the forms that are allowed


def _parse_number(value: object) -> object:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


Sampling = Annotated[float, BeforeValidator(_parse_sampling), Field(ge=1 / MAX_BLOCKS, le=1)]
Positive = Annotated[float, Field(gt=0, le=1e9, description="a number above 0, up to 1e9")]
NonNegative = Annotated[float, Field(ge=0, le=1e9, description="a number from 0 to 1e9")]


class Config(BaseModel):
    """The settings that every preset has. Make one with `bgsep.load_config`.

    A field's description says what is allowed: error messages quote it.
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

    @property
    def blocks(self) -> int:
        """N, the number of row blocks."""
        if self.solver == "ipogd":
            return 1
        if self.sampling is None:
            return 1 if self.solver is None else DEFAULT_BLOCKS
        return round(1 / self.sampling)

    def resolved(self) -> Self:
        """These settings with `solver` and `sampling`, which imply each other, as they will run."""
        solver = self.solver or ("ipogd" if self.blocks == 1 else "svrg")
        return self.model_copy(update={"solver": solver, "sampling": 1 / self.blocks})


class DefaultConfig(Config):
    """The key-frame method."""

    key_interval_seconds: Positive
    window: int = Field(ge=4, le=256, description="a whole number from 4 to 256")
    rank: int = Field(ge=1, le=4, description="a whole number from 1 to 4")
    outlier_level: Positive
    singular_threshold: NonNegative
    read_ahead_seconds: NonNegative
    sensitivity: float = Field(ge=0.1, le=10, description="a number from 0.1 to 10")
    min_area: int = Field(ge=0, le=10**9, description="a whole number of pixels, from 0 to 1e9")
    absorb_after: Annotated[Positive | Literal["auto", "never"], BeforeValidator(_parse_number)] = Field(
        description='a number of seconds above 0, "never" or "auto"'
    )
    freeze: bool = Field(description="true or false")


class PaperConfig(Config):
    """The objective and the steps of the paper's section V-B."""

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
