"""Stacks and patterns in a whole run, and the transparency of a region or a plate."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from clips import BrightIsForeground, moving_square, read_log, read_summary, snapshot, write_stills

from bgsep.cli import main
from bgsep.config import load_config
from bgsep.pipeline import methods
from bgsep.pipeline.job import Job

FRAMES = moving_square(4)
LEFT = np.tile(np.arange(12) < 5, (8, 1))
WHITE, BLACK, ON_THE_LEFT = (np.uint8(255) * mask for mask in (LEFT | True, LEFT & False, LEFT))


@pytest.fixture(autouse=True)
def with_a_stand_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(methods, "make_method", lambda job, fps: BrightIsForeground())


def test_a_stack_as_the_true_background_is_read_in_step():
    tifffile.imwrite("clip.tif", np.array(FRAMES), photometric="rgb")
    tifffile.imwrite("truth.tif", np.array(FRAMES[:2]), photometric="rgb")
    assert main(["run", "clip.tif", "--true-background", "truth.tif", "--outputs", "none"]) == 0
    assert len(read_log(Path("clip_bgsep"))) == 4
    assert "ends at frame 2" in read_summary(Path("clip_bgsep"))["warnings"][0]


def test_results_never_replace_the_stills_of_a_pattern(capsys):
    write_stills(Path("shots"), FRAMES)
    assert main(["run", "shots/*.png", "--format", "png", "--outputs", "mask"]) == 0
    before = snapshot(Path("shots_bgsep"))
    assert main(["run", "shots_bgsep/mask/%06d.png", "-o", "shots_bgsep", "--overwrite"]) == 1
    assert "would alter the input" in capsys.readouterr().err
    assert snapshot(Path("shots_bgsep")) == before


def with_alpha(grey, alpha, mode="RGBA"):
    return PIL.Image.fromarray(np.dstack([grey, alpha])).convert(mode)


def palette():
    picture = PIL.Image.fromarray(LEFT.astype(np.uint8))
    picture.putpalette([255] * 6)
    return picture


def warnings(**files):
    job = Job(input=Path(), output=Path(), config=load_config("default"), **files)
    return " ".join(methods.ignored_settings(job, 25))


@pytest.mark.parametrize(
    ("name", "picture", "options", "is_in_doubt"),
    [
        ("erased.png", with_alpha(WHITE, ON_THE_LEFT), {}, False),
        ("erased.webp", with_alpha(WHITE, ON_THE_LEFT), {"lossless": True, "exact": True}, False),
        ("erased.tif", with_alpha(WHITE, ON_THE_LEFT), {}, False),
        ("faint.png", with_alpha(WHITE, ON_THE_LEFT // 4, "LA"), {}, False),
        ("palette.png", palette(), {"transparency": 0}, False),
        ("palette.gif", palette(), {"transparency": 0, "optimize": False}, False),
        ("key.png", PIL.Image.fromarray(ON_THE_LEFT | 9), {"transparency": 9}, False),
        ("deep.png", PIL.Image.fromarray((ON_THE_LEFT | 9) * np.uint16(257)), {"transparency": 2313}, False),
        ("opaque.png", with_alpha(ON_THE_LEFT, WHITE), {}, False),
        ("only_alpha.png", with_alpha(BLACK, ON_THE_LEFT), {}, True),
        ("blacked_out.png", with_alpha(ON_THE_LEFT, ~ON_THE_LEFT), {}, True),
        ("invisible.png", with_alpha(ON_THE_LEFT, BLACK), {}, True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_regions_transparency_is_followed_or_named(name, picture, options, is_in_doubt):
    picture.save(name, **options)
    np.testing.assert_array_equal(np.atleast_3d(methods.read_roi(Path(name))[0]).any(2), LEFT)
    assert ("transparency" in warnings(roi=Path(name))) == is_in_doubt


def test_a_plates_transparency_is_named():
    with_alpha(WHITE, ON_THE_LEFT).save("holed.png")
    with_alpha(WHITE, WHITE).save("whole.png")
    assert "transparency of the plate" in warnings(plate=Path("holed.png"))
    assert not warnings(plate=Path("whole.png"))
