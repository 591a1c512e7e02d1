"""HDR and wide-gamut video, made here from an ordinary scene by the standards' own figures."""

import cv2
import numpy as np
import pytest
from encoded import encode, images

from bgsep.span import Span
from bgsep.video.opening import open_source

SDR, PQ, HLG = 1, 16, 18
BT709, UNSET, BT2020, P3 = 1, 2, 9, 12
FROM_BT709 = {
    BT2020: [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]],
    P3: [[0.8225, 0.1775, 0], [0.0332, 0.9668, 0], [0.0171, 0.0724, 0.9105]],
    BT709: np.eye(3),
}
WEIGHTS = {6: (0.299, 0.114), 9: (0.2627, 0.0593)}
SCENE = np.array(
    [(170, 60, 50), (60, 150, 70), (50, 70, 160), (180, 140, 115), (118,) * 3, (20,) * 3, (0,) * 3]
)
LIGHT = np.where(SCENE > 10, ((SCENE / 255 + 0.055) / 1.055) ** 2.4, 0)


def signal_of(light, transfer):
    if transfer == PQ:
        power = (light * 203 / 10_000) ** 0.1593017578125
        return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375
    if transfer == HLG:
        scene = light * 0.265
        bright = 0.17883277 * np.log(np.maximum(12 * scene - 0.28466892, 1e-9)) + 0.55991073
        return np.where(scene <= 1 / 12, np.sqrt(3 * scene), bright)
    return np.maximum(1.055 * light ** (1 / 2.4) - 0.055, 0)


def write_patches(path, light, transfer, primaries, bits=10, matrix=9, codec="libx264"):
    """Three frames with a patch of 16 by 16 pixels for each colour."""
    red, green, blue = signal_of(
        light @ np.transpose(FROM_BT709.get(primaries, FROM_BT709[BT2020])), transfer
    ).T
    of_red, of_blue = WEIGHTS.get(matrix, WEIGHTS[9])
    luma = of_red * red + (1 - of_red - of_blue) * green + of_blue * blue
    yuv = [
        16 + 219 * luma,
        128 + 112 * (blue - luma) / (1 - of_blue),
        128 + 112 * (red - luma) / (1 - of_red),
    ]
    planes = [np.tile(plane.repeat(side), side) for plane, side in zip(yuv, (16, 8, 8), strict=True)]
    samples = np.rint(np.concatenate(planes) * 2 ** (bits - 8)).astype(np.uint8 if bits == 8 else np.uint16)

    def tag(stream):
        context = stream.codec_context
        context.colorspace, context.color_trc, context.color_primaries = matrix, transfer, primaries

    pixels = "yuv420p" if bits == 8 else "yuv420p10le"
    return encode(path, [samples.reshape(24, -1)] * 3, codec, pixels, pixels, tag)


def patches(source):
    return images(source)[-1][8, 8::16, ::-1].astype(int)


@pytest.mark.parametrize(
    ("transfer", "primaries", "bits", "matrix", "codec", "suffix"),
    [
        (HLG, BT2020, 10, 9, "libx265", "mov"),
        (PQ, BT2020, 10, 9, "libx265", "mp4"),
        (PQ, P3, 10, 9, "ffv1", "mkv"),
        (HLG, UNSET, 10, UNSET, "ffv1", "mkv"),
        (HLG, BT2020, 8, 6, "libx264", "mp4"),
        (SDR, P3, 8, 6, "libx264", "mov"),
        (SDR, BT2020, 8, 6, "libx264", "mp4"),
        (SDR, BT2020, 10, 9, "libx264", "ts"),
    ],
)
def test_the_scene_comes_back_with_or_without_a_start(
    tmp_path, transfer, primaries, bits, matrix, codec, suffix
):
    path = write_patches(tmp_path / f"clip.{suffix}", LIGHT, transfer, primaries, bits, matrix, codec)
    found = patches(open_source(path))
    np.testing.assert_allclose(found, SCENE, atol=4 if bits == 10 else 6)
    np.testing.assert_array_equal(patches(open_source(path, span=Span(0.1))), found)


@pytest.mark.parametrize("transfer", [HLG, PQ])
def test_highlights_are_rolled_off_and_not_clipped(tmp_path, transfer):
    light = np.outer([0.5, 1, 2, 3.7], np.ones(3))
    found = patches(open_source(write_patches(tmp_path / "clip.mkv", light, transfer, BT2020, codec="ffv1")))
    assert (np.diff(found, axis=0) >= 3).all()
    assert found[1].min() > 215 and np.ptp(found, axis=1).max() <= 1


def test_an_opencv_with_no_deep_tables_gives_the_same_colours(tmp_path, monkeypatch):
    def refuse(*_):
        raise cv2.error

    source = open_source(write_patches(tmp_path / "clip.mkv", LIGHT, PQ, BT2020, codec="ffv1"))
    expected = images(source)
    monkeypatch.setattr(cv2, "LUT", refuse)
    np.testing.assert_array_equal(images(source), expected)
