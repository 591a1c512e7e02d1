"""Take out of objects what does not belong to them: shadows, pools of light, and the ground in gaps.

No rule here knows which way is up, as a camera may lie on its side or look down.
"""

import numpy as np

from bgsep.kernels.jit import Bytes, Bytes2, helper, kernel
from bgsep.kernels.masks.bits import (
    ALL,
    NONE,
    SET,
    Words,
    both,
    close,
    count_set,
    dilate,
    either,
    erode,
    fill_holes,
    fill_run,
    find_runs,
    flood,
    invert,
    label_runs,
    new_words,
    rows_in_use,
    set_run,
    to_words,
    without,
)
from bgsep.kernels.masks.blobs import patches_by_outline
from bgsep.kernels.records import CLEAR, FIRED, LIGHTLIKE, MARKED, SHADE, SPECK, STRONG, Pruning


@helper
def _shadows(shade: Words, lightlike: Words, flags: Bytes, rules: Pruning) -> Words:
    """The even patches of shade in which the ground's texture shows through."""
    runs = find_runs(without(shade, to_words(flags, np.uint8(MARKED | CLEAR))))
    labels, sums = label_runs(runs, np.bool_(False)), np.zeros((2, len(runs)), np.int64)
    areas, agreeing, patches = sums[0], sums[1], new_words(len(flags), flags.shape[1])
    for i in range(len(runs)):
        areas[labels[i]] += runs[i, 2] - runs[i, 1]
        agreeing[labels[i]] += count_set(lightlike, runs[i])
    for i in range(len(runs)):
        area = areas[labels[i]]
        if agreeing[labels[i]] > area / 2 + rules.surplus * np.sqrt(area):
            set_run(patches, runs[i])
    return patches


@helper
def _uncast(
    cover: Words, light: Words, shade: Words, lightlike: Words, flags: Bytes, unseen: Bytes, rules: Pruning
) -> Words:
    """The sharp-edged shadows with nothing near to cast them. Each is a smooth, grey thing.

    But if one reaches the picture's edge, or the ground's texture is plain in it, its caster is out of view.
    """
    width = flags.shape[1]
    casters = erode(without(cover, light), width, 1, NONE)
    runs = find_runs(dilate(cover, width, rules.rim, NONE))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((4, len(runs)), np.int64)
    alone, shadows = new_words(len(flags), width), both(light, shade)
    at_border = without(erode(cover, width, 1, ALL), erode(cover, width, 1, NONE))
    at_border = either(at_border, both(cover, dilate(to_words(unseen, SET), width, 1, NONE)))
    textured = both(shadows, lightlike)
    for i in range(len(runs)):
        sums[0, labels[i]] += count_set(shadows, runs[i])
        sums[1, labels[i]] += count_set(casters, runs[i])
        sums[2, labels[i]] += count_set(textured, runs[i])
        sums[3, labels[i]] += count_set(at_border, runs[i])
    for i in range(len(runs)):
        area, caster, agreeing = sums[0, labels[i]], sums[1, labels[i]], sums[2, labels[i]]
        if (
            caster < rules.caster_share * area
            and agreeing < rules.see_through * area
            and not sums[3, labels[i]]
        ):
            set_run(alone, runs[i])
    sharp = patches_by_outline(both(alone, cover), flags, np.uint8(MARKED), np.bool_(True), np.bool_(False))
    return dilate(sharp, width, 1, NONE)


@helper
def _light(cover: Words, clear: Words, flags: Bytes, unseen: Bytes, rules: Pruning) -> Words:
    """The shadows and the pools of light, with their rims."""
    width = flags.shape[1]
    shade, lightlike = to_words(flags, np.uint8(SHADE)), to_words(flags, np.uint8(LIGHTLIKE))
    solid = without(both(cover, to_words(flags, np.uint8(FIRED))), either(shade, clear))
    brighter = without(both(cover, lightlike), shade)
    glow = without(brighter, to_words(flags, np.uint8(MARKED)))
    # The broad part of a soft shadow is often not masked, and is what gives its masked edge away.
    broad = erode(without(shade, clear), width, 1, NONE)
    shade = both(shade, either(cover, both(broad, dilate(cover, width, rules.reach, NONE))))
    shadows = flood(_shadows(shade, lightlike, flags, rules), shade, width, rules.rim + 1)
    # A pale thing has an outline, where a lamp's light fades out.
    fading = patches_by_outline(
        both(glow, solid), flags, np.uint8(MARKED | CLEAR), np.bool_(False), np.bool_(False)
    )
    pools = flood(fading, glow, width, rules.rim + 1)
    light = either(shadows, pools)
    top, bottom = rows_in_use(light)
    if top >= bottom:
        return light

    # A window or a bonnet may look like light, but lies between parts that do not.
    bodies = close(without(solid, pools), width, rules.reach)
    light = without(light, bodies)
    # A wide penumbra or a narrow tip leaves a thin strip behind, where an object is thick.
    thick = dilate(erode(without(cover, light), width, rules.rim, ALL), width, rules.rim, NONE)
    strips = either(without(shade, bodies), both(brighter, dilate(pools, width, rules.reach, NONE)))
    light = flood(light, without(strips, thick), width, rules.reach)
    return without(light, _uncast(cover, light, shade, lightlike, flags, unseen, rules))


@kernel
def prune(cover: Bytes2, flags: Bytes2, unseen: Bytes2, smallest: float, rules: Pruning) -> Bytes:
    """The h x w mask without shadows, pools, gaps, crumbs, and objects of under `smallest` cells.

    `unseen` is set on the cells that the frame does not show.
    """
    out, words = np.zeros(cover.shape, np.uint8), to_words(cover, SET)
    top, bottom = rows_in_use(words)
    if top < bottom:
        top, bottom = max(top - rules.reach - 2, 0), bottom + rules.reach + 2  # no rule looks further
        _prune(words[top:bottom], flags[top:bottom], unseen[top:bottom], smallest, rules, out[top:bottom])
    return out


@helper
def _prune(words: Words, flags: Bytes, unseen: Bytes, smallest: float, rules: Pruning, out: Bytes) -> None:
    width, clear = flags.shape[1], to_words(flags, np.uint8(CLEAR))
    outside = invert(fill_holes(without(words, _light(words, clear, flags, unseen, rules)), width), width)
    # A clear patch of less than 3 x 3 that does not lead outside is camouflage.
    ground = flood(either(outside, erode(clear, width, 1, NONE)), clear, width, rules.reach)

    seeds = to_words(flags, np.uint8(STRONG | SPECK))  # each piece that is left needs one of its own
    runs = find_runs(invert(ground, width))
    labels, sums = label_runs(runs, np.bool_(True)), np.zeros((2, len(runs)), np.int64)
    areas, seeded = sums[0], sums[1]
    for i in range(len(runs)):
        areas[labels[i]] += runs[i, 2] - runs[i, 1]
        seeded[labels[i]] += count_set(seeds, runs[i])
    for i in range(len(runs)):
        if seeded[labels[i]] and areas[labels[i]] >= smallest:
            fill_run(out, runs[i])
