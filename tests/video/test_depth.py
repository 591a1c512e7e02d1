"""Video and stills of more than 8 bits."""

import numpy as np
import pytest
from clips import ground, moving_square, square_mask, write_still, write_stills
from encoded import assert_alike, encode, images

from bgsep.span import Span
from bgsep.video.opening import open_source, read_picture

SCENE = 7000 + 3 * ground()[..., 0].astype(np.uint16)
# A warm square that comes only in the second half.
THERMAL = [SCENE + (square_mask(index) > 0) * np.uint16(600 * (index >= 10)) for index in range(20)]


@pytest.fixture(params=["mkv", "png", "tif"])
def write(request, tmp_path):
    def write(frames):
        if request.param == "mkv":
            return encode(tmp_path / "clip.mkv", frames, "ffv1", "gray16le", "gray16le")
        (tmp_path / "stills").mkdir()
        for number, frame in enumerate(frames):
            write_still(tmp_path / "stills" / f"{number}.{request.param}", frame)
        return tmp_path / "stills"

    return write


def test_a_narrow_band_is_stretched_by_one_mapping(write):
    found = np.array(images(open_source(write(THERMAL))))[..., 0]
    assert len(np.unique(found[0])) > 30
    assert (found[:, 40:] == found[0, 40:]).all()
    warm = found[15][square_mask(15) > 0]
    assert found[0].max() + 80 < warm.min() < warm.max() < 255


def test_a_blank_first_frame_and_stuck_pixels_do_not_widen_the_band(write):
    frames = np.array(THERMAL)
    frames[:, 5, 5], frames[:, 9, 9], frames[0] = 0, 65535, 0
    assert len(np.unique(images(open_source(write(frames)))[1])) > 30


def test_a_part_has_the_levels_of_the_whole(write):
    path = write(THERMAL)
    part = open_source(path, 10, span=Span(0.2, 0.5))
    np.testing.assert_array_equal(images(part), images(open_source(path))[2:5])


def test_a_plate_takes_the_levels_of_the_input(write, tmp_path):
    path, plate = write(THERMAL), write_still(tmp_path / "plate.png", SCENE)
    np.testing.assert_array_equal(read_picture(plate, levels_of=path), read_picture(path))


def test_a_picture_that_uses_its_range_is_left_as_it_is(write):
    grey = [frame[..., 0] for frame in moving_square(3)]
    found = images(open_source(write([frame * np.uint16(257) for frame in grey])))
    np.testing.assert_array_equal(np.array(found)[..., 0], grey)


def test_a_narrow_band_of_twelve_bits(tmp_path):
    frames = [(frame - 6000) * np.uint16(16) for frame in THERMAL]
    source = open_source(encode(tmp_path / "clip.mkv", frames, "ffv1", "gray12le", "gray16le"))
    assert np.ptp(images(source)[15]) > 150


def test_sixteen_bit_colour_stills(tmp_path):
    frames = moving_square(3)
    source = open_source(write_stills(tmp_path / "stills", [frame * np.uint16(257) for frame in frames]))
    np.testing.assert_array_equal(images(source), frames)


def test_temperatures_as_floats(tmp_path):
    celsius = (THERMAL[15].astype(np.float32) - 7300) / 50
    celsius[0, 0] = np.nan
    found = read_picture(write_still(tmp_path / "celsius.tif", celsius))
    assert_alike([found], [read_picture(write_still(tmp_path / "counts.tif", THERMAL[15]))], levels=1)
