"""Split video into background and foreground by online robust PCA.

The public API is what `__all__` lists, here and in `bgsep.optim`, the paper's general solvers. Every other
module is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bgsep.errors import (
    BgsepError,
    ConfigError,
    DeviceError,
    FrameError,
    InputError,
    InputWarning,
    ModelError,
)

if TYPE_CHECKING:
    from bgsep import optim
    from bgsep.config import Config, load_config
    from bgsep.pipeline.separate import Separation, separate
    from bgsep.result import Result
    from bgsep.separator import Separator
    from bgsep.tracking.records import Event

__version__ = "0.2.0"
__all__ = [
    "BgsepError",
    "Config",
    "ConfigError",
    "DeviceError",
    "Event",
    "FrameError",
    "InputError",
    "InputWarning",
    "ModelError",
    "Result",
    "Separation",
    "Separator",
    "load_config",
    "optim",
    "separate",
]

# Imported on first use: Numba and OpenCV are slow to load, and `bgsep --help` must not wait for them.
_HOMES = {
    "Config": "bgsep.config",
    "Result": "bgsep.result",
    "Event": "bgsep.tracking.records",
    "Separation": "bgsep.pipeline.separate",
    "Separator": "bgsep.separator",
    "load_config": "bgsep.config",
    "separate": "bgsep.pipeline.separate",
}

if not TYPE_CHECKING:  # type checkers would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name == "optim":
            return import_module("bgsep.optim")
        if name not in _HOMES:
            raise AttributeError(f"module 'bgsep' has no attribute {name!r}")
        if name == "Separator":
            import_module("bgsep.machine").limit_spinning()  # before any thread of ours or of torch begins
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
