"""The refiner's Numba twins against their definitions, and the sheet that both work on."""

import numpy as np
import pytest
import torch

from bgsep.kernels.cpu import refiner as twin
from bgsep.kernels.network import LAYERS, NEUTRAL, TILE
from bgsep.kernels.reference import refiner as definition
from bgsep.stages.crops import Crop, Sheet, crops_around

HEIGHT, WIDTH = 90, 120
CROPS = [
    Crop(1, 64, 96, np.ones((2, 2), bool)),  # It reaches beyond the frame.
    Crop(2, 0, 0, np.array([[1, 0, 0], [1, 1, 1], [0, 0, 1]], bool)),
    Crop(3, 0, 48, np.ones((1, 1), bool)),
    Crop(1, 16, 0, np.ones((1, 7), bool)),
]


def random_weights():
    generator, weights = np.random.default_rng(1), {}
    for name, (inputs, outputs, size, _) in LAYERS.items():
        spread = (1 / (inputs * size * size)) ** 0.5
        weights[name] = generator.normal(0, spread, (outputs, inputs, size, size)).astype(np.float32)
        weights[f"{name}.bias"] = generator.normal(0, 0.1, outputs).astype(np.float32)
    return weights


def verdicts(kernels, place, crops, rank=4):
    generator, samples = np.random.default_rng(0), HEIGHT * WIDTH * 3 // 2
    mask = (generator.random((HEIGHT, WIDTH)) > 0.5) * np.uint8(255)
    sheet = Sheet(crops, [crop.shrunk(mask) for crop in crops])
    noise, unrest, flicker = generator.random((3, HEIGHT // 2, WIDTH // 2), np.float32)
    arrays = {
        "planes": generator.integers(0, 256, samples, np.uint8),
        "basis": generator.uniform(-20, 120, (rank, samples)).astype(np.float32),
        "coefficients": np.float32([*[1, 0.2, 0, -0.1][:rank], 0.05, 0.1, -0.2, 0.03, -0.04]),
        "levels": np.float32([90, 30]),
    }
    arrays |= {
        "noise": noise,
        "unrest": unrest,
        "flicker": flicker,
        "places": sheet.places,
        "mask": sheet.mask,
    }
    given = {name: place(array) for name, array in arrays.items()}
    features = kernels.describe_tiles(**given, height=HEIGHT, width=WIDTH)
    weights = kernels.prepared(random_weights(), place)
    return sheet, np.asarray(kernels.judge_tiles(features=features, weights=weights, places=given["places"]))


@pytest.mark.parametrize("rank", [1, 4])
def test_the_twins_give_the_definitions_verdicts_whatever_lay_in_their_memory(rank, monkeypatch):
    for module in (twin.features, twin.layers):
        monkeypatch.setattr(module, "aligned", lambda *shape: np.full(shape, np.nan, np.float32))
    sheet, expected = verdicts(definition, torch.from_numpy, CROPS, rank)
    _, found = verdicts(twin, np.asarray, CROPS, rank)
    is_used = np.kron(sheet.places[..., 2], np.ones((TILE, TILE))) > 0
    assert expected[is_used].std() > 5
    assert np.abs(np.subtract(found, expected, dtype=int)).max() <= 1
    assert (found[~is_used] == NEUTRAL).all()


def test_a_crops_verdicts_do_not_depend_on_what_shares_its_sheet():
    sheet, together = verdicts(twin, np.asarray, CROPS)
    for crop, box in zip(CROPS, sheet.boxes, strict=True):
        own, alone = verdicts(twin, np.asarray, [crop])
        assert np.array_equal(alone[own.boxes[0]], together[box])


def test_each_thing_is_looked_at_on_its_own_scale_and_a_fragment_on_that_of_its_whole():
    mask = np.zeros((1080, 1920), np.uint8)
    mask[100:580, 100:340] = mask[300:350, 360:400] = mask[900:910, 1500:1510] = 255
    large, small = crops_around(mask)
    assert (large.step, small.step) == (8, 1)
    assert np.count_nonzero(large.part_of(mask)) == 480 * 240 + 50 * 40
    assert np.count_nonzero(small.part_of(mask)) == 100
