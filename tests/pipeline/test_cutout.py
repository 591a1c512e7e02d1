"""The output `cutout`: its writer, and whole runs."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import av
import numpy as np
import pytest
from clips import BrightIsForeground, ground, moving_square, read_stills, snapshot, square_mask, write_video

import bgsep
from bgsep.batch.inputs import why_not_footage
from bgsep.cli import main
from bgsep.outputs.places import Format
from bgsep.outputs.table import OUTPUTS
from bgsep.outputs.writer import Context
from bgsep.pipeline.job import Job, Plan
from bgsep.pipeline.loop import each_separated, feed
from bgsep.video.opening import open_source


def read_movie(path):
    with av.open(str(path)) as file:
        frames = list(file.decode(video=0))
    return [frame.to_ndarray(format="bgra") for frame in frames], [frame.time for frame in frames]


@pytest.mark.parametrize("file_format", Format)
def test_each_frame_is_stored_with_its_alpha(tmp_path, file_format):
    clip = write_video(tmp_path / "clip.mkv", moving_square(4), times_ms=[0, 100, 250, 900])
    job = Job(input=clip, output=tmp_path, config=bgsep.load_config(), format=file_format)
    source, path = open_source(clip), tmp_path / "cutout"
    with closing(
        OUTPUTS["cutout"].open(path, Context(source=source, config=job.config, format=job.format))
    ) as writer:
        feed(each_separated(source, BrightIsForeground(), Plan()), writer.write)
    assert (writer.frames_kept, list(writer.warnings)) == (4, [])
    if file_format is Format.PNG:
        pictures = np.array(read_stills(path))
    else:
        pictures, times = map(np.array, read_movie(path))
        assert times == pytest.approx([0, 0.1, 0.25, 0.9])
    masks = np.array([square_mask(index) for index in range(4)])
    np.testing.assert_array_equal(pictures[..., 3], masks)
    np.testing.assert_allclose(pictures[masks > 0, :3], 240, atol=4)


@pytest.mark.slow
def test_what_fitted_on_a_full_disk_stays_readable(tmp_path):
    pytest.importorskip("resource")
    script = """
import resource, sys
from contextlib import closing
from pathlib import Path
import numpy as np
from bgsep.errors import OutputError
from bgsep.video.writing.sinks import ProResSink
from bgsep.video.source import Size
resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
try:
    with closing(ProResSink(Path(sys.argv[1]), Size(32, 32), fps=10)) as sink:
        for index, noise in enumerate(np.random.default_rng(0).integers(0, 256, (200, 32, 32, 4), np.uint8)):
            sink.write(noise, index / 10)
except OutputError:
    print(sink.frames)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script, tmp_path / "a.mov"], capture_output=True)
    assert 10 <= len(read_movie(tmp_path / "a.mov")[0]) == int(done.stdout) < 200


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "clip.mkv", [ground()] * 20 + moving_square(8))


def cut_out(command, flags=""):
    return main([command, "clip.mkv", "-o", "out", "--method", "mog2", "--outputs", "cutout", *flags.split()])


@pytest.mark.parametrize("file_format", Format)
def test_a_baseline_cuts_out_the_square(desk, file_format):
    assert cut_out("run", f"--format {file_format}") == 0
    is_png = file_format is Format.PNG
    pictures = read_stills(Path("out/cutout")) if is_png else read_movie("out/cutout.mov")[0]
    assert len(pictures) == 28
    assert not pictures[19][..., 3].any()
    np.testing.assert_allclose(pictures[20][..., 3], square_mask(0), atol=64)
    np.testing.assert_allclose(pictures[20][22:30, 2:10, :3], 240, atol=4)


def test_overwrite_replaces_either_format_and_keeps_the_users_files(desk, tmp_path):
    assert cut_out("run", "--format png") == 0
    Path("out/cutout/mine.png").write_text("mine")
    before = snapshot(tmp_path)
    assert cut_out("run") == 1
    assert snapshot(tmp_path) == before
    assert cut_out("run", "--overwrite --max-frames 3") == 0
    assert len(read_movie("out/cutout.mov")[0]) == 3
    assert [file.name for file in Path("out/cutout").iterdir()] == ["mine.png"]
    assert cut_out("run", "--overwrite --format png --max-frames 1") == 0
    assert not Path("out/cutout.mov").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("file_format", "name"), [("mp4", "cutout.mov"), ("png", "cutout/000002.png")])
def test_a_batch_skips_it_until_it_is_lost(desk, file_format, name):
    flags = f"--jobs 1 --max-frames 3 --format {file_format}"
    assert cut_out("batch", flags) == 0
    (file,) = Path("out").glob(f"*/{name}")
    assert why_not_footage(file if file_format == "mp4" else file.parent) == "it is a result of bgsep"
    written = file.stat().st_mtime_ns
    assert cut_out("batch", flags) == 0
    assert file.stat().st_mtime_ns == written
    file.unlink()
    assert cut_out("batch", flags) == 0
    assert file.exists()
