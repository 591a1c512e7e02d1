"""Find masked places where nothing has come, and the same ground only looks different.

A thing comes by moving, and hides the ground's own edges. A change of focus leaves those where they were,
and so do most lamps. One that shines from a new side does not, but it changes much of the picture at once.
"""

from typing import Any, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from bgsep.images import Image
from bgsep.kernels.records import WHITE
from bgsep.methods.grid import Gridded
from bgsep.methods.keyframe import tuning

_WINDOW = (7, 7)
_SOBEL_GAIN, _GLARE = 8, 0.95 * WHITE
_MARGIN = 5  # what the window and the slopes reach beyond a patch


def relit_cells(
    luma: Gridded, background: Gridded, counts: NDArray[np.int32], unit: float, watched_checks: float
) -> Image | None:
    """The cells to take into the background, if any. `counts` are those of `GhostWatch`.

    Only what has been masked for less than `watched_checks` was seen to come, and so can have come at once.
    """
    masked_checks, settled = counts[0], counts[1] >= tuning.RELIT_CHECKS
    if np.count_nonzero(settled) < tuning.RELIT_CELLS:
        return None
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(settled.view(np.uint8))
    relit = np.zeros(luma.shape, bool)
    for label in np.flatnonzero(boxes[1:, 4] >= tuning.RELIT_CELLS) + 1:
        left, top, width, height, area = boxes[label]
        box = np.s_[
            max(top - _MARGIN, 0) : top + height + _MARGIN, max(left - _MARGIN, 0) : left + width + _MARGIN
        ]
        patch = labels[box] == label
        ages = masked_checks[box][patch]
        age, share = float(np.median(ages)), area / luma.size
        is_sudden = age < watched_checks and _came_at_once(ages, masked_checks, settled)
        if _is_same_ground(luma[box], background[box], patch, share, is_sudden, unit):
            relit[box] |= patch
            if share >= tuning.LAMP_SHARE:
                # A lamp also casts shadows and shifts the exposure. What came before or after it is a thing.
                relit |= settled & (np.abs(masked_checks - age) <= tuning.LAMP_CHECKS)
    return relit * np.uint8(255) if relit.any() else None


def _came_at_once(
    ages: NDArray[np.int32], masked_checks: NDArray[np.int32], settled: NDArray[np.bool_]
) -> bool:
    """The plain side of a lorry is still too. But it came from one end, and much of it is not."""
    together = np.convolve(np.bincount(ages - ages.min()), [1, 1]).max()
    is_settled = np.count_nonzero(settled) > tuning.LAMP_SETTLED * np.count_nonzero(masked_checks)
    return bool(together > tuning.LAMP_AT_ONCE * len(ages) and is_settled)


def _is_same_ground(
    luma: Gridded, background: Gridded, patch: NDArray[np.bool_], share: float, is_sudden: bool, unit: float
) -> bool:
    brighter, is_large = float(np.mean((luma > background)[patch])), share >= tuning.LAMP_SHARE
    if is_sudden and share >= tuning.FLOOD_SHARE and max(brighter, 1 - brighter) > tuning.LAMP_ONE_WAY:
        return True
    if brighter < tuning.RELIT_BRIGHTER and not is_large:
        return False  # It may be the shadow of someone who stands, and would leave a ghost.
    seen, known = (np.stack(cv2.spatialGradient(cv2.convertScaleAbs(each))) for each in (luma, background))
    shared, own, other = (
        _mean_product(*pair)[patch] for pair in ((seen, known), (seen, seen), (known, known))
    )
    has_edges = (other > (_SOBEL_GAIN * tuning.RELIT_SLOPE * unit) ** 2) & (luma[patch] < _GLARE)
    kept = np.count_nonzero(has_edges & (shared > tuning.RELIT_LIKENESS * np.sqrt(own * other)))
    if kept < tuning.RELIT_KEPT * np.count_nonzero(has_edges):
        return False
    is_lamp_on_plain_ground = is_sudden and is_large and brighter > tuning.LAMP_ONE_WAY
    return is_lamp_on_plain_ground or bool(kept > tuning.RELIT_LEAST_KEPT * len(shared))


def _mean_product(first: NDArray[Any], second: NDArray[Any]) -> Gridded:
    return cast(Gridded, cv2.blur((first.astype(np.float32) * second).sum(axis=0), _WINDOW))
