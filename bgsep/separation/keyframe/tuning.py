"""Every constant of the default method that is not a setting, with its reason.

Lengths are in grid cells. Levels are those of video's planes, where white is 219 above black.
"""

from bgsep.kernels.evidence import Rules

GRID_CELLS = 320 * 240  # the size at which the lengths below were chosen

# The fit
FIT_SAMPLES = 4096  # plenty for seven unknowns
FIT_ROUNDS = 4
FIT_SOFTNESS = 2.0  # gaps as small as sensor noise count as in least squares
FIT_MASKED_TRUST = 0.05  # not zero, so that a fit recovers from a wrong mask
FIT_RIDGE = 10.0  # matters only where a column is all but zero

# Evidence
RULES = Rules(
    spread=3.0,  # a gap counts from this many times its running mean
    luma_floor=5.2,  # codecs make errors this large on still, clean video
    shadow=0.22,  # a soft shadow takes away up to this share of the light
    glare=0.04,  # and bounced light adds this much
    chroma_floor=3.1,
    texture_floor=2.1,
    texture_slope=0.1,  # sharp edges shimmer in proportion to their slope
    same_texture=0.85,  # slopes that correlate this well are one surface under another light
    same_texture_floor=1.1,  # flat ground has no texture to recognise
    same_texture_gain=0.4,
    flicker_gain=4.0,  # quiets water and leaves
    own=0.4,  # a cell's own vote against its neighbours'
    memory=0.12,  # objects are where they just were
    weak=0.536,  # enough to belong to an object
    strong=0.54,  # enough, over a wider square, to start one
)
FIRST_NOISE = (3.1, 1.0, 1.0, 1.5)  # of a poor camera, until the real noise is known
NOISE_SECONDS = 2.0
NOISE_MASKED_SHARE = 0.02  # not zero, or water that was once masked stays masked
FLICKER_SECONDS = 2.0
SETTLE_SECONDS = 1.2  # until then a mask means little, and noise is learnt under it too

# The mask
CLOSING = 3  # bridges gaps of twice this
TRIM_DEPTH = 2  # voting fattens an object by up to this
TRIM_SHARE = 0.4  # an edge lies about where the difference has fallen by half

# Key frames
KEY_MARGIN = 2  # keeps an object's fringe out of the window
KEY_RAMP = 8  # from a cold start, the interval grows by a frame for each this many

# Ghosts and parked things
CHECK_SECONDS = 0.2
STILL_SECONDS = 0.4
STILL_CHANGE = 10  # a change of luma that is not noise
STILL_SHARE = 0.04  # of the 7 x 7 neighbours
OUTLINE_REACH = (-2, 2)  # clear of the blur on either side of an edge
GHOST_OUTLINE = 30  # shorter outlines mislead, and would eat people who stand still
GHOST_OPEN = 0.5  # a still patch mostly inside a moving thing is part of it
GHOST_RATIO = 2.5
GHOST_MARGIN = 1
ABSORB_SECONDS = 24.0
CUT_SHARE = 0.6  # so much foreground is a new scene
CUT_SECONDS = 0.2

# Reading ahead
START_NOISE = 1.8  # the mean gap of Gaussian noise, over the lower quartile of its frame differences
START_GAP = 17.0
START_OUTLINE = 12
START_RATIO = 1.2  # bolder than GHOST_RATIO: a later frame can undo a mistake
START_SOFT = 5.0  # an outline that adds less contrast than this is light or cloud, not a thing
START_AGREE = 3.0  # frames this close to the estimate, beyond noise, are averaged into it
START_STEPS = 8
