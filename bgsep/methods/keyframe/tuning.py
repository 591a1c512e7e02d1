"""The constants of the default method that were tuned, each with its reason.

Lengths are in grid cells. Levels are those of video's planes, where white is 219 above black.
docs/method.md explains the rules, and gives what each adds.
"""

from bgsep.kernels.records import Edges, FitRules, Rules, Stillness

# The window
KEY_MARGIN = 2  # keeps an object's fringe out of the key frames
KEY_RAMP = 8  # from a cold start, the interval between key frames grows by one for each this many frames
PROJECTION_PARTS = 6  # frames that share the costly part of a step
GRAM_ROWS = 16_384  # plenty to estimate a W x W matrix from
OVERWRITE_ROWS = 65_536  # at a time, to bound memory

# The fit
FIT_SAMPLES = 1536  # plenty for nine unknowns
FIT = FitRules(
    rounds=3.0,
    softness=2.0,  # gaps as small as sensor noise count as in least squares
    masked_trust=0.05,  # not zero, so that a fit recovers from a wrong mask
    ridge=10.0,  # matters only where a column is all but zero
    light_prior=0.6,  # local light is believed less where little of the neighbourhood is unmasked
    first_tolerance=0.2,  # shares of the light: wide enough to find a cloud,
    last_tolerance=0.05,  # then narrow enough to leave out a thing that is not masked yet
)

# Evidence
RULES = Rules(
    spread=3.3,  # a gap counts from this many times its usual size
    luma_floor=5.2,  # codecs make errors this large on still, clean video
    shadow=0.22,  # a soft shadow takes away this share of the light
    glare=0.08,  # and bounced light adds this much
    chroma_floor=3.1,
    chroma_slope=0.1,  # light changes a strong colour more than a grey
    clipping=0.15,  # near white, one channel clips before the others and shifts the hue
    texture_spread=1.3,  # a slope averages its cells' noise
    texture_floor=2.1,
    texture_slope=0.1,  # sharp edges shimmer in proportion to their slope
    same_texture=0.8,  # slopes that agree this well are one surface under another light
    same_texture_floor=0.5,  # flat ground has no texture to recognise
    same_texture_gain=0.25,
    flicker_gain=2.5,  # quiets water and leaves; much more would miss dense traffic
    sensitivity=1.0,  # the setting multiplies it
    own=0.4,  # a cell's own vote against its neighbours'
    memory=0.12,  # objects are where they just were
    weak=0.536,  # enough to belong to an object
    strong=0.52,  # enough, from the neighbours alone, to start one
    alone=2.5,  # so much evidence needs no neighbours: thin limbs, small things
    speck=3.5,  # and this much can start an object
    shade_depth=0.3,  # sunlit ground keeps this share of its light in shadow
    shade_tint=1.5,  # the sky tints a shadow a little
    mark=1.0,
    mark_hue=0.4,  # light shifts hues somewhat, so only a large shift marks a cell
    clear=0.45,  # a gap this far below what counts is plain noise
    trim_share=0.42,  # an edge lies about where the difference has fallen by half
    chroma_weight=1.0,
)

# Noise
FIRST_NOISE = (3.1, 1.0, 1.0)  # of a poor camera, until the real noise is known
NOISE_SECONDS = 2.0
NOISE_FPS = 12.0  # frames that come faster add little to what is known of the noise
NOISE_CAP = (2.5, 1.0)  # makes the mean nearly a median, which unmasked traffic cannot inflate
NOISE_MASKED_SHARE = 0.05  # of the rate, under the mask
NOISE_SWING_SHARE = 0.3  # water swings to both sides of its background; an object keeps to one
FLICKER_SECONDS = 4.0
SETTLE_SECONDS = 1.2  # until then a mask means little, and noise is learnt under it at the full rate

# The mask
SPECK_PIXELS = 12  # the smallest thing, in pixels of the frame
OUTLINE_SHARE = 1.0  # marked cells for each cell of a blob's side: a quarter of a square's outline
CLOSING = 3  # bridges gaps of twice this
SHADOW_HEIGHT = 0.45  # a shadow beside an object is lower than this share of it,
SHADOW_PURITY = 0.75  # is mostly cells that are only darker,
SHADOW_SOLID = 0.1  # and belongs to something that is not all shade
TRIM_DEPTH = 2  # voting fattens an object by up to this

# Ghosts and parked things
CHECK_SECONDS = 0.2
STILLNESS = Stillness(
    change=10,  # a change of luma that is not noise
    size=7,  # a cell is still if, in this square around it,
    cells=2,  # no more than so many have changed
    setback=2,  # a passer-by sets a parked car's clock back a little, not to zero
)
OUTLINE_REACH = (-2, -1, 0, 2)  # three places inside an outline, and one clear of the blur outside it
SHORT_OUTLINE = 8  # an outline of this length needs twice the ratio: short ones mislead
SHORTEST_OUTLINE = 4
GHOST_OPEN = 0.5  # a still patch mostly inside a moving thing is part of it
GHOST_RATIO = 2.2  # an eager test would eat people who stand still
FAINT_OUTLINE = 5.0  # an outline that adds less contrast than this is light or cloud
LASTING_SECONDS = 1.0  # after so long without a twitch, a faint outline means no thing
GHOST_MARGIN = 1
ABSORB_SECONDS = 24.0
RESTLESS_FACTOR = 3  # what is masked this many times as long goes, still or not

# A new scene
EDGES = Edges(
    block=16,
    texture=3.0,  # slopes that noise does not make
    lost=0.5,  # correlations of slopes: with the background,
    stands=0.7,  # and with the last check
)
CUT_SHARE = 0.6  # of the textured blocks
CUT_LEAST_SHARE = 0.2  # of all blocks: one textured thing on a plain floor is not the scene
CUT_CHECKS = 2  # in a row; a shaking camera comes back sooner
SWAMPED_SHARE = 0.7  # so much foreground is a new scene too, after one check more
FADE_SECONDS, FADE_GAIN = 3.0, 4.0  # a start this much too dark is thrown away
BLACK = 8.0  # and a start this dark, however long ago
BRIGHTNESS_SAMPLES = 199

# Reading ahead
START_FRAMES = 24
START_NOISE = 1.8  # the mean gap of Gaussian noise, over the lower quartile of its frame differences
START_GAP = 17.0  # far enough from the estimate to be a thing
START_RATIO = 1.1  # bolder than GHOST_RATIO: a later frame can undo a mistake
START_MOVED, START_STILL_RATIO = 0.3, 2.0  # what stands still at the start must show clearly to count
START_AGREE = 3.0  # frames this close to the estimate, beyond noise, are averaged into it
START_LIGHT_SIZE = 25  # as smooth as the local light of later frames
START_STEPS = 2
