"""The order of stills, and the patterns that name them."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from clips import moving_square, write_still
from encoded import images
from PIL.ExifTags import IFD, Base

from bgsep.errors import InputError
from bgsep.pipeline.job import default_output
from bgsep.video.opening import open_source
from bgsep.video.stills.order import in_time_order

pytestmark = pytest.mark.usefixtures("in_empty_folder")

FRAMES = moving_square(4)


def ordered(names):
    files, warnings = in_time_order([Path(f"{name}.jpg") for name in reversed(names)], Path("shots"))
    return [file.stem for file in files], " ".join(warnings)


@pytest.mark.parametrize(
    "names",
    [
        "1.0 1.04 1.2 1.96 10.0",
        "t0.75s t1s t1.25s t1.5s",
        "0,5 0,75 1,0 1,25",
        "v1.8 v1.9 v1.10 v1.11 v2.0",
        "1.2.9 1.2.10 1.10.1",
        "t_-10 t_-2 t_0 t_1",
        "-1.5 -1.25 -1.0 -0.75 -0.5 -0.25 0.0",
        "frame-1 frame-2 frame-10",
        "0001 0002 5000 9999",
        "0009_dog 0010_cat 0011_ant",
        "2023-12-31_23-59-59 2024-01-01_00-00-00",
        "2024_01_05_2030 2024_02_01_2031",
        "23-12-31_2359 24-01-01_0000",
        "10-05-45 10-05-59 10-06-01",
        "30-12-2023_10.00 31-12-2023_09.00 01-01-2024_08.00",
        "12-31-2023 1-1-2024 1-2-2024",
        "cam_31012024_2359 cam_01022024_0000",
        "23-59-59_31.01.2024 00-00-01_01.02.2024",
        "31Jan2024 01Feb2024 01Apr2024",
        "Wed_Jan_31_2024 Thu_Feb_1_2024",
        "at_12.30.00_AM at_11.59.00_AM at_12.01.00_PM at_1.00.00_PM",
        "0h59m58s 0h59m59s 1h00m00s 1h00m01s",
    ],
)
def test_names_that_tell_the_order(names):
    assert ordered(names.split()) == (names.split(), "")


@pytest.mark.parametrize(
    ("names", "reason"),
    [
        ("1.25 1.5 10.0", "decimals"),
        ("1.5 1.10 1.25", "counter"),
        ("IMG_9998 IMG_9999 IMG_0001 IMG_0002", "wrap"),
        ("DSC09990 DSC09999 DSC00003", "wrap"),
        ("11-01-2024 12-01-2024 01-02-2024", "day first"),
        ("left_1 left_2 right_1 right_2", "2 series"),
        ("1_depth 2_depth 1_rgb 2_rgb", "2 series"),
        ("cam1_1 cam1_2 cam2_1 cam2_2", "2 series"),
        ("t1_c1 t2_c1 t1_c2 t2_c2", "2 series"),
        ("alpha beta gamma", "alphabet"),
    ],
)
def test_a_guess_is_named(names, reason):
    found, warning = ordered(names.split())
    assert found == names.split()
    assert "guess" in warning
    assert reason in warning


@pytest.mark.parametrize(
    ("shots", "said"),
    [
        ({"IMG_9999": "10:00:00", "IMG_0001": "10:00:01"}, None),
        ({"3": "10:00:00.25", "1": "10:00:00.5", "2": "10:00:01"}, "order of their times"),
        ({"b1": "10:00:00", "a1": "10:00:01", "b2": "10:00:02", "a2": "10:00:03"}, "2 series"),
        ({"1": "02:50:00", "2": "02:10:00", "3": "03:00:00"}, "order of their names"),
        ({"1": "10:00:05", "2": None, "3": "10:00:00"}, "order of their names"),
        ({"1": "10:00:00", "2": "10:00:00"}, None),
    ],
)
def test_recorded_times(shots, said):
    for name, time in shots.items():
        exif = PIL.Image.Exif()
        if time:
            exif[IFD.Exif] = {
                Base.DateTimeOriginal: f"2024:10:27 {time[:8]}",
                Base.SubsecTimeOriginal: time[9:],
            }
        PIL.Image.new("L", (8, 8)).save(f"{name}.jpg", exif=exif)
    found, warning = ordered(list(shots))
    assert found == list(shots)
    assert said in warning if said else not warning


@pytest.mark.parametrize(
    ("pattern", "names", "others", "output"),
    [
        ("take_%02d.png", "take_08 take_09 take_10 take_100", "take_1 take_010 take_01b other_01", "take"),
        ("shots/%d.png", "shots/0 shots/9 shots/10 shots/12", "shots/x1", "shots"),
        ("shots/*.png", "shots/a1 shots/a2 shots/a10 shots/a11", "shots/.a3", "shots"),
        ("[1]/5%%_%d.png", "[1]/5%_1 [1]/5%_2 [1]/5%_3 [1]/5%_4", "1/5%_5", "5%%"),
        ("day*/?.png", "day9/1 day9/2 day10/1 day10/2", "day9/10", "day"),
    ],
)
def test_a_pattern(pattern, names, others, output):
    for index, name in enumerate([*names.split(), *others.split()]):
        Path(name).parent.mkdir(exist_ok=True)
        write_still(Path(f"{name}.png"), FRAMES[index % 4])
    source = open_source(Path(pattern))
    np.testing.assert_array_equal(images(source), FRAMES)
    assert source.warnings == []
    assert default_output(Path(pattern)) == Path(f"{output}_bgsep")


def test_a_pattern_that_fits_no_stills():
    with pytest.raises(InputError, match="no file fits"):
        open_source(Path("take_%04d.jpg"))
    Path("a.mp4").touch()
    Path("b.mp4").touch()
    with pytest.raises(InputError, match="bgsep batch"):
        open_source(Path("*.mp4"))
