"""The picture that each output layer shows."""

from typing import assert_never, cast

import cv2
import numpy as np

from bgsep.images import Image
from bgsep.methods.result import Result
from bgsep.pipeline.job import Layer

_HIGHLIGHT_BGR = (255, 0, 255)  # magenta, which few scenes hold
_TINT_OPACITY = 0.35
_TINT = np.column_stack([np.eye(3) * (1 - _TINT_OPACITY), np.multiply(_HIGHLIGHT_BGR, _TINT_OPACITY)])


def render(layer: Layer, frame: Image, result: Result) -> Image:
    match layer:
        case Layer.BACKGROUND:
            return result.background
        case Layer.FOREGROUND:
            return result.foreground
        case Layer.MASK:
            return result.mask
        case Layer.OVERLAY:
            return overlay(frame, result.mask)
        case _:
            assert_never(layer)


def overlay(frame: Image, mask: Image) -> Image:
    """The BGR frame with the mask tinted and outlined."""
    picture = cv2.copyTo(cv2.transform(frame, _TINT), mask, frame.copy())
    outlines, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    return cast(Image, cv2.drawContours(picture, outlines, -1, _HIGHLIGHT_BGR))
