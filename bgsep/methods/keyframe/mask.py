"""From the flags of a frame's cells to its cover and its mask."""

import math

import numpy as np

from bgsep.images import Image
from bgsep.kernels.masks import blobs, edges
from bgsep.kernels.masks.bits import Runs
from bgsep.kernels.masks.pruning import prune
from bgsep.matte import MARGIN
from bgsep.methods.grid import Grid
from bgsep.methods.keyframe import tuning
from bgsep.methods.keyframe.records import Download


def find_cover(flags: Image, scale: int, is_warped: bool) -> Image:
    """The cells of weak blobs that hold a seed, and of even patches with a sharp outline; closed and filled.

    This mask is generous, because it keeps objects out of all that the model learns.
    """
    seeded = blobs.keep_seeded(flags, math.ceil(tuning.SPECK_PIXELS / scale**2))
    blobs.add_even_patches(seeded, flags, is_warped)
    return blobs.close_and_fill(seeded, tuning.CLOSING)


def cut_out(cover: Image, download: Download, unseen: Image, grid: Grid, min_area: int) -> tuple[Image, Runs]:
    """The objects at full size, without shadows, holes and fringes; and runs of pixels in and near them."""
    scale, flags = grid.scale, download.flags
    rules, depth = tuning.PRUNING, tuning.TRIM_DEPTH
    if not grid.is_smoothed:
        rules, depth = rules._replace(surplus=tuning.COARSE_SURPLUS), tuning.COARSE_TRIM_DEPTH
    cells = prune(cover, flags, unseen, min_area / scale**2, rules)
    mask = np.zeros(grid.frame_shape[:2], np.uint8)
    runs = edges.to_pixels(cells, depth, flags, download.edges, scale, math.ceil(MARGIN / scale), mask)
    return mask, runs
