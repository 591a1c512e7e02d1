"""Numba twins of `reference.refiner`. They touch only the tiles that are used."""

from bgsep.kernels.cpu.refiner.features import describe_tiles
from bgsep.kernels.cpu.refiner.layers import judge_tiles, prepared

__all__ = ["describe_tiles", "judge_tiles", "prepared"]
