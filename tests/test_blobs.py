"""The passes over runs, against OpenCV's plain way of doing the same."""

import cv2
import numpy as np
import pytest

from bgsep.kernels import blobs
from bgsep.kernels.evidence import CLEAR, FIRED, MARKED, SHADE, SPECK, STRONG, WEAK

each_shape = pytest.mark.parametrize("shape", [(2, 2), (9, 8), (40, 63), (33, 64)])
each_density = pytest.mark.parametrize("density", [0, 0.3, 0.6, 1])


def random_bits(shape, density, seed=0):
    return (np.random.default_rng(seed).random(shape) < density).astype(np.uint8)


@each_shape
@each_density
def test_seeded_keeps_the_blobs_with_a_seed_and_an_outline(shape, density):
    weak, strong, speck, marked = (random_bits(shape, x, n) for n, x in enumerate([density, 0.02, 0.2, 0.5]))
    _, labels = cv2.connectedComponents(weak)
    area, strongs, specks, marks = (
        np.bincount(labels.ravel(), x.ravel()) for x in (weak, strong, speck, marked)
    )
    kept = ((strongs > 0) | (specks >= 3)) & (marks >= np.sqrt(area))
    found = blobs.seeded(weak * WEAK | strong * STRONG | speck * SPECK | marked * MARKED, 3, 1.0)
    assert np.array_equal(found, 255 * weak * kept[labels])


@each_shape
@each_density
def test_fill_holes(shape, density):
    mask = 255 * random_bits(shape, density)
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    expected = cv2.drawContours(mask.copy(), outlines, -1, 255, cv2.FILLED)
    blobs.fill_holes(mask)
    assert np.array_equal(mask, expected)


def test_upright_drops_small_things_side_shadows_and_real_holes_only():
    grades = np.zeros((30, 60), np.uint8)
    grades[2:22, 2:12] = grades[25:27, 2:4] = FIRED
    grades[18:22, 12:30] = grades[2:22, 40:50] = grades[18:22, 50:58] = FIRED | SHADE
    grades[5:8, 5:8] = grades[12:14, 5:9] = CLEAR
    expected = (grades > 0) * np.uint8(255)
    objects = expected.copy()
    expected[25:27, 2:4] = expected[18:22, 12:30] = expected[5:8, 5:8] = 0
    assert np.array_equal(blobs.upright(objects, grades, 5.0, 0.45, 0.75, 0.1), expected)


@each_shape
@pytest.mark.parametrize("scale", [1, 3])
def test_cells_become_pixels_and_the_pixels_are_kept(shape, scale):
    cells, core, weak = (random_bits(shape, x, n) for n, x in enumerate([0.7, 0.3, 0.8]))
    large_cells, large_core, large_weak = (x.repeat(scale, 0).repeat(scale, 1) for x in (cells, core, weak))
    detail = random_bits(large_cells.shape, 0.6)
    rough = large_cells & (large_core | detail & large_weak)
    neighbours = cv2.boxFilter(rough, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
    expected = (large_cells & (large_core | (neighbours + rough > 4)))[:-1, :-1]

    votes, mask = np.zeros(np.add(detail.shape, 2), np.uint8), np.zeros(expected.shape, np.uint8)
    runs = blobs.to_pixels(cells, core, weak * WEAK, detail, scale, votes, mask)
    assert np.array_equal(mask, 255 * expected)
    assert not votes.any()

    frame = np.random.default_rng(0).integers(1, 256, (*mask.shape, 3), np.uint8)
    blobs.unpack(blobs.pack(frame, runs), runs, mask, picture := np.zeros_like(frame))
    assert np.array_equal(picture, frame * expected[..., None])
