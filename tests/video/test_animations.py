"""Animated WebP, PNG, GIF and AVIF."""

import numpy as np
import PIL.features
import PIL.Image
import pytest
from clips import moving_square
from encoded import assert_alike, encode, images, times

from bgsep.span import Span
from bgsep.video.opening import open_source

FRAMES = moving_square(8)


def write(path, pictures=None, **options):
    first, *rest = pictures or [PIL.Image.fromarray(frame[..., ::-1]) for frame in FRAMES]
    first.save(path, save_all=True, append_images=rest, lossless=True, **options)
    return path


@pytest.mark.parametrize("suffix", ["webp", "png", "apng", "gif", "avif"])
def test_every_frame_at_its_rate(tmp_path, suffix):
    if suffix == "avif" and "avif" not in PIL.features.get_supported_modules():
        pytest.skip("this Pillow cannot write AVIF")
    source = open_source(write(tmp_path / f"clip.{suffix}", duration=50))
    assert_alike(images(source), FRAMES)
    assert times(source) == pytest.approx(np.arange(8) / 20)
    assert (source.fps, source.warnings) == (pytest.approx(20), [])


@pytest.mark.parametrize("name", ["clip.webp", "clip.png"])
class TestWebpAndPng:
    def test_a_part_follows_the_durations(self, tmp_path, name):
        path = write(tmp_path / name, duration=[100, 100, 100, 500, 100, 100, 100, 3000])
        part = open_source(path, span=Span(0.2, 1))
        np.testing.assert_array_equal(images(part), FRAMES[2:6])
        assert [part.fps, *times(part)] == pytest.approx([10, 0, 0.1, 0.6, 0.7])

    def test_no_durations_means_no_rate(self, tmp_path, name):
        source = open_source(write(tmp_path / name, duration=0), fallback_fps=4)
        assert times(source) == pytest.approx(np.arange(8) / 4)

    def test_cut_short(self, tmp_path, name, capfd):
        path = write(tmp_path / name, duration=50)
        path.write_bytes(path.read_bytes()[:-150])
        source = open_source(path)
        found = images(source)
        assert 3 < len(found) < 8
        np.testing.assert_array_equal(found, FRAMES[: len(found)])
        assert source.warnings
        assert capfd.readouterr().err == ""


def test_a_pngs_cover_picture_is_not_a_frame(tmp_path):
    pictures = [PIL.Image.fromarray(frame[..., ::-1]) for frame in [255 - FRAMES[0], *FRAMES]]
    source = open_source(write(tmp_path / "clip.png", pictures, default_image=True, duration=40))
    np.testing.assert_array_equal(images(source), FRAMES)
    assert source.warnings == []


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGBA", "1"])
def test_pngs_of_other_colour_types(tmp_path, mode):
    pictures = [PIL.Image.fromarray(frame[..., ::-1]).convert(mode) for frame in FRAMES]
    found = images(open_source(write(tmp_path / "clip.png", pictures)))
    np.testing.assert_array_equal(
        found, [np.asarray(picture.convert("RGB"))[..., ::-1] for picture in pictures]
    )


def test_a_deep_png_keeps_its_narrow_band(tmp_path):
    frames = [7000 + frame[..., 0].astype(np.uint16) for frame in FRAMES]
    path = encode(tmp_path / "clip.apng", frames, "apng", "gray16be", "gray16le")
    found = np.array(images(open_source(path)))[..., 0]
    assert np.corrcoef(found.ravel(), np.ravel(frames))[0, 1] > 0.999
