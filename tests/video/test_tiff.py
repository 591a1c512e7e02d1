"""TIFF stacks, as tifffile, Pillow, OpenCV and ImageJ write them."""

import tracemalloc

import cv2
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from clips import moving_square, write_stills
from encoded import assert_alike, images, times

from bgsep.errors import InputError
from bgsep.span import Span
from bgsep.video.opening import open_source, read_picture

BGR = np.array(moving_square(10))
RGB, GREY = BGR[..., ::-1], BGR[..., 1]
SHOWN_GREY = np.stack([GREY] * 3, axis=-1)
DEEP = GREY * np.uint16(257)
TIME = {"axes": "TYX"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stack.tif"


def assert_plays(path, expected):
    source = open_source(path)
    np.testing.assert_array_equal(images(source), expected, strict=True)
    assert (source.expected_frames, source.warnings) == (len(expected), [])


GREY_KINDS = {
    "plain": (GREY, {"metadata": None}),
    "16 bits, big-endian": (DEEP, {"byteorder": ">"}),
    "signed": ((GREY / 255 * 32767).round().astype(np.int16), {}),
    "32 bits": (GREY.astype(np.uint32), {}),
    "float with a predictor": (GREY / np.float32(255), {"compression": "zlib", "predictor": True}),
    "min is white": (~GREY, {"photometric": "miniswhite"}),
    "deep min is white": (~DEEP, {"photometric": "miniswhite"}),
    "alpha": (np.stack([GREY, ~GREY], -1), {"photometric": "minisblack", "extrasamples": ["unassalpha"]}),
    "last axis of one": (GREY[..., None], {}),
    "BigTIFF in tiles": (DEEP, {"bigtiff": True, "tile": (32, 32)}),
    "ImageJ": (DEEP, {"imagej": True, "metadata": TIME}),
    "ImageJ, one header": (DEEP, {"imagej": True, "metadata": TIME, "truncate": True, "byteorder": ">"}),
    "ImageJ slices": (GREY, {"description": "ImageJ=1.53\nimages=10\nslices=10\n", "metadata": None}),
    "one header": (GREY, {"truncate": True}),
    "OME": (DEEP, {"ome": True, "metadata": TIME}),
    **{name: (DEEP, {"compression": name}) for name in ("lzw", "zlib", "packbits", "zstd")},
}
COLOUR_KINDS = {
    "RGB": (RGB, {}),
    "48 bits": (RGB * np.uint16(257), {"compression": "lzw"}),
    "RGBA": (np.concatenate([RGB, GREY[..., None]], -1), {}),
    "planar": (np.moveaxis(RGB, 3, 1), {"photometric": "rgb", "planarconfig": "separate"}),
    "CMYK": (np.concatenate([~RGB, 0 * GREY[..., None]], -1), {"photometric": "separated"}),
    "ImageJ RGB": (RGB, {"imagej": True, "metadata": {"axes": "TYXS"}}),
    "OME RGB": (RGB, {"ome": True, "metadata": {"axes": "TYXS"}}),
}


@pytest.mark.parametrize("kind", [*GREY_KINDS, *COLOUR_KINDS])
def test_every_page_is_read(path, kind):
    samples, options = (GREY_KINDS | COLOUR_KINDS)[kind]
    tifffile.imwrite(path, samples, **options)
    assert_plays(path, SHOWN_GREY if kind in GREY_KINDS else BGR)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        ("P", "tiff_lzw"),
        ("1", "packbits"),
        ("RGB", "jpeg"),
        ("YCbCr", "jpeg"),
        ("YCbCr", "raw"),
        ("L", "jpeg"),
    ],
)
def test_pillows_stacks(path, mode, compression):
    pages = [PIL.Image.fromarray(frame).convert(mode) for frame in RGB]
    pages[0].save(path, save_all=True, append_images=pages[1:], compression=compression)
    assert_alike(images(open_source(path)), [np.asarray(page.convert("RGB"))[..., ::-1] for page in pages])


def test_opencvs_stack_under_any_name(path):
    cv2.imwritemulti(str(path), list(BGR))
    assert_plays(path.rename(path.with_suffix(".dat")), BGR)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_pages_are_turned_upright(path, orientation):
    tifffile.imwrite(path, GREY[:2], extratags=[(274, "H", 1, orientation, False)])
    stored = PIL.Image.fromarray(GREY[1])
    stored.getexif()[274] = orientation
    np.testing.assert_array_equal(images(open_source(path))[1][..., 0], PIL.ImageOps.exif_transpose(stored))


def test_floats_with_holes(path):
    celsius = GREY / np.float32(10) - 5
    celsius[:, 0, :2] = np.nan, np.inf
    tifffile.imwrite(path, celsius)
    found = np.array(images(open_source(path)))[..., 0]
    assert (found[:, 0, :2] == (0, 255)).all()
    assert np.corrcoef(found[:, 1:].ravel(), GREY[:, 1:].ravel())[0, 1] > 0.999


@pytest.mark.parametrize("ome", [False, True])
def test_pages_written_one_at_a_time_after_a_thumbnail(path, ome):
    with tifffile.TiffWriter(path, ome=ome) as file:
        for page in [RGB[0, ::4, ::4], *GREY]:
            file.write(page)
    assert_plays(path, SHOWN_GREY)


@pytest.mark.parametrize("subifds", [None, 1])
def test_a_pyramid_is_passed_over(path, subifds):
    with tifffile.TiffWriter(path) as file:
        file.write(GREY, subifds=subifds)
        file.write(GREY[:, ::2, ::2], subfiletype=1)
    assert_plays(path, SHOWN_GREY)


def test_other_series_are_named(path):
    with tifffile.TiffWriter(path) as file:
        for series in GREY[:5], GREY[5:], GREY[:2, :30]:
            file.write(series)
    source = open_source(path)
    np.testing.assert_array_equal(images(source), SHOWN_GREY)
    assert "Left out 2 of the pages" in source.warnings[0]
    assert "more than one series" in source.warnings[1]


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}], ids=str)
@pytest.mark.parametrize(
    ("axes", "shape", "reason"),
    [
        ("TCYX", (5, 2), "5 frames x 2 channels"),
        ("TZYX", (2, 5), "5 depth slices"),
        ("CYX", (2,), "2 channels"),
    ],
)
def test_channels_and_depth_are_refused_with_the_reason(path, options, axes, shape, reason):
    samples = GREY[: np.prod(shape)].reshape(*shape, *GREY.shape[1:])
    tifffile.imwrite(path, samples, metadata={"axes": axes}, **options)
    with pytest.raises(InputError, match=reason):
        open_source(path)


def test_channels_within_a_page_and_positions_are_refused(path):
    tifffile.imwrite(path, RGB, photometric="minisblack", planarconfig="contig")
    with pytest.raises(InputError, match="3 channels"):
        open_source(path)
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(GREY, metadata=TIME)
        file.write(GREY, metadata=TIME)
    with pytest.raises(InputError, match="2 positions"):
        open_source(path)


@pytest.mark.parametrize(("metadata", "label"), [({"axes": "ZYX"}, "depth slices"), ({}, "channels")])
def test_one_axis_by_another_name_is_played_with_a_warning(path, metadata, label):
    tifffile.imwrite(path, GREY, imagej=True, metadata=metadata)
    source = open_source(path)
    np.testing.assert_array_equal(images(source), SHOWN_GREY)
    assert source.warnings == [f"{path} calls its pages {label}; they were played as frames."]


@pytest.mark.parametrize(
    ("kind", "metadata", "fps"),
    [
        ("imagej", {"finterval": 0.5}, 2),
        ("imagej", {"finterval": 0.2, "tunit": "ms"}, 5000),
        ("imagej", {"finterval": 2, "tunit": "min", "fps": 7}, 1 / 120),
        ("imagej", {"fps": 7}, 7),
        ("ome", {"TimeIncrement": 50, "TimeIncrementUnit": "ms"}, 20),
        ("ome", {"TimeIncrement": 1, "Plane": {"DeltaT": [3 + n / 4 for n in range(10)]}}, 4),
    ],
)
def test_the_recorded_interval_gives_the_rate(path, kind, metadata, fps):
    tifffile.imwrite(path, GREY, metadata=TIME | metadata, **{kind: True})
    source = open_source(path)
    assert source.fps == pytest.approx(fps)
    assert times(source) == pytest.approx(np.arange(10) / fps)


def test_a_part_follows_the_recorded_times(path):
    stamps = [0, 1, 2, 3, 10, 11, 12, 13, 14, 15]
    tifffile.imwrite(path, GREY, ome=True, metadata=TIME | {"Plane": {"DeltaT": stamps}})
    part = open_source(path, span=Span(2, 12))
    np.testing.assert_array_equal(images(part), SHOWN_GREY[2:6])
    assert (part.fps, times(part)) == (1, [0, 1, 8, 9])


@pytest.mark.parametrize(
    "options",
    [{}, {"imagej": True, "metadata": TIME}, {"ome": True, "metadata": TIME, "compression": "lzw"}]
    + [{"compression": name, "metadata": None} for name in ("lzw", "jpeg")],
    ids=str,
)
def test_a_stack_that_is_cut_short_gives_its_whole_frames_and_a_warning(path, capfd, options):
    tifffile.imwrite(path, GREY, **options)
    with tifffile.TiffFile(path) as file:
        cut = file.pages[6].dataoffsets[0] + file.pages[6].databytecounts[0] - 50
    path.write_bytes(path.read_bytes()[:cut])
    source = open_source(path)
    assert_alike(images(source), SHOWN_GREY[:6])
    assert "cut short" in source.warnings[-1]
    assert capfd.readouterr().err == ""


def test_only_a_page_at_a_time_is_in_memory(path):
    tifffile.imwrite(path, np.tile(GREY, (20, 3, 3)), imagej=True, metadata=TIME, truncate=True)
    tracemalloc.start()
    try:
        count = sum(1 for _ in open_source(path).frames())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 200
    assert peak < path.stat().st_size / 5


def test_a_plate_takes_the_levels_of_a_stack(path, tmp_path):
    tifffile.imwrite(path, 7000 + GREY.astype(np.uint16) * np.arange(1, 11, dtype=np.uint16)[:, None, None])
    tifffile.imwrite(tmp_path / "plate.tif", 7000 + GREY[0].astype(np.uint16))
    np.testing.assert_array_equal(read_picture(tmp_path / "plate.tif", levels_of=path), read_picture(path))


def test_one_file_of_an_ome_recording_with_a_channel_in_each(path):
    planes = "".join(
        f'<TiffData FirstC="{c}" FirstT="{t}" IFD="{t}" PlaneCount="1"><UUID>urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
        for t in range(10)
    )
    pixels = f'<Pixels SizeX="96" SizeY="64" SizeC="2" SizeT="10" SizeZ="1">{planes}</Pixels>'
    description = f'<?xml version="1.0"?><OME UUID="urn:uuid:1"><Image>{pixels}</Image></OME>'
    tifffile.imwrite(path, GREY, description=description, metadata=None)
    source = open_source(path)
    np.testing.assert_array_equal(images(source), SHOWN_GREY)
    assert source.warnings == [f"{path} is one of several files of a recording; only it was read."]


def test_a_folder_of_stacks_is_not_a_folder_of_stills(tmp_path):
    tifffile.imwrite(tmp_path / "trial1.tif", GREY)
    assert_plays(tmp_path, SHOWN_GREY)
    tifffile.imwrite(tmp_path / "trial2.tif", GREY)
    with pytest.raises(InputError, match=r"many frames each .* bgsep batch"):
        open_source(tmp_path)


def test_a_stack_among_stills_is_left_out(tmp_path):
    folder = write_stills(tmp_path / "stills", BGR)
    tifffile.imwrite(folder / "frames1-10.tif", GREY)
    source = open_source(folder)
    np.testing.assert_array_equal(images(source), BGR)
    assert source.warnings == [f"Left out the files of many frames in {folder}: frames1-10.tif."]
