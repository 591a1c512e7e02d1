"""Cut a span of window rows into pieces whose temporaries stay small."""

from collections.abc import Iterator

from torch import Tensor

_CPU_TILE_ROWS = 1 << 14  # fits the cache
_GPU_TILE_ROWS = 1 << 20  # few launches, bounded memory


def tiles(like: Tensor, start: int, stop: int) -> Iterator[slice]:
    size = _CPU_TILE_ROWS if like.device.type == "cpu" else _GPU_TILE_ROWS
    return (slice(first, min(first + size, stop)) for first in range(start, stop, size))
