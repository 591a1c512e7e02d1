"""The sliding window M, and the row blocks that each step samples from it."""

from torch import Tensor

from bgsep.optim.sampling import svrg_samples
from bgsep.settings import Config


class Window:
    """The last W pictures as a uint8 ring buffer, W x r: the paper's M, transposed."""

    def __init__(self, first: Tensor, config: Config) -> None:
        self.frames = first.repeat(config.window, 1)
        self.newest = 0
        rows, count = len(first), config.blocks
        self.blocks = [(rows * i // count, rows * (i + 1) // count) for i in range(count)]
        self._samples = svrg_samples(count, config.order, config.seed)

    def slide(self, picture: Tensor) -> None:
        """Put the picture in place of the oldest."""
        self.newest = (self.newest + 1) % len(self.frames)
        self.frames[self.newest] = picture

    def sample(self) -> list[int]:
        """The blocks that the next step works on."""
        return next(self._samples)

    def runs(self, sampled: list[int]) -> list[tuple[int, int, bool]]:
        """All rows as (start, stop, whether sampled), with like neighbours joined."""
        chosen = set(sampled)
        runs: list[tuple[int, int, bool]] = []
        for index, (start, stop) in enumerate(self.blocks):
            if runs and runs[-1][2] == (index in chosen):
                start = runs.pop()[0]
            runs.append((start, stop, index in chosen))
        return runs
