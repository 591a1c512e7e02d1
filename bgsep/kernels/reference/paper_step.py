"""The paper's updates of L and S, in place on rows `start` to `stop` of the window.

Here r counts a frame's B, G and R values. M, L and S are stored transposed, K x r, so that a frame is
contiguous. M is `frames`, in uint8; L is `low` and S is `sparse`, on 0..1. `front` holds the r latest values
of L's newest column.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from bgsep.kernels.records import Objective
from bgsep.optim.proximal import gram, shrink
from bgsep.optim.solvers import ipogd_step

_CPU_TILE_ROWS = 1 << 14  # fits the cache
_GPU_TILE_ROWS = 1 << 20  # few launches, bounded memory


def row_tiles(like: Tensor, start: int, stop: int) -> Iterator[slice]:
    """Cut a span of rows into pieces whose temporaries stay small on the tensor's device."""
    size = _CPU_TILE_ROWS if like.device.type == "cpu" else _GPU_TILE_ROWS
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))


def _step_sparse(misfit: Tensor, sparse: Tensor, objective: Objective) -> Tensor:
    gradient = 2 * misfit + 2 * objective.mu_s * sparse
    return ipogd_step(
        sparse, gradient, lambda y, alpha: shrink(y, alpha * objective.lambda_s), objective.alpha_s
    )


def _first_sparse(frame: Tensor, low: Tensor, objective: Objective) -> Tensor:
    """A column of S, one step from zero."""
    return _step_sparse(low - frame.float() / 255, torch.zeros_like(low), objective)


def descend(
    *,
    frames: Tensor,
    low: Tensor,
    sparse: Tensor,
    front: Tensor,
    newest: int,
    waiting: int,
    start: int,
    stop: int,
    objective: Objective,
) -> Tensor:
    """Take S through its whole step, and L as far as Z = L - α·∇f. Return these rows' ZᵀZ: float64, K x K.

    Args:
        frames, front: as the module describes them.
        low, sparse: changed in place.
        newest: the column of the latest frame.
        waiting: how many columns have slid in since these rows were stepped. They are filled in first. In L
            they copy `front`. In S the newest starts at zero, and the others take one step on their own
            frames.
        start, stop: the rows.
        objective: the weights and the step sizes.
    """
    for age in range(waiting):
        column = (newest - age) % len(low)
        low[column, start:stop] = front[start:stop]
        sparse[column, start:stop] = _first_sparse(
            frames[column, start:stop], front[start:stop], objective
        ) * (age > 0)
    total = low.new_zeros((len(low), len(low)), dtype=torch.float64)
    for rows in row_tiles(low, start, stop):
        misfit = low[:, rows] + sparse[:, rows] - frames[:, rows].float() / 255
        sparse[:, rows] = _step_sparse(misfit, sparse[:, rows], objective)
        z = low[:, rows] - objective.alpha_l * (2 * misfit + 2 * objective.mu_l * low[:, rows])
        low[:, rows] = z
        total += gram(z.T)
    return total


def threshold_rows(*, low: Tensor, start: int, stop: int, vectors: Tensor, gains: Tensor) -> None:
    """Finish the step in place: L = Z·V·diag(gains)·Vᵀ, with the float64 factors of `svt_factors`."""
    factor = ((vectors * gains) @ vectors.T).to(low.dtype)
    for rows in row_tiles(low, start, stop):
        low[:, rows] = factor @ low[:, rows]


def read_column(
    *,
    frame: Tensor,
    low: Tensor,
    sparse: Tensor,
    front: Tensor,
    stepped: bool,
    start: int,
    stop: int,
    objective: Objective,
    level: float,
    layers: Tensor,
    mask: Tensor,
) -> None:
    """Turn rows of the newest column into pictures and a mask.

    Args:
        frame, low, sparse: the newest column of M, L and S.
        front: renewed from `low` if the rows were stepped.
        stepped: whether they were. If not, they show `front` and take one step of S from zero, or most of
            each frame would have no foreground.
        start, stop: the rows.
        objective: the weights and the step sizes.
        level: the |S| above which a pixel is foreground.
        layers: written; uint8, 3 x r: M, L and L + S.
        mask: written; one value for each pixel.
    """
    rows, channels = slice(start, stop), len(frame) // len(mask)
    if stepped:
        front[rows] = low[rows]
    outliers = sparse[rows] if stepped else _first_sparse(frame[rows], front[rows], objective)
    layers[0, rows] = frame[rows]
    layers[1:, rows] = (torch.stack([front[rows], front[rows] + outliers]) * 255 + 0.5).clamp(0, 255)
    mask[start // channels : stop // channels] = (outliers.abs() > level).view(-1, channels).any(1) * 255
