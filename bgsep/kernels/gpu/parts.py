"""The small parts that programs share, and the constants of `records` in the form that a program may read."""

import triton.language as tl

from bgsep.kernels import records
from bgsep.kernels.gpu.launch import inlined

LUMA_OFFSET = tl.constexpr(records.LUMA_OFFSET)
CHROMA_OFFSET = tl.constexpr(records.CHROMA_OFFSET)
WHITE = tl.constexpr(records.WHITE)
TO_LUMA, TO_BLUE, TO_RED = (tl.constexpr(weights) for weights in records.FROM_BGR)
RANK = tl.constexpr(records.RANK)
UNKNOWNS = tl.constexpr(records.RANK + records.LIGHT_COLUMNS)
SAMPLE_ROWS = tl.constexpr(records.SAMPLE_ROWS)
LIGHT_BLOCK = tl.constexpr(records.LIGHT_BLOCK)
UNREST_STEP = tl.constexpr(records.UNREST_STEP)
UNREST_SAMPLES = tl.constexpr(records.UNREST_BLOCK // records.UNREST_STEP)
DARK = tl.constexpr(records.DARK)

WEAK = tl.constexpr(records.WEAK)
STRONG = tl.constexpr(records.STRONG)
FIRED = tl.constexpr(records.FIRED)
SPECK = tl.constexpr(records.SPECK)
SHADE = tl.constexpr(records.SHADE)
CLEAR = tl.constexpr(records.CLEAR)
MARKED = tl.constexpr(records.MARKED)
LIGHTLIKE = tl.constexpr(records.LIGHTLIKE)

SWAY = tl.constexpr(records.SWAY)
FLANK = tl.constexpr(records.FLANK)
LEAST_VOTE = tl.constexpr(records.LEAST_VOTE)
LEAST_GAIN, MOST_GAIN = (tl.constexpr(gain) for gain in records.TEXTURE_GAINS)
TINY = tl.constexpr(records.TINY)


@inlined
def own_items(count: tl.int32, BLOCK: tl.constexpr) -> tuple[tl.tensor, tl.tensor]:
    """This instance's items, and which are real. The others repeat the last, so only stores need a mask."""
    items = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    return tl.minimum(items, count - 1), items < count


@inlined
def only_if(condition: tl.tensor, mask: tl.tensor) -> tl.tensor:
    """`mask & condition` for a single condition, on which Triton's interpreter fails."""
    return tl.where(condition, mask, False)


@inlined
def clip(x: tl.tensor, least: tl.tensor, most: tl.tensor) -> tl.tensor:
    """Unlike `tl.clamp`, it takes integers too. It turns a NaN into `least`."""
    return tl.minimum(tl.maximum(x, least), most)


@inlined
def to_byte(level: tl.tensor) -> tl.tensor:
    return clip(level + 0.5, 0.0, 255.0).to(tl.uint8)


@inlined
def chroma_place(y: tl.tensor, x: tl.tensor, height: tl.int32, width: tl.int32) -> tl.tensor:
    """Where a pixel's Cb lies in the planes."""
    return height * width + (y >> 1) * (width >> 1) + (x >> 1)


@inlined
def bilinear(image: tl.const, y: tl.tensor, x: tl.tensor, height: tl.int32, width: tl.int32) -> tl.tensor:
    """The image between its samples. Its edges are repeated."""
    y, x = clip(y, 0.0, height - 1.0), clip(x, 0.0, width - 1.0)
    top, left = y.to(tl.int32), x.to(tl.int32)
    right, down, across = tl.minimum(left + 1, width - 1), y - top, x - left
    upper, lower = image + top * width, image + tl.minimum(top + 1, height - 1) * width
    above = tl.load(upper + left) * (1 - across) + tl.load(upper + right) * across
    below = tl.load(lower + left) * (1 - across) + tl.load(lower + right) * across
    return above * (1 - down) + below * down


@inlined
def product(left: tl.tensor, right: tl.tensor, total: tl.tensor) -> tl.tensor:
    """total + left·right in true float32. By default it would be rounded to ten bits, for tensor cores."""
    return tl.dot(left, right, total, input_precision="ieee")
