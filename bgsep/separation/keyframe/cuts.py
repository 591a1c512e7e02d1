"""Notice that the camera shows another scene: a cut, a knock, or night mode."""

from typing import cast

import numpy as np

from bgsep.images import Image
from bgsep.separation.keyframe import tuning
from bgsep.separation.keyframe.outlines import Picture


def _slopes(luma: Picture) -> Picture:
    """Slopes across and down on every eighth row, grouped by blocks: blocks x values."""
    size, step = tuning.CUT_BLOCK, 8
    rows, columns = (luma.shape[0] - 2) // size, (luma.shape[1] - 2) // size
    height, width = rows * size, columns * size
    slopes = (
        np.stack([luma[:height:step, 2 : width + 2], luma[2 : height + 2 : step, :width]])
        - luma[:height:step, :width]
    )
    return (
        slopes.reshape(2, rows, size // step, columns, size)
        .transpose(1, 3, 0, 2, 4)
        .reshape(rows * columns, 2 * size * size // step)
    )


def _product(first: Picture, second: Picture) -> Picture:
    return cast(Picture, np.einsum("ij,ij->i", first, second) / first.shape[1])


def is_other_scene(luma: Picture, background: Picture, before: Picture, outside: Image) -> bool:
    """Whether most of the scene's edges have given way to others that stand as they did `before`.

    Edges survive any change of light. A thing that passes close to the camera hides them too, but it moves.
    """
    centres = slice(tuning.CUT_BLOCK // 2, -tuning.CUT_BLOCK // 2 - 1, tuning.CUT_BLOCK)
    inside = outside[centres, centres].ravel() == 0
    seen, known = _slopes(luma), _slopes(background)
    own, other = _product(seen, seen), _product(known, known)
    textured = inside & (np.maximum(own, other) > tuning.CUT_TEXTURE**2)
    lost = textured & (_product(seen, known) < tuning.CUT_LOST * np.sqrt(own * other) + 0.1)
    needed = max(tuning.CUT_SHARE * textured.sum(), tuning.CUT_LEAST_SHARE * len(inside), 4)
    if lost.sum() < needed:
        return False
    earlier = _slopes(before)
    stands = _product(seen, earlier) > tuning.CUT_STANDS * np.sqrt(own * _product(earlier, earlier))
    return bool((lost & stands).sum() >= needed)
