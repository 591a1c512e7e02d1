"""The soft edge and the unmixed colour, against true coverage."""

import cv2
import numpy as np
import pytest
from make_pictures import sample_frames
from parking_lot import FPS, ParkingLot
from scenes import crossing, expose, ground

import bgsep
from bgsep import result as result_module
from bgsep.matte import Patches, cut_out

COLOUR = np.array([200, 40, 230])


def discs(centres=((50, 40), (110, 44), (157, 100), (3, 2))):
    """A frame, its background and the true coverage. Some of the discs are cut by the frame's edge."""
    fine = np.zeros((120 * 8, 160 * 8), np.float32)
    for x, y in centres:
        cv2.circle(fine, (8 * x, 8 * y), 100, 1, -1)
    coverage = cv2.GaussianBlur(cv2.resize(fine, (160, 120), interpolation=cv2.INTER_AREA), (0, 0), 0.5)
    lawn = ground() * (0.3, 1, 0.3)
    frame = coverage[..., None] * COLOUR + (1 - coverage[..., None]) * lawn
    return expose(frame, 0, noise=1), expose(lawn, 1, noise=0), coverage


def hard(coverage, least=0.5):
    return (coverage >= least) * np.uint8(255)


class RecordsCoverage(ParkingLot):
    def _compose(self, movers):
        picture, self.coverage = super()._compose(movers)
        return picture, self.coverage


@pytest.mark.slow
def test_on_the_sample_alpha_errs_a_third_less_than_the_mask_along_the_edges():
    frames, scene, errors = list(sample_frames()), RecordsCoverage(), np.zeros(2)
    separator = bgsep.Separator(fps=FPS, device="cpu")
    separator.read_ahead(frames)
    for index, frame in enumerate(frames):
        result = separator.apply(frame)
        if index % 20 == 0:
            # The edges are the two pixels on either side of the true outline.
            edges = cv2.morphologyEx(scene.shot(index).mask, cv2.MORPH_GRADIENT, np.ones((5, 5))) > 0
            truth = scene.coverage[edges, 0]
            errors += [np.abs(layer[edges] / 255 - truth).sum() for layer in (result.alpha, result.mask)]
    assert errors[0] < 2 / 3 * errors[1]


@pytest.mark.parametrize("least", [0.02, 0.5, 0.9], ids=["fat", "true", "thin"])
@pytest.mark.parametrize("is_grey", [False, True], ids=["colour", "grey"])
def test_alpha_follows_the_coverage_wherever_the_mask_ends(least, is_grey):
    frame, background, coverage = discs()
    if is_grey:
        frame, background = frame[..., 2].copy(), background[..., 2].copy()
    mask = hard(coverage, least)
    alpha = cut_out(frame, background, mask)[..., 3]
    assert np.abs(alpha / 255 - coverage).sum() < 0.6 * np.abs(mask / 255 - coverage).sum()
    assert (alpha[coverage > 0.999].min(), alpha[coverage < 0.001].max()) == (255, 0)


def test_no_fringe_of_the_old_ground_is_left():
    frame, background, coverage = discs()
    cutout = cut_out(frame, background, hard(coverage, 0.1))
    alpha = cutout[..., 3] / 255

    def fringe(picture):
        return (np.abs(picture - COLOUR).max(2) * alpha)[(alpha > 0) & (alpha < 1)].mean()

    assert fringe(cutout[..., :3]) < min(10, fringe(frame) / 3)
    np.testing.assert_array_equal(cutout[alpha == 1, :3], frame[alpha == 1])
    assert not cutout[alpha == 0].any()


def test_a_thing_as_grey_as_its_ground_keeps_its_mask():
    mask, grey = hard(cv2.GaussianBlur(discs([(50, 40)])[2], (0, 0), 2)), np.full((120, 160, 3), 90, np.uint8)
    np.testing.assert_array_equal(cut_out(grey, grey, mask)[..., 3] > 127, mask > 0)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (30, 40)])
@pytest.mark.parametrize("level", [0, 255])
def test_an_empty_or_a_full_mask_is_its_own_alpha(shape, level):
    mask, frame = np.full(shape, level, np.uint8), np.full((*shape, 3), 200, np.uint8)
    np.testing.assert_array_equal(bgsep.Result(frame, mask, lambda: frame // 2).alpha, mask, strict=True)


def test_the_patches_hold_all_that_the_matte_reads():
    frame, background, coverage = discs()
    mask = hard(coverage)
    patches = Patches.of(frame, mask)
    assert sum(pixels.size for pixels in patches.pixels) < frame.size / 3
    np.testing.assert_array_equal(
        *(cut_out(x, background, mask) for x in (frame, patches.draw_on(0 * frame, mask | 255)))
    )


def test_alpha_is_lazy_and_outlives_the_frames_buffer(monkeypatch):
    frames, separator, calls = crossing(25)[0], bgsep.Separator(device="cpu"), []
    monkeypatch.setattr(result_module, "cut_out", lambda *given: calls.append(1) or cut_out(*given))
    buffer = np.empty_like(frames[0])
    for frame in frames:
        buffer[:] = frame
        result = separator.apply(buffer)
    buffer[:] = 0
    assert (result.mask.any(), calls) == (True, [])
    np.testing.assert_array_equal(result.cutout, cut_out(frames[-1], result.background, result.mask))
    np.testing.assert_array_equal(result.alpha, result.cutout[..., 3])
    assert calls == [1]
