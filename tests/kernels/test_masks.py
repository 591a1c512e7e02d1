"""The passes on the host, against OpenCV's plain way of doing the same."""

import cv2
import numpy as np
import pytest

from bgsep.kernels.masks import blobs, changes, edges, pruning
from bgsep.kernels.records import (
    CLEAR,
    FIRED,
    LIGHTLIKE,
    MARKED,
    SHADE,
    SPECK,
    STRONG,
    WEAK,
    Edges,
    Pruning,
    Stillness,
)

each_shape = pytest.mark.parametrize("shape", [(2, 2), (9, 8), (40, 63), (33, 64), (20, 150)])
each_density = pytest.mark.parametrize("density", [0, 0.3, 0.6, 1])


def random_bits(shape, density, seed=0):
    return (np.random.default_rng(seed).random(shape) < density).astype(np.uint8)


@each_shape
@each_density
def test_hysteresis_keeps_the_blobs_with_a_seed_and_an_outline(shape, density):
    weak, strong, speck, marked = (random_bits(shape, x, n) for n, x in enumerate([density, 0.02, 0.1, 0.5]))
    _, labels = cv2.connectedComponents(weak)
    area, strongs, specks, marks = (
        np.bincount(labels.ravel(), x.ravel()) for x in (weak, strong, speck, marked | speck)
    )
    kept = ((strongs > 0) | (specks >= 2)) & (area >= 6) & (marks >= np.sqrt(area) - 2)
    found = blobs.keep_seeded(weak * WEAK | strong * STRONG | speck * SPECK | marked * MARKED, 6)
    assert np.array_equal(found, 255 * weak * kept[labels])


@each_shape
@each_density
@pytest.mark.parametrize("radius", [0, 1, 3])
@pytest.mark.slow
def test_closing_bridges_gaps_and_fills_holes(shape, density, radius):
    mask = 255 * random_bits(shape, density ** (1 + 2 * radius))
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    bridged = mask | cv2.morphologyEx(mask, cv2.MORPH_CLOSE, square, borderValue=0)
    outlines, _ = cv2.findContours(bridged, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    assert np.array_equal(
        blobs.close_and_fill(mask, radius), cv2.drawContours(bridged, outlines, -1, 255, cv2.FILLED)
    )


@pytest.mark.parametrize("turns", range(4))
def test_prune_drops_small_things_shadows_gaps_and_crumbs_whichever_way_is_up(turns):
    flags = np.zeros((40, 90), np.uint8)
    flags[2:32, 2:22] = flags[35:37, 2:4] = flags[2:32, 62:86] = STRONG
    flags[20:32, 22:50] = flags[8:20, 68:80] = STRONG | SHADE | LIGHTLIKE  # a shadow, and a window
    flags[2:12, 22:50] = STRONG | SHADE
    flags[2:12:2, 22:50] |= LIGHTLIKE  # a grey part, which agrees only by chance
    flags[5:8, 5:8] = flags[12:14, 5:9] = flags[26:32, 10] = CLEAR  # a hole, camouflage and a gap
    flags[35:38, 20:30] = WEAK
    expected = (flags > 0) * np.uint8(255)
    objects = expected.copy()
    expected[35:] = expected[20:32, 22:50] = expected[5:8, 5:8] = expected[26:32, 10] = 0
    objects, flags, expected = (np.rot90(x, turns).copy() for x in (objects, flags, expected))
    assert np.array_equal(
        pruning.prune(objects, flags, 0 * flags, 5.0, Pruning(2.5, 3, 8, caster_share=0.15, see_through=0.7)),
        expected,
    )


def test_prune_drops_a_bright_patch_only_if_it_fades_out_and_lies_outside_a_body():
    flags = np.full((40, 120), CLEAR, np.uint8)
    flags[5:35, 40:70] = 0
    flags[9:31, 9:31] = flags[10:30, 84:88] = flags[10:30, 104:108] = STRONG | FIRED | MARKED
    flags[10:30, 10:30] = flags[10:30, 45:65] = flags[10:30, 88:104] = STRONG | FIRED | LIGHTLIKE
    expected = (flags & STRONG > 0) * np.uint8(255)
    objects = expected.copy()
    expected[:, 45:65] = 0
    assert np.array_equal(
        pruning.prune(objects, flags, 0 * flags, 5.0, Pruning(2.5, 3, 8, caster_share=0.15, see_through=0.7)),
        expected,
    )


@pytest.mark.parametrize("is_at_the_edge", [False, True])
def test_a_sharp_shadow_alone_is_a_thing_unless_it_comes_from_beyond_the_view(is_at_the_edge):
    flags, unseen = np.zeros((2, 50, 60), np.uint8)
    flags[9:41, 9:41] = MARKED
    flags[10:40, 10:40] = STRONG | FIRED | SHADE
    flags[10:40, 10:40] |= random_bits((30, 30), 0.65) * LIGHTLIKE
    unseen[:, :10] = 255 * is_at_the_edge
    rules = Pruning(2.5, 3, 8, caster_share=0.15, see_through=0.7)
    kept = pruning.prune((flags & STRONG > 0) * np.uint8(255), flags, unseen, 5.0, rules)
    assert kept.any() != is_at_the_edge


def test_a_dim_patch_is_added_only_if_its_outline_is_sharp():
    flags, objects = np.full((30, 80), CLEAR, np.uint8), np.zeros((30, 80), np.uint8)
    flags[4:26, 4:26] = SHADE | MARKED
    flags[5:25, 5:25] = flags[5:25, 50:70] = SHADE
    blobs.add_even_patches(objects, flags, False)
    assert objects[4:26, 4:26].all()
    assert np.count_nonzero(objects) == 22 * 22


@each_shape
@pytest.mark.parametrize("scale", [1, 3])
def test_cells_become_pixels_and_the_pixels_are_kept(shape, scale):
    cells, weak = random_bits(shape, 0.85), random_bits(shape, 0.8, 1)
    core = cv2.erode(cells, np.ones((3, 3), np.uint8))
    large_cells, large_core, large_weak = (x.repeat(scale, 0).repeat(scale, 1) for x in (cells, core, weak))
    detail = random_bits(large_cells.shape, 0.6)
    rough = large_cells & (large_core | detail & large_weak)
    neighbours = cv2.boxFilter(rough, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
    expected = (large_cells & (large_core | (neighbours + rough > 4)))[:-1, :-1]

    mask = np.zeros(expected.shape, np.uint8)
    runs = edges.to_pixels(cells, 1, weak * WEAK, detail, scale, 0, mask)
    assert np.array_equal(mask, 255 * expected)

    frame = np.random.default_rng(0).integers(1, 256, (*mask.shape, 3), np.uint8)
    edges.unpack(edges.pack(frame, runs), runs, mask, picture := np.zeros_like(frame))
    assert np.array_equal(picture, frame * expected[..., None])


@each_shape
def test_stillness_counts_up_under_the_mask_and_clears_elsewhere(shape):
    rng, objects = np.random.default_rng(0), random_bits(shape, 0.7)
    changed, before = random_bits(shape, 0.05, 1), rng.random(shape, np.float32) * 200
    counts = rng.integers(0, 5, (3, *shape), np.int32)
    still = cv2.boxFilter(changed, -1, (7, 7), normalize=False) <= 2
    rested = np.maximum(counts[2] + np.where(still, 2, -3), 0)
    expected = np.stack([counts[0] + 2, (counts[1] + 2) * still, rested]) * objects

    luma = before + np.where(changed, -11, 9).astype(np.float32)
    found = changes.count_stillness(objects, luma, before, Stillness(10.0, 7, 2, 3), 2, counts)
    assert np.array_equal(counts, expected)
    assert np.array_equal(found[0], 255 * still * objects)
    assert found[1:] == (expected[0].max(), expected[2].max())


def test_edges_count_as_replaced_only_where_they_are_new_standing_and_inside():
    background, other, passing = np.random.default_rng(0).random((3, 34, 82), np.float32) * 200
    luma, outside = other.copy(), np.zeros(background.shape, np.uint8)
    luma[:, :18] = background[:, :18] / 2  # the same edges, in less light
    luma[:, 18:34] = passing[:, 18:34]
    luma[:, 64:] = background[:, 64:] = 50
    outside[:16, 32:48] = 255
    found = changes.count_edges(luma, background, other, outside, Edges(16, 3.0, 0.5, 0.7, 2.0))
    assert found == (10, 7, 2, 3)


@pytest.mark.parametrize("sharp_sides", range(5))
@pytest.mark.parametrize("is_warped", [False, True])
def test_an_even_patch_is_judged_alike_whichever_way_it_is_turned(sharp_sides, is_warped):
    flags = np.zeros((70, 70), np.uint8)
    flags[20:50, 20:50] = SHADE
    for side in [np.s_[20:50, 19], np.s_[20:50, 50], np.s_[19, 20:50], np.s_[50, 20:50]][:sharp_sides]:
        flags[side] = MARKED
    for turned in (flags, flags.T.copy()):
        blobs.add_even_patches(cover := np.zeros_like(flags), turned, is_warped)
        assert cover.any() == (sharp_sides >= 4 - is_warped)
