"""The video with alpha."""

import shutil
from contextlib import closing
from pathlib import Path

import av
import numpy as np
import pytest

from bgsep.errors import OutputError
from bgsep.video.source import Size
from bgsep.video.writing.sinks import ProResSink


def picture(width=51, height=37, colour=(40, 120, 200)):
    alpha = np.linspace(0, 255, width).round().astype(np.uint8)
    return np.dstack([np.full((height, width, 3), colour, np.uint8), np.tile(alpha, (height, 1))])


def write(path, images, times):
    with closing(ProResSink(path, Size.of(images[0]), fps=10)) as sink:
        for image, time_s in zip(images, times, strict=True):
            sink.write(image, time_s)
    return sink


def read(path):
    with av.open(str(path)) as file:
        return list(file.decode(video=0))


@pytest.mark.parametrize("size", [(51, 37), (2, 1), (1280, 16)])
def test_colour_alpha_size_and_times_are_kept(tmp_path, size):
    images = [picture(*size, colour) for colour in [(255, 0, 0), (0, 255, 0), (0, 0, 0), (40, 120, 200)]]
    times = [0, 0.1, 0.25, 9]
    sink = write(tmp_path / "a.mov", images, times)
    frames = read(tmp_path / "a.mov")
    decoded = np.array([frame.to_ndarray(format="bgra") for frame in frames])
    np.testing.assert_allclose(decoded.astype(int), images, atol=2)
    assert (decoded[..., 0, 3].max(), decoded[..., -1, 3].min()) == (0, 255)
    assert [frame.time for frame in frames] == pytest.approx(times)
    assert (sink.frames, sink.warnings) == (4, [])


def test_it_is_an_indexed_quicktime_file_of_prores_4444(tmp_path):
    write(tmp_path / "a.mov", [picture()] * 20, np.arange(20) / 10)
    with av.open(str(tmp_path / "a.mov")) as file:
        video = file.streams.video[0]
        assert (file.metadata["major_brand"], video.codec_context.codec_tag) == ("qt  ", "ap4h")
        assert (video.frames, video.average_rate, video.codec_context.colorspace) == (20, 10, 1)


def test_it_plays_if_the_process_is_killed(tmp_path):
    with closing(ProResSink(tmp_path / "a.mov", Size.of(picture()), fps=10, threads=1)) as sink:
        for index in range(35):
            sink.write(picture(), index / 10)
        shutil.copy(tmp_path / "a.mov", tmp_path / "killed.mov")
    assert len(read(tmp_path / "killed.mov")) == 30


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_named():
    with pytest.raises(OutputError, match="No space left"):
        write(Path("/dev/full"), [picture()], [0])
