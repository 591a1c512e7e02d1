from contextlib import closing
from pathlib import Path

import av
import numpy as np
import pytest
from clips import moving_square, read_stills, read_video, square_mask

from bgsep.errors import OutputError
from bgsep.images import luma_psnr
from bgsep.video.source import Size
from bgsep.video.writing.sinks import Mp4Sink, PngSink


def write_mp4(path, images, times=None):
    with closing(Mp4Sink(path, Size.of(images[0]), fps=10)) as sink:
        for index, image in enumerate(images):
            sink.write(image, times[index] if times else index / 10)
    return path


def test_mp4_is_what_a_browser_plays(tmp_path):
    path = write_mp4(tmp_path / "out.mp4", moving_square(20))
    with av.open(str(path)) as file:
        stream = file.streams.video[0]
        codec = stream.codec_context
        assert (codec.name, codec.pix_fmt, codec.profile) == ("h264", "yuv420p", "High")
        assert (codec.colorspace, codec.color_range) == (6, 1)  # BT.601, limited
        assert (stream.frames, stream.average_rate, stream.duration * stream.time_base) == (20, 10, 2)
    assert path.read_bytes().index(b"moov") < path.read_bytes().index(b"mdat")


@pytest.mark.parametrize("size", [(64, 48), (1280, 720)])
def test_colours_survive_the_round_trip(tmp_path, size):
    colours = [(255, 0, 0), (0, 255, 0), (0, 0, 255), (0, 0, 0), (255, 255, 255), (40, 120, 200)]
    images = [np.full((size[1], size[0], 3), colour, np.uint8) for colour in colours]
    decoded, _ = read_video(write_mp4(tmp_path / "out.mp4", images))
    np.testing.assert_allclose([image.mean(axis=(0, 1)) for image in decoded], colours, atol=4)


@pytest.mark.parametrize(("size", "padded"), [((51, 37), (52, 38)), ((50, 37), (50, 38)), ((1, 1), (2, 2))])
def test_odd_sizes_are_padded_not_scaled(tmp_path, size, padded):
    image = moving_square(5)[4][: size[1], : size[0]]
    [decoded], _ = read_video(write_mp4(tmp_path / "out.mp4", [image]))
    assert Size.of(decoded) == padded
    assert luma_psnr(decoded[: size[1], : size[0]], image) > 33


@pytest.mark.parametrize(
    "times", [[0, 0.1, 0.2, 0.25, 1.5, 1.501, 4], [0, 0.1, 0.2, 0.3, 0.4, 0.5, 9], [0, 3000]]
)
def test_uneven_times_are_kept(tmp_path, times):
    _, decoded_times = read_video(write_mp4(tmp_path / "out.mp4", moving_square(len(times)), times))
    assert decoded_times == pytest.approx(times, abs=1e-4)
    with av.open(str(tmp_path / "out.mp4")) as file:
        assert file.duration / av.time_base == pytest.approx(times[-1] + 0.1, abs=1e-3)


def test_a_mask_can_be_recovered_from_mp4(tmp_path):
    masks = [square_mask(index) for index in range(5)]
    decoded, _ = read_video(write_mp4(tmp_path / "out.mp4", masks))
    np.testing.assert_array_equal(np.array(decoded)[..., 1] > 127, np.array(masks) > 0)


def test_png_is_lossless_and_numbered_from_one(tmp_path):
    images = [moving_square(1, 51, 37)[0], square_mask(0)]
    with closing(PngSink(tmp_path / "100%d")) as sink:
        for index, image in enumerate(images):
            sink.write(image, index)
    assert sorted(path.name for path in (tmp_path / "100%d").iterdir()) == ["000001.png", "000002.png"]
    for found, image in zip(read_stills(tmp_path / "100%d"), images, strict=True):
        np.testing.assert_array_equal(found, image, strict=True)


def test_an_unwritable_path_is_named(tmp_path):
    with pytest.raises(OutputError, match=r"Cannot write .*out\.mp4: No such file"):
        write_mp4(tmp_path / "missing" / "out.mp4", moving_square(3))
    with pytest.raises(OutputError, match=r"Cannot write .*mask"):
        PngSink(tmp_path / "missing" / "mask")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_named():
    with pytest.raises(OutputError, match="No space left"):
        write_mp4(Path("/dev/full"), moving_square(3))
