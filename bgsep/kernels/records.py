"""The constants and small records that kernels take. Nothing here imports torch.

Kernels state their arguments in this notation:

- H x W is the frame, padded to whole cells. h x w is the grid, and a cell is `scale` x `scale` pixels.
- *Planes* are one vector of r = 3HW/2 samples: Y, then Cb, then Cr, as 4:2:0 in BT.601's limited range.
  As uint8 they carry video's offsets; as float32 they do not.
- A *gridded* picture is float32, 3 x h x w: the mean Y, Cb and Cr of each cell, without the offsets.
- A *mask* is uint8, and 255 where it is set.
- *Coefficients* are float32, `RANK` + `LIGHT_COLUMNS`. They weight the basis pictures, and then five
  changes of light made from the first picture: haze, gamma, saturation and two tints.
- A *homography* is nine floats, row by row, on pixel coordinates (x, y) that are whole at a pixel's centre.
- K is the length of the window.

Arguments are float32 unless they say otherwise, and are only read unless they are marked as written.
"""

from typing import NamedTuple

LUMA_OFFSET, CHROMA_OFFSET, WHITE = 16.0, 128.0, 219.0
FROM_BGR = ((25, 129, 66), (112, -74, -38), (-18, -94, 112))
"""BT.601's weights of B, G and R in Y, Cb and Cr, in 256ths."""

RANK = 4
"""The most pictures that a basis has."""
LIGHT_COLUMNS = 5
SAMPLE_ROWS = 512
"""The length of the runs of rows from which a Gram matrix is estimated."""
LIGHT_BLOCK = 8
"""Cells on a side of the blocks in which local light is measured."""
UNREST_BLOCK, UNREST_STEP = 16, 4
"""Cells on a side of the blocks in which noise is pooled, and from one cell that is read to the next."""
DARK = 10.0
"""Added to both sides of a ratio of lumas, so that it means something near black."""

# The bits of a cell's flags.
WEAK = 1  # may belong to an object
STRONG = 2  # enough to start one
FIRED = 4  # differs by more than its noise allows
SPECK = 8  # differs so much that a few such cells are an object
SHADE = 16  # darker, in the same hue
CLEAR = 32  # plainly background, or nearly so between two things
MARKED = 64  # has a new edge; if it is brighter, one sharper than a lamp's pool has
LIGHTLIKE = 128  # may be only a change of light: it is brighter, or is shade that slopes like its background

SWAY = 3
"""How far a gust carries a leaf, in cells."""
FLANK = 6
"""How far to each side of a cell the things may lie that it is a gap between."""
LEAST_VOTE = 0.5
"""The evidence from which a cell starts to vote. Less than this is plain noise."""
TEXTURE_GAINS = 0.4, 1.8
"""The least and the most that light may have multiplied a texture by."""
TINY = 1e-9
"""Keeps running means out of the subnormal floats, which are slow."""


class Rules(NamedTuple):
    """The constants of `flag_cells` and `pool_noise`; `keyframe.tuning` gives their values and reasons."""

    black: float
    dark: float
    noise_factor: float
    floor: float
    calm: float
    light_share: float
    texture_floor: float
    texture_slope: float
    same_texture: float
    same_texture_gain: float
    flicker_gain: float
    sensitivity: float
    memory: float
    weak: float
    speck: float
    shade_depth: float
    shade_tint: float
    soft: float
    clear_share: float
    trim_share: float
    pixel_noise_factor: float


class Rates(NamedTuple):
    """How far each running mean moves in a frame, and the cap on a sample: `cap`·noise + `cap_floor`."""

    noise: float
    masked_noise: float
    swinging_noise: float
    flicker: float
    cap: float
    cap_floor: float


class FitRules(NamedTuple):
    """The constants of `fit` and `relight`; `keyframe.tuning` gives their values and reasons."""

    rounds: float
    softness: float
    masked_trust: float
    ridge: float
    light_prior: float
    tolerance: float


class Pruning(NamedTuple):
    """The constants of `prune`; `keyframe.tuning` gives their values and reasons."""

    surplus: float
    rim: int
    reach: int
    caster_share: float
    see_through: float


class Stillness(NamedTuple):
    """The constants of `count_stillness`; `keyframe.tuning` gives their values and reasons."""

    change: float
    size: int
    cells: int
    setback: int


class Edges(NamedTuple):
    """The constants of `count_edges`."""

    block: int
    texture: float
    lost: float
    stands: float
    changed: float


class RowSpan(NamedTuple):
    """Rows of the window that share an offset and a clipping level τ."""

    start: int
    stop: int
    offset: float
    tau: float
    """A τ of 0 leaves Z = L, which is how the blocks that are not sampled take part."""


class Objective(NamedTuple):
    """f = ‖M - L - S‖² + μ_L‖L‖² + μ_S‖S‖², the weight of ‖S‖₁, and the two step sizes."""

    mu_l: float
    mu_s: float
    lambda_s: float
    alpha_l: float
    alpha_s: float
