"""The constants of the default method that were tuned, each with its reason.

Lengths are in grid cells. Levels are those of video's planes, where white is 219 above black, in footage of
the usual contrast; `contrast.py` scales all but `calm` to fainter footage.
docs/method.md explains the rules.
"""

from bgsep.kernels.records import DARK, Edges, FitRules, Pruning, Rules, Stillness

FRINGE = 2  # how far a thing or a ghost may show beyond its mask
CHANGE = 16.0  # a change of luma that is not noise

# The window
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
    tolerance=0.1,  # a share of the light: wide enough to find a cloud, but not a thing
)

# Contrast
USUAL_SLOPE = 88.0  # what the steepest edges of well-exposed footage reach
CONTRAST_SECONDS = 10.0  # a plain scene owes its contrast to whoever last passed
LEAST_UNIT = 0.2  # below this, rounding to whole levels would count
HAZE = (2.0, 2.7)  # the share of the black that is haze, as a - b * unit: other scenes may just hold no black

# Evidence
RULES = Rules(
    black=0.0,  # these three are filled in by `Contrast.rules`
    dark=DARK,
    sensitivity=1.0,
    noise_factor=2.5,  # a gap counts from this many times its usual size
    floor=2.5,  # codecs make errors this large on still, clean video
    calm=3.0,  # a region with more noise than this is in motion; haze does not lessen a sensor's noise
    light_share=0.14,  # a soft shadow takes away this share of a level or a colour, and bounced light adds it
    texture_floor=1.0,
    texture_slope=0.008,  # a soft shadow changes the light by this share from one pixel to the next
    same_texture=0.55,  # slopes that agree this well are one surface under another light
    same_texture_gain=0.25,
    flicker_gain=3.0,  # quiets water and leaves; much more would miss dense traffic
    memory=0.12,  # objects are where they just were
    weak=0.53,  # enough votes to belong to an object; from the neighbours alone, enough to start one
    speck=3.0,  # so much evidence needs no neighbours: thin limbs, small things
    shade_depth=0.35,  # sunlit ground keeps this share of its light in shadow
    shade_tint=1.5,  # the sky tints a shadow a little
    soft=0.3,  # a pool of light changes by less than this share of itself from cell to cell
    clear_share=0.23,  # a gap this far below that of the thing beside it is ground
    trim_share=0.42,  # an edge lies about where the difference has fallen by half
    pixel_noise_factor=4.0,  # a pixel is noisier than its cell
)
SLOPE_SCALE = 3  # a soft shadow's slope is steeper in larger cells, up to where it takes only a few of them
SPECK_SCALE = 3  # in cells of more pixels than this to a side, a thing of a few pixels is diluted,
SPECK_LEAST_SHARE = 0.6  # so it needs less evidence, down to this share

# Noise
FIRST_NOISE = (3.1, 1.0, 1.0)  # of a poor camera, until the real noise is known
NOISE_SECONDS = 1.3  # flicker and haze are remembered as long
NOISE_FPS = 12.0  # frames that come faster add little to what is known of the noise
NOISE_CAP = (2.5, 0.5)  # makes the mean nearly a median, which unmasked traffic cannot inflate
NOISE_SWING_SHARE = 0.3  # of the rate, under the mask: water swings to both sides of its background

# The mask
SPECK_PIXELS = 9  # the smallest thing, in pixels of the frame
CLOSING = 4  # bridges gaps of twice this
PRUNING = Pruning(
    surplus=2.5,  # a patch of n cells is shadow if over n / 2 + surplus·√n of them slope like the ground
    rim=3,  # the width of a shadow's edge
    reach=10,  # how far a shadow's tip or a gap between legs is followed, and half the widest windscreen
    caster_share=0.15,  # nothing so much smaller than a shadow has cast it
    see_through=0.7,  # so much of a patch does not slope like the ground by chance
)
TRIM_DEPTH = 2  # voting fattens an object by up to this
COARSE_SURPLUS = 1.6  # cells of several pixels are not blurred together, and so agree less by chance,
COARSE_TRIM_DEPTH = 3  # and their objects have detail to spare

# Ghosts and parked things
SLOWEST_FPS = 3.0  # slower footage is timed as if it had this rate, or a time-lapse would absorb all at once
CHECK_SECONDS = 0.2
STILLNESS = Stillness(
    change=CHANGE,
    size=7,  # a cell is still if, in this square around it,
    cells=2,  # no more than so many have changed
    setback=2,  # a passer-by sets a parked car's clock back a little, not to zero
)
OUTLINE_REACH = (-2, -1, 0, 2)  # three places inside an outline, and one clear of the blur outside it
SHORT_OUTLINE = 8  # an outline of this length needs twice the ratio: short ones mislead
SHORTEST_OUTLINE = 4
GHOST_OPEN = 0.4  # a still patch mostly inside a moving thing is part of it
TRUSTED_OPEN = 0.75  # the same, against a plate
TRUSTED_PART = 0.1  # and there, less of a blob than this is not lit by a lamp
TRUSTED_WAIT = 3  # frames before the first key frame after a plate
GHOST_RATIO = 2.4  # an eager test would eat people who stand still
FAINT_OUTLINE = 6.0  # an outline that adds less contrast than this is light or cloud
LASTING_SECONDS = 1.4  # after so long without a twitch, a faint outline means no thing
ABSORB_SECONDS = 24.0
RESTLESS_FACTOR = 3  # what is masked this many times as long goes, still or not

# Idle frames
IDLE_LEVELS = (1.5, 10.0)  # a block's mean may change by the first beyond its noise, and never by the second
IDLE_SCALE = 3  # in smaller cells than this the mask finds smaller things, so both levels are lower
IDLE_SECONDS = 1.0  # the longest that frames go unjudged; `CHECK_SECONDS` if any cell differs from the model
IDLE_CALM_SECONDS, IDLE_SHARE = 1.0, 0.5  # and no longer than this share of the calm after its first second
IDLE_CLEAR_SHARE = 1e-4  # of the cells, which noise alone fires
IDLE_PAUSE_SECONDS = 0.5  # between two tests, while things move

# The same ground under a lamp, or in another focus
RELIT_CHECKS = 3  # for which it must be still
RELIT_CELLS = 24  # fewer have too few edges to judge
RELIT_BRIGHTER = 0.25  # of a small patch
RELIT_SLOPE = 1.0  # levels from one cell to the next, which noise does not make
RELIT_LIKENESS = 0.55  # the correlation of the slopes around a cell that has kept its edges
RELIT_KEPT, RELIT_LEAST_KEPT = 0.5, 0.15  # such cells, of those that had edges, and of all
LAMP_SHARE, FLOOD_SHARE = (
    0.02,
    0.08,
)  # of the frame; no thing covers the second at once, and then stands still
LAMP_AT_ONCE, LAMP_ONE_WAY = 0.8, 0.8  # the share of its cells that came together, and that changed one way
LAMP_SETTLED, LAMP_STAYS = 0.7, 0.85  # shares of the whole mask, and of that at the last check
LAMP_CHECKS = 2  # in which a camera's exposure follows it
BLURRED_SECONDS = 5.0  # a blur that lasts longer has come to stay

# A new scene
EDGES = Edges(
    block=16,
    texture=3.0,  # slopes that noise does not make
    lost=0.5,  # correlations of slopes: with the background,
    stands=0.7,  # and with the last check
    changed=RULES.floor,  # most of a new block differs by this; drifting specks leave the ground between them
)
CUT_SHARE = 0.6  # of the textured blocks
CUT_LEAST_SHARE = 0.2  # of all blocks: one textured thing on a plain floor is not the scene
CUT_CHECKS = 2  # in a row; a shaking camera comes back sooner
SWAMPED_SHARE = 0.7  # so much foreground is a new scene too, after one check more
YOUNG_SECONDS = 3.0  # a start is doubted for this long
FADE_GAIN = 4.0  # a start this much too dark is thrown away
BLACK = 8.0  # and a start this dark, however long ago
BRIGHTNESS_SAMPLES = 199

# Reading ahead
START_FRAMES = 24
START_NOISE = 1.8  # the mean gap of Gaussian noise, over the lower quartile of its frame differences
START_STEPS = 2
