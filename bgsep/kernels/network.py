"""The layers of the refiner's network, and their wiring, which every back end shares.

The network works on a *sheet*: a picture into which the parts of a frame that lie near its mask are packed,
each shrunk by its own *step*. A sheet is made of square *tiles*. The int32 array `places` has a row for each
row of tiles, and gives each tile's top, left and step in the frame. A tile whose step is 0 is empty. Every
layer's values are 0 there, so nothing passes from one part to another. The outermost tiles are all empty.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

Values = TypeVar("Values")

TILE = 16
"""Pixels on a side of a tile. The network's coarsest layers have one value for each."""
SAMPLES = 8
"""Y, Cb and Cr of the frame and of its background, without offsets; the noise; and the flicker."""
FEATURES = 16
UNKNOWN_FLICKER = -0.1
"""Stands for the flicker of a method that has learnt none."""
DARK = 12.0
"""Added to a luma before anything is divided by it."""
NEUTRAL, LEVELS_PER_LOGIT = 128, 12
"""How a verdict is kept in a byte."""


class Layer(NamedTuple):
    """A convolution. All but those of size 1 are padded by one pixel, and followed by a ReLU."""

    inputs: int
    outputs: int
    size: int = 3
    stride: int = 1


LAYERS = {
    "down2": Layer(FEATURES, 16, size=4, stride=2),
    "down4": Layer(16, 32, stride=2),
    "down8": Layer(32, 48, stride=2),
    "across8": Layer(48, 48),
    "down16": Layer(48, 48, stride=2),
    "across16": Layer(48, 48),
    "again16": Layer(48, 48),
    "narrow16": Layer(48, 48, size=1),
    "up8": Layer(48, 48),
    "narrow8": Layer(48, 32, size=1),
    "up4": Layer(32, 32),
    "narrow4": Layer(32, 16, size=1),
    "up2": Layer(16, 16),
    "head": Layer(16, 4, size=1),
}
"""A U-Net. The number in a name is how many times its output is smaller than the sheet."""


def forward(
    features: Values,
    convolve: Callable[[Values, str], Values],
    add_enlarged: Callable[[Values, Values], Values],
) -> Values:
    """The logits of each 2 x 2 square of pixels, as four channels at half the size."""
    half = convolve(features, "down2")
    quarter = convolve(half, "down4")
    eighth = convolve(convolve(quarter, "down8"), "across8")
    values = convolve(convolve(convolve(eighth, "down16"), "across16"), "again16")
    for finer, scale in ((eighth, 8), (quarter, 4), (half, 2)):
        values = convolve(add_enlarged(finer, convolve(values, f"narrow{2 * scale}")), f"up{scale}")
    return convolve(values, "head")
