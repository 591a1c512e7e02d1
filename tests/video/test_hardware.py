"""`--hardware-codecs` where NVIDIA's codecs cannot start, or give up midway."""

from itertools import islice

import av
import numpy as np
import pytest
from av.video.reformatter import VideoReformatter
from clips import moving_square, read_summary, read_video, write_video

from bgsep.cli import main
from bgsep.video import hardware
from bgsep.video.files.container import Container
from bgsep.video.files.source import FileSource


@pytest.fixture
def clip(tmp_path):
    return write_video(tmp_path / "clip.mp4", moving_square(8), codec="libx264")


def test_without_them_a_run_warns_once_of_each_and_writes_the_same(clip, tmp_path):
    usual, tried = tmp_path / "usual", tmp_path / "tried"
    command = ["run", str(clip), "--method", "mog2", "--device", "cuda:99"]  # No machine has that one.
    assert main([*command, "-o", str(usual)]) == main([*command, "-o", str(tried), "--hardware-codecs"]) == 0
    added = read_summary(tried)["warnings"][len(read_summary(usual)["warnings"]) :]
    assert [text.partition(" (")[0] for text in added] == [
        "NVDEC could not be used",
        "NVENC could not be used",
    ]
    for name in ("background.mp4", "foreground.mp4"):
        assert np.array_equal(read_video(tried / name)[0], read_video(usual / name)[0])


def test_the_cpu_goes_on_from_the_frame_at_which_nvdec_fails(clip, monkeypatch):
    def frames_from_gpu(container):
        for frame in islice(container.frames(1), 3):
            yield hardware.as_stored(frame.reformat(format="nv12"), VideoReformatter())
        with hardware.as_faults():
            raise av.ExternalError(1313558101, "Generic error")

    monkeypatch.setattr(hardware, "decoder_on", lambda gpu: None)
    monkeypatch.setattr(Container, "frames_from_gpu", frames_from_gpu)
    source = FileSource(clip, planar=True, gpu=0)
    for found, expected in zip(source.frames(), FileSource(clip, planar=True).frames(), strict=True):
        assert found.time_s == expected.time_s
        assert np.array_equal(found.image, expected.image)
    [warning] = source.warnings
    assert warning.startswith("NVDEC failed after 3 frames")


def test_nvdec_is_kept_from_colours_that_it_would_thin_out(tmp_path):
    [warning] = FileSource(write_video(tmp_path / "clip.mkv", moving_square(2)), gpu=0).warnings
    assert "only for 4:2:0" in warning


@pytest.mark.parametrize(
    ("logged", "cuda", "words"),
    [
        ("Driver does not support the required nvenc API version", "12.4", "required nvenc API"),
        (None, None, "cannot load NVIDIA's driver"),
        (None, "13.0", "FFmpeg says: Operation not permitted"),
    ],
)
def test_a_fault_quotes_ffmpeg_and_blames_only_a_driver_that_is_missing(monkeypatch, logged, cuda, words):
    def start():
        if logged:
            av.logging.log(av.logging.ERROR, "h264_nvenc", logged)
        raise av.error.PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(hardware.driver, "newest_cuda", lambda: cuda)
    with pytest.raises(hardware.HardwareFault, match=words), hardware.as_faults():
        start()
    assert av.logging.get_level() is None
