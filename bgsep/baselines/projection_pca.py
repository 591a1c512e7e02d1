"""ReProCS's subspace: PCA of the training frames, then projection PCA of the recovered backgrounds."""

import math

import torch
from torch import Tensor

from bgsep.baselines.projected_l1 import project_out
from bgsep.optim.thresholding import gram

ENERGY_SHARE = 0.95
BATCH_FRAMES = 20  # α
MAX_NEW_RANK = BATCH_FRAMES // 3
MAX_ESTIMATES = 10  # K_max
STEADY_ESTIMATES, STEADY_CHANGE = 3, 0.01  # K_min estimates running, each within this of the one before

# Uncapped, the basis takes in the foreground and noise of the training frames, and then grows for ever.
MAX_TRAINING_RANK = 5
MAX_SETTLED_RANK = 14

_ROUNDING_NOISE = 0.5 / 255
_WEAKEST_SHARE = 0.01  # of the largest singular value; a float32 Gram matrix blurs directions far below it


class ProjectionPca:
    """`basis` is the settled directions, then the new ones, which are estimated afresh from each batch."""

    def __init__(self, centred: Tensor) -> None:
        size = centred.shape[1]
        self._least_singular = _ROUNDING_NOISE * math.sqrt(size / BATCH_FRAMES)
        singular, mixtures = _spectrum(centred)
        energy = singular.square().cumsum(0)
        wanted = int((energy < ENERGY_SHARE * energy[-1]).sum()) + 1
        rank = min(wanted, MAX_TRAINING_RANK, self._count_significant(singular))
        if rank:
            self._least_singular = float(singular[rank - 1])  # σ_min
        self.basis = mixtures[:rank] @ centred
        self._batch = centred.new_empty(BATCH_FRAMES, size)
        self._frames = self._estimates = self._steady_estimates = 0
        self._settled_rank = rank

    def add(self, low: Tensor) -> None:
        self._batch[self._frames % BATCH_FRAMES] = low
        self._frames += 1
        if self._frames % BATCH_FRAMES == 0:
            self._estimate_new_directions()

    def _estimate_new_directions(self) -> None:
        settled, old = self.basis[: self._settled_rank], self.basis[self._settled_rank :]
        # Twice, as what rounding leaves of the settled directions can rival a faint new one.
        unexplained = project_out(settled, project_out(settled, self._batch))
        singular, mixtures = _spectrum(unexplained)
        new = mixtures[: min(self._count_significant(singular), MAX_NEW_RANK)] @ unexplained
        self.basis = torch.cat([settled, new])

        total = self._batch.sum(0)
        before, after = (old @ total) @ old, (new @ total) @ new
        is_steady = (after - before).norm() < STEADY_CHANGE * before.norm()
        self._steady_estimates = self._steady_estimates + 1 if is_steady else 0
        self._estimates = self._estimates + 1 if len(new) else 0
        if self._steady_estimates == STEADY_ESTIMATES or self._estimates == MAX_ESTIMATES:
            self._settle()

    def _settle(self) -> None:
        if len(self.basis) > MAX_SETTLED_RANK:
            use = (self.basis @ self._batch.T).norm(dim=1)
            self.basis = self.basis[use.topk(MAX_SETTLED_RANK).indices]
        self._settled_rank = len(self.basis)
        self._estimates = self._steady_estimates = 0

    def _count_significant(self, singular: Tensor) -> int:
        return int((singular > max(self._least_singular, _WEAKEST_SHARE * float(singular[0]))).sum())


def _spectrum(frames: Tensor) -> tuple[Tensor, Tensor]:
    """Singular values of frames / √count, largest first, and the mixtures of frames that are its directions.

    A mixture is not finite where its singular value is 0.
    """
    squares, vectors = torch.linalg.eigh(gram(frames.T))
    singular = squares.flip(0).clamp(min=0).sqrt()
    return singular / math.sqrt(len(frames)), (vectors.flip(1) / singular).T.float()
