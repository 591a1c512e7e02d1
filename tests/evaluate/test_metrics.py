"""Counts, measures and the reading of data sets, on pictures small enough to count by hand."""

import math
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
import pytest

from bgsep.errors import InputError
from bgsep.evaluate.dataset import GroundTruth, find_sequences
from bgsep.evaluate.metrics import Counts, measure_background
from bgsep.evaluate.scoring import COLOURS, draw_errors, worst_numbers
from bgsep.video.source import Size

LABELS = np.array([[0, 50, 85, 170, 255, 255]] * 2, np.uint8)
MASK = np.array([[255, 255, 255, 255, 255, 255], [0, 0, 0, 0, 0, 255]], np.uint8)
SIZE = Size.of(LABELS)


@pytest.fixture
def sequence(tmp_path):
    (tmp_path / "groundtruth").mkdir()
    for number in range(4):
        cv2.imwrite(str(tmp_path / f"groundtruth/CAVIAR1_{number:06}.png"), LABELS)
    return find_sequences(tmp_path)[0]


def test_shadows_are_background_and_the_other_greys_are_not_scored():
    assert Counts.of(MASK, LABELS) == Counts(tp=3, fp=2, fn=1, tn=2)


def test_levels_that_are_no_label_are_counted():
    assert Counts.of(MASK[:1, :2], np.array([[1, 254]], np.uint8)) == Counts(fp=1, strange=2)


def test_the_seven_measures():
    measures = (Counts(tp=6, fp=1) + Counts(fp=3, fn=2, tn=28)).measures
    assert measures == pytest.approx((6 / 8, 28 / 32, 4 / 32, 2 / 8, 15, 6 / 10, 2 / 3))


def test_a_share_of_nothing_is_zero():
    assert Counts(tn=5).measures == (0, 1, 0, 0, 0, 0, 0)


def test_the_background_measures():
    truth = np.full((10, 10), 100, np.uint8)
    background = truth.copy()
    background[:3, :4] = 79  # 12 errors, of which 2 have four neighbours that are errors too
    background[6:9, 6:9] = 120  # off by exactly 20, which is no error
    psnr = 10 * math.log10(255**2 / ((12 * 21**2 + 9 * 20**2) / 100))
    assert measure_background(background, truth) == pytest.approx((psnr, 4.32, 12, 2))


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "I;16"])
def test_masks_of_every_kind_give_the_same_labels(sequence, mode):
    if mode == "P":
        levels, indices = np.unique(LABELS, return_inverse=True)
        picture = PIL.Image.fromarray(indices.reshape(LABELS.shape).astype(np.uint8))
        picture.putpalette(np.repeat(levels, 3).tobytes())
    elif mode == "I;16":
        picture = PIL.Image.fromarray(LABELS.astype(np.uint16) * 257)
    else:
        picture = PIL.Image.fromarray(LABELS).convert(mode)
    picture.save(sequence.groundtruth / "CAVIAR1_000002.png")
    assert np.array_equal(GroundTruth(sequence).labels(2, SIZE), LABELS)


@pytest.mark.parametrize(("text", "scored"), [(None, [0, 1, 2, 3]), ("1 2\r\n", [1, 2]), ("2 4", [2, 3])])
def test_the_temporal_roi_includes_both_ends(sequence, text, scored):
    if text:
        (sequence.path / "temporalROI.txt").write_text(text)
    assert list(GroundTruth(sequence).files) == scored


@pytest.mark.parametrize(("text", "cause"), [("", "two numbers"), ("1 x", "two numbers"), ("7 9", "no mask")])
def test_a_useless_temporal_roi_is_an_error(sequence, text, cause):
    (sequence.path / "temporalROI.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        GroundTruth(sequence)


def test_a_region_of_another_size_is_scaled(sequence):
    cv2.imwrite(str(sequence.path / "ROI.bmp"), np.array([[0, 255, 255]], np.uint8))
    truth = GroundTruth(sequence)
    assert Counts.of(MASK, truth.labels(0, SIZE)) == Counts(tp=3, fn=1)
    assert truth.warnings == ["ROI.bmp is 3x1, and was scaled to the frames' 6x2."]


def test_a_mask_of_another_size_is_an_error(sequence):
    with pytest.raises(InputError, match="is 6x2, but the frames are 12x4"):
        GroundTruth(sequence).labels(0, Size(12, 4))


def test_two_masks_of_one_frame_are_an_error(sequence):
    cv2.imwrite(str(sequence.groundtruth / "gt1.png"), LABELS)
    with pytest.raises(InputError, match="both frame 1"):
        GroundTruth(sequence)


@pytest.mark.parametrize(
    ("root", "names"),
    [
        ("", ["a/x", "a/y", "b/x"]),
        ("set", ["a/x", "a/y", "b/x"]),
        ("set/a", ["a/x", "a/y"]),
        ("set/b/x", ["b/x"]),
    ],
)
def test_a_data_set_a_category_or_a_sequence(tmp_path, monkeypatch, root, names):
    for name in ("b/x", "a/y", "a/x", ".hidden/x"):
        (tmp_path / "set" / name / "input").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / root)
    assert [str(sequence) for sequence in find_sequences(Path())] == names


def test_two_sequences_of_one_name_are_an_error(tmp_path):
    for year in ("2012", "2014"):
        (tmp_path / year / "a/x/input").mkdir(parents=True)
    with pytest.raises(InputError, match="both a/x"):
        find_sequences(tmp_path)


def test_the_worst_frames_are_of_different_moments():
    wrong = {0: 0, 40: 8, 41: 9, 42: 7, 70: 2, 100: 0}
    assert worst_numbers({number: Counts(fp=count) for number, count in wrong.items()}) == [41, 70]


def test_each_kind_of_pixel_has_its_colour():
    kinds = {colour[::-1]: kind for kind, colour in COLOURS.items()}
    assert [[kinds[tuple(pixel)] for pixel in row] for row in draw_errors(MASK, LABELS).tolist()] == [
        ["false", "false", "not scored", "not scored", "found", "found"],
        ["background", "background", "not scored", "not scored", "missed", "found"],
    ]
