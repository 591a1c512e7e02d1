"""The paper's solvers for any online problem h_k = f_k + g_k on torch tensors. Nothing here knows of video.

The public API is what `__all__` lists. The modules below this one are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bgsep.optim.bounds import cumulative_error, dynamic_regret, path_length
    from bgsep.optim.proximal import prox_affine, prox_box, prox_l1, prox_nuclear
    from bgsep.optim.solvers import IPOGD, OPSVRG, IncreasingSampleSize

__all__ = [
    "IPOGD",
    "OPSVRG",
    "IncreasingSampleSize",
    "cumulative_error",
    "dynamic_regret",
    "path_length",
    "prox_affine",
    "prox_box",
    "prox_l1",
    "prox_nuclear",
]

if not TYPE_CHECKING:  # type checkers would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        """The names are imported on first use, as the video methods need `choices` without torch."""
        if name not in __all__:
            raise AttributeError(f"module 'bgsep.optim' has no attribute {name!r}")
        homes = (import_module(f"{__name__}.{home}") for home in ("solvers", "proximal", "bounds"))
        return next(getattr(home, name) for home in homes if hasattr(home, name))

    def __dir__() -> list[str]:
        return __all__
