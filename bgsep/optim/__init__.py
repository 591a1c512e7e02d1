"""The paper's solvers for any online problem h_k = f_k + g_k on torch tensors. Nothing here knows of video.

The public API is what `__all__` lists. The modules below this one are internal and may change.
"""

from bgsep.optim.measures import cumulative_error, dynamic_regret, path_length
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
